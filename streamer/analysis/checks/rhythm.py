"""A rhythm that keeps time with the stimulus, such as a railway's. Unlike a response, it never rests."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats
from streamer.messages import Peak

_FREQUENCIES_HZ = np.arange(6.0, 46.0, 0.25)
_LEAST_BEFORE_MS = 150.0
# In each part of the window it has this many standard errors, and this share of its mean amplitude.
_LEAST_Z, _EVENNESS = 4.0, 0.5
# At these frequencies it explains these shares of the slopes before the onset. The last response's own late
# waves lie there too, and look like a slow rhythm.
_EXPLAINED = (6.0, 10.0), (0.9, 0.6)
# It matters if the peak would lie this far away without it, or have this share of its height less.
_MOST_SHIFT_MS, _MOST_SHARE = 2.5, 0.3


def has_rhythm(wave: Floats, variances: Floats, grid: Grid, peak: Peak | None, sign: int) -> bool:
    """`wave` is a whole average, and `variances` those of its cosines from the onset on."""
    if grid.n_pre * grid.dt_ms < _LEAST_BEFORE_MS:
        return False
    fits, sizes = _fits(grid)
    parts = fits @ wave
    whole = parts.mean(axis=0)
    least_uv = (parts * np.exp(-1j * np.angle(whole))).real.min(axis=0)
    cosine_hz = np.arange(len(variances)) * grid.rate_hz / (2 * grid.n_post)
    errors_uv = np.sqrt(2 * np.interp(_FREQUENCIES_HZ, cosine_hz, variances) / min(sizes))
    steady_uv = np.where(
        least_uv > np.maximum(_LEAST_Z * errors_uv, _EVENNESS * np.abs(whole)), least_uv, 0.0
    )
    if not steady_uv[best := (steady_uv * _FREQUENCIES_HZ).argmax()]:
        return False
    rhythm = (whole[best] * np.exp(2j * np.pi * _FREQUENCIES_HZ[best] * grid.times_ms / 1000)).real
    left, slopes = (np.diff(each[: grid.n_pre]).var() for each in (wave - rhythm, wave))
    if left > (1 - np.interp(_FREQUENCIES_HZ[best], *_EXPLAINED)) * slopes:
        return False
    if peak is None:
        return True
    near_ms = peak.latency_ms - _MOST_SHIFT_MS, peak.latency_ms + _MOST_SHIFT_MS
    _, height_uv = find_peak(wave - rhythm, grid.times_ms[0], grid.dt_ms, *near_ms, float(sign))
    return math.isnan(height_uv) or abs(height_uv - peak.amplitude_uv) > _MOST_SHARE * abs(peak.amplitude_uv)


@lru_cache(maxsize=4)
def _fits(grid: Grid) -> tuple[NDArray[np.complex128], list[int]]:
    """Parts by frequencies by samples: what gives a sinusoid's complex amplitude, and each part's samples.

    The parts are the two halves of the time before the onset, and the last half of that after it.
    """
    parts = [*np.array_split(np.arange(grid.n_pre), 2), np.arange(grid.size - grid.n_post // 2, grid.size)]
    fits = np.zeros((len(parts), len(_FREQUENCIES_HZ), grid.size), np.complex128)
    for fit, part in zip(fits, parts, strict=True):
        phases = 2 * np.pi * np.outer(_FREQUENCIES_HZ, grid.times_ms[part] / 1000)
        weights = np.linalg.pinv(np.stack([np.cos(phases), np.sin(phases), np.ones_like(phases)], axis=2))
        fit[:, part] = weights[:, 0] - 1j * weights[:, 1]
    return fits, [len(part) for part in parts]
