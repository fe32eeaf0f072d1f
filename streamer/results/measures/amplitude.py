"""The size of the main peak, from the peak before it, and one eye's over the other's."""

import math

import numpy as np

from streamer.messages import Finding
from streamer.results.draws import interval_of, median_of, quantiles
from streamer.results.judge import CHANGED, WITHOUT_PEAK
from streamer.results.pairs import between, is_same_wave, paired_draws
from streamer.results.response import Response


def amplitude(response: Response) -> Finding:
    """Without a peak, `high` is the most that one in the search window could have."""
    found, rise, parts = response.finding("amplitude", "µV"), response.rise(), response.measured.parts
    found.corrected = response.is_size_corrected
    draws = None if found.corrected else response.measured.draws
    if rise and draws:
        found.value = median_of(draws.amplitudes_uv)
        found.low, found.high = interval_of(draws.amplitudes_uv, found.value)
    elif rise:
        found.value = round(abs(rise[1].amplitude_uv - rise[0].amplitude_uv), 4)
    elif draws and WITHOUT_PEAK.issuperset(set(found.doubts) - {CHANGED}):
        _, found.high = interval_of(draws.amplitudes_uv, 0.0)
    if found.value is not None and parts and parts.amplitude:
        found.parts = round(parts.amplitude[0] * found.value, 4), round(parts.amplitude[1] * found.value, 4)
    return found


def amplitude_ratio(one: Response, other: Response, *sizes: Finding) -> Finding:
    """`sizes` are their amplitudes. If one eye has no peak, the other's still backs a bound."""
    found, (size, other_size) = between("amplitude_ratio", "", one, other, sizes), sizes
    if size.value is not None and other_size.value:
        if not is_same_wave(one, other):
            found.doubts.append("other_wave")
            return found
        found.value = round(size.value / other_size.value, 4)
        if size.parts or other_size.parts:
            ours, theirs = size.parts or (size.value,) * 2, other_size.parts or (other_size.value,) * 2
            found.parts = round(ours[0] / max(theirs[1], 0.01), 4), round(ours[1] / max(theirs[0], 0.01), 4)
    draws = [each.measured.draws.amplitudes_uv if each.measured.draws else None for each in (one, other)]
    if (size.value is None and other_size.value is None) or not (paired := paired_draws(sizes, draws)):
        return found
    over, under = np.maximum(paired[0], 0.0), paired[1]
    ratios = quantiles(np.divide(over, under, out=np.full(len(over), math.inf), where=under > 0))
    low, high = interval_of(ratios, median_of(ratios) if found.value is None else found.value)
    found.low = low if size.value is not None and math.isfinite(low) else None
    found.high = high if other_size.value is not None and math.isfinite(high) else None
    if found.value is None and (found.low is not None or found.high is not None):
        found.doubts = [code for code in found.doubts if code not in WITHOUT_PEAK]
    return found
