"""Intervals against limits, and against each other. It loads no numba, so that views may use it."""

import math

from streamer.messages import Interval, Peak, Standing


def standing(interval_ms: Interval | None, limits_ms: Interval | None) -> Standing | None:
    """Where an interval lies against a lab's limits."""
    if interval_ms is None or limits_ms is None:
        return None
    if limits_ms[0] <= interval_ms[0] and interval_ms[1] <= limits_ms[1]:
        return "within"
    return "outside" if interval_ms[1] < limits_ms[0] or interval_ms[0] > limits_ms[1] else "borderline"


def peak_difference(a: Peak, b: Peak) -> tuple[float, Interval] | None:
    """The first latency less the second. Each side of the interval adds the two errors in quadrature."""
    if a.interval_ms is None or b.interval_ms is None:
        return None
    gap_ms = a.latency_ms - b.latency_ms
    below_ms = math.hypot(a.latency_ms - a.interval_ms[0], b.interval_ms[1] - b.latency_ms)
    above_ms = math.hypot(a.interval_ms[1] - a.latency_ms, b.latency_ms - b.interval_ms[0])
    return round(gap_ms, 4), (round(gap_ms - below_ms, 4), round(gap_ms + above_ms, 4))
