"""Draws: the values that the trials allow for a figure. The intervals of peaks and sizes come from them."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from streamer.inputs import Floats
from streamer.messages import Finding, Interval

DRAWS, STEP_MS = 256, 4.0
# How far before a peak its trough is sought.
BEFORE_MS = 65.0
# With fewer trials, their scatter is not known well enough for a size to have an interval.
FEWEST_TRIALS = 8

_SHARES = (np.arange(DRAWS) + 0.5) / DRAWS
_NORMAL = np.array([NormalDist().inv_cdf(share) for share in _SHARES])
# A 95% interval spans 98% of the draws, since a session stops on the first one that will do.
_TAIL = 2
# Pairs of one condition's draws and another's. This lattice spreads them evenly over all that are possible.
PAIRED_ROWS = np.arange(4 * DRAWS) // 4, (np.arange(4 * DRAWS) * 601 + 300) % (4 * DRAWS) // 4


@dataclass(frozen=True, eq=False)
class Draws:
    """Of a condition's deciding channel. Only the engine has them.

    Latencies and amplitudes are `quantiles`. `sides_uv` has a row each for the left and the right channel's
    amplitude, and `left_minus_right` a wave for each draw. `noise` is the average's variance in each cosine
    of its window, at `frequencies_hz`. `slack_ms` is how far the onsets may all be off.
    """

    latencies_ms: Floats | None
    amplitudes_uv: Floats
    sides_uv: Floats | None
    left_minus_right: Floats | None
    frequencies_hz: Floats
    noise: Floats
    slack_ms: float


def quantiles(values: Floats) -> Floats:
    """DRAWS values in rising order, spread as these are."""
    ordered, places = np.sort(values), (_SHARES * len(values)).astype(int)
    # Counting from both ends favours neither.
    return (ordered[places] + ordered[len(values) - 1 - places[::-1]]) / 2


def median_of(draws: Floats) -> float:
    return round(float(draws[DRAWS // 2]), 4)


def interval_of(draws: Floats, value: float, least_reach: float = 0.0) -> Interval:
    """Of `quantiles`. It always holds the value that is filed."""
    low, high = min(draws.item(_TAIL), value - least_reach), max(draws.item(-1 - _TAIL), value + least_reach)
    return round(low, 4), round(high, 4)


def implied_draws(found: Finding) -> Floats:
    """For a figure without draws of its own, as a stored one: normal on each side, with its interval.

    A value without an interval, or a bound, is exact.
    """
    value = found.high if found.value is None else found.value
    assert value is not None
    low, high = found.interval or (value, value)
    return value + np.where(_NORMAL < 0, value - low, high - value) * _NORMAL / _NORMAL[-1 - _TAIL]
