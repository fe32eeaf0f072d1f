"""Intervals against limits, and against each other. It loads no numba, so that views may use it."""

import math

from streamer.messages import AverageChannel, Interval, Peak, Standing

# With one of these doubts the peak may be another wave altogether. A double peak's halves are one wave.
OTHER_WAVE = frozenset({"earlier_peak", "deep_trough", "late_peak", "inverted"})
# A peak this near to the other eye's later wave may be that wave.
_SAME_WAVE_MS = 25.0


def standing(interval_ms: Interval | None, limits_ms: Interval | None) -> Standing | None:
    """Where an interval lies against a lab's limits."""
    if interval_ms is None or limits_ms is None:
        return None
    if limits_ms[0] <= interval_ms[0] and interval_ms[1] <= limits_ms[1]:
        return "within"
    return "outside" if interval_ms[1] < limits_ms[0] or interval_ms[0] > limits_ms[1] else "borderline"


def is_same_component(one: AverageChannel, other: AverageChannel, name: str) -> bool:
    """Whether two averages' peaks of this name can be taken for the same wave of the response."""
    for own, partner in ((one, other), (other, one)):
        peak, later = own.conventional.peak(name), partner.later_peak
        if OTHER_WAVE.intersection(own.doubts):
            return False
        if peak and later and abs(peak.latency_ms - later.latency_ms) < _SAME_WAVE_MS:
            return False
    return True


def peak_difference(a: Peak, b: Peak) -> tuple[float, Interval] | None:
    """The first latency less the second. Each side of the interval adds the two errors in quadrature."""
    if a.interval_ms is None or b.interval_ms is None:
        return None
    gap_ms = a.latency_ms - b.latency_ms
    below_ms = math.hypot(a.latency_ms - a.interval_ms[0], b.interval_ms[1] - b.latency_ms)
    above_ms = math.hypot(a.interval_ms[1] - a.latency_ms, b.latency_ms - b.interval_ms[0])
    return round(gap_ms, 4), (round(gap_ms - below_ms, 4), round(gap_ms + above_ms, 4))
