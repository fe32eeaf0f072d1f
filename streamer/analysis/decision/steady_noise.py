"""How much noise lies under a harmonic, judged from the lines around it.

Their plain mean is too high on a falling spectrum, and far too low on the alpha rhythm's peak. So many
shapes of spectrum are tried, each a power law with or without such a peak, and weighed by how well they
fit. A test then averages its p value over them.
"""

from functools import lru_cache

import numpy as np

from streamer.analysis.averaging.steady_lines import Lines
from streamer.inputs import Floats

# The prior weights trade detections near alpha against false alarms, as tests.benchmarks.steady counts them.
_EXPONENTS, _EXPONENT_PRIORS = np.arange(4.0), np.array([0.35, 0.35, 0.2, 0.1])
_ALPHA_PRIOR = 0.7
_ALPHA_HZ, _ALPHA_DEVIATION_HZ = 10.0, 1.2
_CENTRES_HZ = np.arange(7.0, 13.6, 0.25)
# Two resonances, and a broad hump with steep sides, which also stands for two peaks side by side.
_WIDTHS_HZ = (0.4, 1.0, 3.0)
_HEIGHTS = (3.0, 12.0, 50.0, 200.0, 800.0)
# A peak right under the harmonic is the one that makes a false alarm, so it counts this many times over.
_CAUTION = 20.0
_BEYOND_ALPHA_HZ = 15.0


def noise_levels(lines: Lines, powers: Floats) -> tuple[Floats, Floats]:
    """For each row of the neighbours' powers, and each shape: its chance, and the power under the harmonic.

    That power is given as a multiple of the neighbours' mean.
    """
    log_priors, whitening = _shapes(lines.frequencies_hz.tobytes(), lines.span_s)
    powers = np.maximum(powers, np.finfo(float).tiny)
    levels = powers / powers.sum(axis=1, keepdims=True) @ whitening
    logs = log_priors - powers.shape[1] * np.log(levels)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return chances / chances.sum(axis=1, keepdims=True), levels


@lru_cache(maxsize=32)
def _shapes(frequencies: bytes, span_s: float) -> tuple[Floats, Floats]:
    """The part of each shape's log posterior that needs no data, and its inverse power at the neighbours."""
    hz = np.frombuffer(frequencies)
    peaks, priors = np.ones((1, len(hz))), np.ones(1)
    if hz.min() < _BEYOND_ALPHA_HZ:
        centre, width, height = (a.reshape(-1, 1) for a in np.meshgrid(_CENTRES_HZ, _WIDTHS_HZ, _HEIGHTS))
        # A block of finite length blurs a peak.
        bells = 1 / (
            1 + ((hz - centre) / (width / 2 + 0.2 / span_s)) ** np.where(width == _WIDTHS_HZ[-1], 4, 2)
        )
        usual = np.exp(-0.5 * ((centre[:, 0] - _ALPHA_HZ) / _ALPHA_DEVIATION_HZ) ** 2)
        under = bells[:, 0] ** 2 * (width[:, 0] == _WIDTHS_HZ[0])
        peaks = np.vstack([peaks, 1 + height * bells])
        priors = np.r_[1 - _ALPHA_PRIOR, _ALPHA_PRIOR * usual / usual.sum() * (1 + _CAUTION * under)]
    power = (hz ** -_EXPONENTS[:, None, None] * peaks).reshape(-1, len(hz))
    whitening = power[:, :1] / power[:, 1:]
    return np.log(np.outer(_EXPONENT_PRIORS, priors)).ravel() + np.log(whitening).sum(axis=1), whitening.T
