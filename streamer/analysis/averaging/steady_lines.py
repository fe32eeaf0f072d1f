"""The spectrum of a whole steady-state block: each harmonic's line, and the lines around it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from streamer.analysis.signal.windows import SteadyEpoch, SteadyWindow
from streamer.inputs import Floats

Complexes = NDArray[np.complex128]

# Neighbours lie within this reach. More of them show the noise's size better, and its shape less well.
_REACH_HZ, _MOST_EACH_SIDE = 6.0, 40
# A longer block is folded onto this much, which bounds the cost and still resolves the alpha rhythm.
_FOLD_S, _FEWEST_FOLDED = 12.0, 8
# A response takes about this long to build up, so the weight rises as slowly. tests.benchmarks.steady.
_RISE_S = 0.5
# The fit of mains and trend may change the noise's power in a line by this factor, which is then undone.
_MOST_GAIN = 1.3
# Resampling spares the frequencies below this share of the rate.
_PASSBAND = 0.38


@dataclass(frozen=True, slots=True)
class Lines:
    """Complex amplitudes in µV, channels by lines. Line 0 is the harmonic's, and the rest hold only noise.

    A plain mean of the trials has `plain_noise` times the noise power of such a line.
    """

    amplitudes: Complexes
    frequencies_hz: Floats
    span_s: float
    plain_noise: float = 1.0


class BlockSpectrum:
    """Accepted trials end to end. Each holds whole cycles, so the response keeps its phase across a gap."""

    def __init__(self, window: SteadyWindow, n_channels: int) -> None:
        self.k = 0
        self._window = window
        slots = max(math.ceil(_FOLD_S / window.after_s), _FEWEST_FOLDED)
        self._waves, self._weights = (
            np.zeros((n_channels, slots * window.size)),
            np.zeros(slots * window.size),
        )
        self._harmonics = np.zeros((n_channels, len(window.frequencies_hz), slots), dtype=np.complex128)
        self._counts = np.zeros(slots)
        self._samples = 0

    def add(self, epoch: SteadyEpoch) -> None:
        slot = self.k % len(self._counts)
        self._harmonics[:, :, slot] += epoch.harmonics
        self._counts[slot] += 1
        self.k += 1
        self.extend(epoch.broadband)

    def extend(self, waves: Floats) -> None:
        """Add the next samples. Less than a trial may come only at the end."""
        count, first = waves.shape[1], self._samples % len(self._weights)
        weights = np.minimum(
            (self._samples + np.arange(count) + 0.5) * self._window.dt_ms / 1000 / _RISE_S, 1
        )
        self._waves[:, first : first + count] += waves * weights
        self._weights[first : first + count] += weights
        self._samples += count

    def means(self) -> Complexes:
        """Harmonics that are not on the mains, by channels. Unlike in the lines, all trials count alike."""
        return np.asarray(self._harmonics[:, self._window.usable].sum(axis=2).T / self.k)

    def lines(self) -> list[Lines | None]:
        """Of each harmonic that is not on the mains. A lone trial may have none beside a harmonic."""
        harmonics = np.flatnonzero(self._window.usable).tolist() if self.k else []
        return [self._across_samples(harmonic) or self._across_trials(harmonic) for harmonic in harmonics]

    def _across_samples(self, harmonic: int) -> Lines | None:
        """None where the filters have changed the noise at the harmonic itself, as beside the mains."""
        window, hz = self._window, self._window.frequencies_hz[harmonic]
        dt_s, weights = window.dt_ms / 1000, self._weights[: self._samples]
        span_s = len(weights) * dt_s
        steps, frequencies_hz, gains = _around(window, hz, span_s)
        kept = (gains < _MOST_GAIN) & (gains > 1 / _MOST_GAIN) & (frequencies_hz * dt_s < _PASSBAND)
        if not kept[0] or kept.sum() < min(max(self.k, 2), len(self._counts), _MOST_EACH_SIDE):
            return None
        turned = self._waves[:, : len(weights)] * np.exp(-2j * np.pi * hz * dt_s * np.arange(len(weights)))
        amplitudes = 2 * _spectrum(turned, weights, steps[kept]) * np.sqrt(gains[0] / gains[kept])
        plain_noise = weights.sum() ** 2 / (weights @ weights) / min(self.k * window.size, len(weights))
        return Lines(amplitudes, frequencies_hz[kept], span_s, plain_noise)

    def _across_trials(self, harmonic: int) -> Lines | None:
        """Fewer lines, from the trials' own amplitudes, so that all of them have been filtered alike."""
        if self.k < 2:
            return None
        counts = self._counts[: self.k]
        steps, span_s = _steps(_MOST_EACH_SIDE)[: len(counts)], len(counts) * self._window.after_s
        amplitudes = _spectrum(self._harmonics[:, harmonic, : self.k], counts, steps)
        return Lines(amplitudes, self._window.frequencies_hz[harmonic] + steps / span_s, span_s)


@lru_cache(maxsize=128)
def _around(window: SteadyWindow, hz: float, span_s: float) -> tuple[NDArray[np.int64], Floats, Floats]:
    """The lines within reach of a harmonic: their steps from it, their frequencies and their noise gains."""
    steps = _steps(min(int(min(_REACH_HZ, window.frequency_hz / 2) * span_s), _MOST_EACH_SIDE))
    return steps, hz + steps / span_s, window.noise_gain(hz + steps / span_s)


def _steps(each_side: int) -> NDArray[np.int64]:
    """0, 1, −1, 2, −2 and so on."""
    numbers = np.arange(2 * each_side + 1)
    return (numbers + 1) // 2 * np.where(numbers % 2, 1, -1)


def _spectrum(weighted: Complexes, weights: Floats, steps: NDArray[np.int64]) -> Complexes:
    """The mean is taken out first: uneven weights would spread it to the other lines."""
    mean = weighted.sum(axis=1) / weights.sum()
    lines: Complexes = fft.fft(weighted - mean[:, None] * weights)[:, steps] / weights.sum()
    lines[:, 0] = mean
    return lines
