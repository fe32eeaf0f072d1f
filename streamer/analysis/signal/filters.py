"""Zero-phase filters for one window, as matrices that multiply its rows from the right.

Nothing filters the stream. A causal filter would delay P100, and would ring on after a gap or a NaN.
"""

from collections.abc import Iterable

import numpy as np

from streamer.inputs import Floats
from streamer.settings import Settings

_BUTTERWORTH_ORDER = 4
_MOST_MAINS_HARMONICS = 5
# With its edge at this many cycles a window, the band-pass keeps nine tenths of half a cycle.
_SLOWEST_CYCLES = 0.38


def cosine_basis(size: int, rate_hz: float) -> tuple[Floats, Floats]:
    """The orthonormal DCT-II rows, and their frequencies. Filtering in it mirrors the window's ends."""
    k = np.arange(size)
    rows = np.cos(np.pi * np.outer(k, k + 0.5) / size) * np.sqrt(2 / size)
    rows[0] /= np.sqrt(2)
    return rows, k * rate_hz / (2 * size)


def band_gain(frequencies_hz: Floats, low_hz: float, high_hz: float) -> Floats:
    """The gain of a fourth-order Butterworth band-pass run forward and backward."""
    power = 2 * _BUTTERWORTH_ORDER
    gain = 1 / (1 + (frequencies_hz / high_hz) ** power)
    if low_hz > 0:
        ratio = np.minimum(frequencies_hz / low_hz, 1e9) ** power
        gain *= ratio / (1 + ratio)
    return gain


def passes_trend(size: int, rate_hz: float, low_hz: float) -> bool:
    """Whether the lower edge lies well below half a cycle a window, so that a slow wave may tilt it."""
    return low_hz * size / rate_hz < _SLOWEST_CYCLES


def band_matrix(size: int, rate_hz: float, low_hz: float, high_hz: float) -> Floats:
    """The band-pass. If it has no room for a trend, that goes first: mirrored, a ramp would leak into it."""
    rows, frequencies_hz = cosine_basis(size, rate_hz)
    matrix = (rows.T * band_gain(frequencies_hz, low_hz, high_hz)) @ rows
    if not passes_trend(size, rate_hz, low_hz):
        trend = trend_basis(size)
        matrix -= trend.T @ (trend @ matrix)
    return matrix


def window_matrix(settings: Settings, size: int, rate_hz: float, baseline: int) -> Floats:
    """The band-pass that the settings ask for, then subtraction of the mean of the first samples."""
    matrix = np.eye(size) if settings.no_filter else band_matrix(size, rate_hz, *settings.band)
    return matrix - matrix[:, :baseline].mean(axis=1, keepdims=True)


def trend_basis(size: int) -> Floats:
    """Orthonormal rows for a constant and a ramp."""
    ramp = np.arange(size) - (size - 1) / 2
    return np.array([np.full(size, size**-0.5), ramp / np.linalg.norm(ramp)])


def mains_lines_hz(settings: Settings, native_hz: float, analysis_hz: float) -> list[tuple[float, int]]:
    """Each mains frequency to remove, with its harmonic number. Resampling removes the higher ones."""
    if settings.no_filter or settings.mains == "off":
        return []
    highest_hz = min(0.49 * native_hz, 0.6 * analysis_hz)
    return [
        (base * number, number)
        for base in ((50.0, 60.0) if settings.mains == "auto" else (float(settings.mains),))
        for number in range(1, _MOST_MAINS_HARMONICS + 1)
        if base * number < highest_hz
    ]


def mains_degree(number: int, span_s: float) -> int:
    """The degree of the polynomial by which a line may swell and drift. Each widens the notch by 1/span."""
    return min(2 if number == 1 else 1, int(span_s / 0.25))


def sinusoid_rows(size: int, rate_hz: float, terms: Iterable[tuple[float, int]]) -> Floats:
    """Cosine and sine rows about the window's middle, for each frequency and each power up to its degree."""
    times_s = (np.arange(size) - (size - 1) / 2) / rate_hz
    rows = [
        wave(2 * np.pi * frequency_hz * times_s) * (times_s / times_s[-1]) ** power
        for frequency_hz, degree in terms
        for power in range(degree + 1)
        for wave in (np.cos, np.sin)
    ]
    return np.array(rows).reshape(len(rows), size)


def fitter(rows: Floats) -> Floats:
    """The matrix that gives the least-squares weights of these rows."""
    return np.ascontiguousarray(np.linalg.pinv(rows, rcond=1e-8))
