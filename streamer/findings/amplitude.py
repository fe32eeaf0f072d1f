"""The size of the main peak, from the peak before it."""

import math

import numpy as np
from scipy.ndimage import minimum_filter1d

from streamer.findings.judge import CHANGED
from streamer.findings.response import BEFORE_MS, Response
from streamer.findings.trials import FEWEST_TRIALS, Trials
from streamer.inputs import Floats
from streamer.messages import Finding

# How far noise may move the top of a peak that has been found.
_NEAR_MS = 20.0
_CRITICAL = 2.0
# A response drifts by about this share of its size between two steps, which its own trials cannot show.
_DRIFT = 0.05
# With only these doubts an eye has no peak, and nothing says that it has one outside the search.
WITHOUT_PEAK = frozenset({"not_detected", "no_peak"})


def amplitude(response: Response) -> Finding:
    """Without a peak, `high` is the most that one in the search window could have."""
    found = response.finding("amplitude", "µV")
    found.corrected = response.is_size_corrected
    found.doubts = [code for code in response.doubts() if code != "edge"]
    if rise := response.rise():
        found.value = round(abs(rise[1].amplitude_uv - rise[0].amplitude_uv), 4)
        if (parts := response.average.parts) and parts.amplitude:
            found.parts = (
                round(parts.amplitude[0] * found.value, 4),
                round(parts.amplitude[1] * found.value, 4),
            )
    trials = response.trials
    if trials is None or trials.deciding.k < FEWEST_TRIALS or found.corrected:
        return found
    if rise and found.value is not None:
        window_ms = rise[1].latency_ms - _NEAR_MS, rise[1].latency_ms + _NEAR_MS
        _, excess_uv, error_uv = _highest_rise(trials, response.average.dt_ms, *window_ms)
        size_uv = max(found.value - excess_uv, 0.0)
        error_uv = math.hypot(error_uv, _DRIFT * size_uv)
        found.value, found.high = round(size_uv, 4), round(size_uv + _CRITICAL * error_uv, 4)
        found.low = round(max(size_uv - _CRITICAL * error_uv, 0.0), 4)
    elif WITHOUT_PEAK.issuperset(set(found.doubts) - {CHANGED}):
        rise_uv, excess_uv, error_uv = _highest_rise(trials, response.average.dt_ms, *trials.sought.window_ms)
        found.high = round(max(rise_uv - excess_uv, 0.0) + _CRITICAL * error_uv, 4)
    return found


def _highest_rise(trials: Trials, dt_ms: float, low_ms: float, high_ms: float) -> tuple[float, float, float]:
    """The highest rise that ends between two times, what picking it adds, and its standard error.

    Noise adds to a picked peak, and to its trough. Picking them again in resampled averages shows how much.
    """
    mean, reach = trials.sought.sign * trials.deciding.mean()[0], round(BEFORE_MS / dt_ms)
    drawn = trials.sought.sign * trials.deciding.resampled()[:, 0]
    first = min(max(round(low_ms / dt_ms), 1), len(mean) - 1)
    tops = slice(first, max(round(high_ms / dt_ms), first) + 1)

    def rises(waves: Floats) -> Floats:
        lowest = minimum_filter1d(waves, reach + 1, origin=reach // 2, mode="nearest")
        return np.asarray((waves - lowest)[..., tops])

    top = first + int(rises(mean).argmax())
    start = max(top - reach, 0)
    trough = start + int(mean[start : top + 1].argmin())
    rise_uv = float(mean[top] - mean[trough])
    excess_uv = float(rises(drawn).max(axis=1).mean() - (drawn[:, top] - drawn[:, trough]).mean())
    return rise_uv, excess_uv, float((drawn[:, top] - drawn[:, trough]).std())
