"""Peaks with sub-sample times."""

import math

import numpy as np

from streamer.analysis.jit import kernel
from streamer.inputs import Floats


@kernel
def find_peak(
    wave: Floats, t0_ms: float, dt_ms: float, low_ms: float, high_ms: float, sign: float
) -> tuple[float, float]:
    """Latency and amplitude of the highest local maximum (`sign` +1) or lowest minimum (-1) in a window.

    The peak is the vertex of the parabola through three samples. Both values are NaN if the window
    holds no such extremum: its edge is never a peak.
    """
    latency_ms, best = np.nan, -np.inf
    if not low_ms <= high_ms:
        return np.nan, np.nan
    first = max(1, math.floor((low_ms - t0_ms) / dt_ms))
    last = min(len(wave) - 2, math.ceil((high_ms - t0_ms) / dt_ms))
    for i in range(first, last + 1):
        rise, fall = sign * (wave[i] - wave[i - 1]), sign * (wave[i] - wave[i + 1])
        if rise > 0 and fall >= 0:
            shift = 0.5 * (rise - fall) / (rise + fall)
            time_ms = t0_ms + (i + shift) * dt_ms
            height = sign * wave[i] + 0.25 * (rise - fall) * shift
            if low_ms < time_ms < high_ms and height > best:
                latency_ms, best = time_ms, height
    return latency_ms, sign * best if best > -np.inf else np.nan


def find_peaks(waves: Floats, dt_ms: float, low_ms: float, high_ms: float, sign: float) -> Floats:
    """`find_peak` on each row of waves that begin at the onset: latency, amplitude and an interval of NaN."""
    return np.array([(*find_peak(wave, 0.0, dt_ms, low_ms, high_ms, sign), np.nan, np.nan) for wave in waves])
