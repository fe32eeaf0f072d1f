"""Whether the mains lies where a wrong sample rate would put it."""

import numpy as np

from streamer.inputs import Floats

SECONDS = 4.0
# The declared rate over the true one, as headers get it wrong. Twice the rate looks like a mere harmonic.
_RATIOS = (1 / 2, 250 / 256, 256 / 250)
_MAINS_HZ, _WANDER = (50.0, 60.0), 0.005
_LOWEST_HZ, _HIGHEST_HZ, _STEP_HZ = 18.0, 65.0, 0.05
# The line is this large, and this many times the usual amplitude around it and that at the mains itself.
_LEAST_UV, _TIMES_USUAL, _TIMES_MAINS = 3.0, 12.0, 3.0


def misplaced_mains(wave: Floats, rate_hz: float) -> tuple[float, float] | None:
    """The frequency of the strongest line, and the rate that would make it mains."""
    taper, size = np.hanning(len(wave)), round(rate_hz / _STEP_HZ)
    amplitudes_uv = 2 * np.abs(np.fft.rfft((wave - wave.mean()) * taper, size)) / taper.sum()
    frequencies_hz = np.fft.rfftfreq(size, 1 / rate_hz)
    band = (frequencies_hz > _LOWEST_HZ) & (frequencies_hz < _HIGHEST_HZ)
    amplitudes_uv, frequencies_hz = amplitudes_uv[band], frequencies_hz[band]
    top_uv, top_hz = amplitudes_uv.max(), float(frequencies_hz[amplitudes_uv.argmax()])
    usual_uv = np.median(amplitudes_uv[np.abs(frequencies_hz - top_hz) < 5])
    mains_uv = amplitudes_uv[np.abs(frequencies_hz[:, None] / _MAINS_HZ - 1).min(axis=1) < _WANDER]
    if not top_uv > max(_LEAST_UV, _TIMES_USUAL * usual_uv, _TIMES_MAINS * mains_uv.max(initial=0.0)):
        return None
    for ratio in _RATIOS:
        if any(abs(top_hz / (ratio * hz) - 1) < _WANDER for hz in _MAINS_HZ):
            return top_hz, rate_hz / ratio
    return None
