"""One eye's amplitude over the other's."""

import math

from streamer.findings.amplitude import WITHOUT_PEAK
from streamer.findings.compare import between, is_same_wave
from streamer.findings.response import Response
from streamer.messages import Finding


def amplitude_ratio(one: Response, other: Response, sizes: tuple[Finding, Finding]) -> Finding:
    """`sizes` are their amplitudes. If one eye has no peak, the other's still backs a bound."""
    found, (size, other_size) = between("amplitude_ratio", one, other, sizes), sizes
    if size.value is not None and other_size.value:
        if not is_same_wave(one, other):
            found.doubts.append("other_wave")
            return found
        found.value = round(size.value / other_size.value, 4)
        if size.parts or other_size.parts:
            ours, theirs = size.parts or (size.value,) * 2, other_size.parts or (other_size.value,) * 2
            found.parts = round(ours[0] / max(theirs[1], 0.01), 4), round(ours[1] / max(theirs[0], 0.01), 4)
        if size.interval and other_size.interval:
            found.low, least_inverse = _least(size, other_size), _least(other_size, size)
            found.high = round(1 / least_inverse, 4) if least_inverse else None
    elif size.value is None and size.high and other_size.low:
        found.high = round(1 / _least(other_size, size), 4)
    elif other_size.value is None and other_size.high and size.low:
        found.low = _least(size, other_size)
    if found.value is None and (found.low or found.high):
        found.doubts = [code for code in found.doubts if code not in WITHOUT_PEAK]
    return found


def _least(over: Finding, under: Finding) -> float:
    """The low end of their ratio's interval, by Fieller's theorem. A bound counts as an exact size."""
    assert over.value is not None and over.low is not None and under.high is not None
    a, b = over.value, under.high if under.value is None else under.value
    spare_a, spare_b = a**2 - (a - over.low) ** 2, b**2 - (under.high - b) ** 2
    if spare_a <= 0:
        return 0.0
    return round(spare_a / (a * b + math.sqrt((a * b) ** 2 - spare_a * spare_b)), 4)
