"""Random processes with a set spectrum, which go on from one read to the next.

They do without scipy.signal, whose import would be half of a simulation's start-up.
"""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from streamer.inputs import Floats

_NOISE_BAND_HZ = (1.0, 40.0)
# Alternating poles and zeros make the power fall like 1/f, and like 1/f² above the last pole.
_NOISE_POLES_HZ = np.array([0.3, 3.0, 30.0])
_NOISE_ZEROS_HZ = np.array([1.0, 10.0])
_ALPHA_HZ = 10.0
_ALPHA_WIDTH_HZ = 2.0
_SETTLING_S = 2.0


class Process:
    """Independent columns of white noise through the filter b / a, with an RMS of 1 within `band_hz`."""

    def __init__(
        self,
        b: Floats,
        a: Floats,
        band_hz: tuple[float, float],
        rate_hz: float,
        columns: int,
        rng: np.random.Generator,
    ) -> None:
        grid_hz = np.geomspace(*band_hz, 4000)
        z = np.exp(2j * np.pi * grid_hz / rate_hz)
        power = np.abs(np.polyval(b, z) / np.polyval(a, z)) ** 2
        self._b = b / np.sqrt(np.sum(power * np.gradient(grid_hz)) * 2 / rate_hz)
        self._a, self._rng = a, rng
        self._white, self._coloured = np.zeros((2, len(a) - 1, columns))
        self.read(round(_SETTLING_S * rate_hz))

    def read(self, count: int) -> Floats:
        """The next `count` rows, at least one."""
        order, columns = self._white.shape
        white = np.vstack([self._white, self._rng.standard_normal((count, columns))])
        driven = sum(tap * white[order - lag :][:count] for lag, tap in enumerate(self._b))
        # The recursion is a banded system, whose first rows only repeat the last outputs.
        bands = np.tile(self._a[:, None], order + count)
        for lag in range(1, order):
            bands[lag, : order - lag] = 0.0
        coloured: Floats = dtbtrs(bands, np.vstack([self._coloured, driven]), uplo="L")[0]
        self._white, self._coloured = white[-order:], coloured[-order:].copy()
        return coloured[order:]


def coloured_noise(rate_hz: float, columns: int, rng: np.random.Generator) -> Process:
    """Ongoing EEG, whose spectrum is much the same at any sample rate."""
    b, a = (
        np.poly(np.exp(-2 * np.pi * hz / rate_hz)).astype(float) for hz in (_NOISE_ZEROS_HZ, _NOISE_POLES_HZ)
    )
    return Process(b, a, _NOISE_BAND_HZ, rate_hz, columns, rng)


def alpha_rhythm(rate_hz: float, rng: np.random.Generator) -> Process:
    """One column of waxing and waning alpha, from a second-order resonator."""
    keep = 2 / (1 + np.tan(np.pi * _ALPHA_WIDTH_HZ / rate_hz))
    a = np.array([1.0, -keep * np.cos(2 * np.pi * _ALPHA_HZ / rate_hz), keep - 1])
    return Process(np.array([1.0, 0.0, -1.0]), a, (0.1, rate_hz / 2), rate_hz, 1, rng)
