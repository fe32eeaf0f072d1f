"""When to repeat work whose result changes only as fast as the count of trials grows."""

import math

_GROWTH = 1.03


def is_due(k: int, rarer: int = 1) -> bool:
    """True for every count up to 34, and from there on each time that the count has grown by about 3%.

    With `rarer`, it must grow by so many such steps.
    """
    return k < 2 or math.log(k, _GROWTH) // rarer > math.log(k - 1, _GROWTH) // rarer
