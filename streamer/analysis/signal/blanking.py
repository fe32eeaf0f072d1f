"""Bridges the first moments after the onset, where a screen or a trigger leaks into the leads.

A leak is locked to the stimulus, and any filter would spread it to where the peaks are. So those samples
are replaced, before the band-pass, by what the EEG on either side makes likely (kriging).
"""

import numpy as np

from streamer.analysis.signal.epochs import Grid
from streamer.inputs import Floats
from streamer.settings import Settings, searches

# An amplifier's own filter and our resampling spread a leak's edges by about this much.
_MARGIN_MS = 5.0
# The bridge rests on this much EEG before and after it. More after it would copy the response into it.
_BEFORE_MS, _AFTER_MS = 250.0, 20.0
# The EEG's covariance: slow waves and alpha, which fade over this time, and a share of white noise.
_FADE_MS, _ALPHA_HZ, _WHITE = 100.0, 10.0, 0.02
# An offset and a drift may be far larger than the EEG, and must cross the bridge unbroken.
_LARGE = 1e4


def blanked_ms(settings: Settings) -> tuple[float, float] | None:
    """From when to when. Nothing is blanked without a filter, or where a peak is sought."""
    end_ms = settings.blank_ms + _MARGIN_MS
    if settings.no_filter or not settings.blank_ms:
        return None
    if any(search.window_ms[0] < end_ms for search in searches(settings)):
        return None
    return -_MARGIN_MS, end_ms


def bridge(grid: Grid, span_ms: tuple[float, float]) -> tuple[slice, Floats]:
    """The samples to replace, and the matrix that gives them from a window that holds no mains."""
    times_ms = grid.times_ms
    inside = (times_ms > span_ms[0]) & (times_ms < span_ms[1])
    beside = (times_ms >= span_ms[0] - _BEFORE_MS) & (times_ms <= span_ms[1] + _AFTER_MS) & ~inside
    lags_s = np.abs(times_ms[beside, None] - times_ms) / 1000
    covariance = _LARGE + np.exp(-1000 * lags_s / _FADE_MS) * (1 + np.cos(2 * np.pi * _ALPHA_HZ * lags_s))
    if grid.has_baseline:
        covariance += _LARGE * np.outer(times_ms[beside], times_ms) / _BEFORE_MS**2
    weights = np.zeros((grid.size, inside.sum()))
    known = covariance[:, beside] + _WHITE * np.eye(beside.sum())
    weights[beside] = np.linalg.solve(known, covariance[:, inside])
    first = int(inside.argmax())
    return slice(first, first + inside.sum()), weights
