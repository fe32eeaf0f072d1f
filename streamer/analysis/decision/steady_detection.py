"""Whether a steady-state response is there, by a test that may be looked at after every trial.

For each harmonic, the evidence is a Bayes factor for a constant among its complex amplitudes. The
noise's size is unknown and integrated out, which keeps the factor a martingale. Alpha keeps its phase
from one trial to the next and would pass for a response, so the noise may be correlated across trials.

A short block has few trials to show the noise's size. Away from alpha the spectrum is smooth, so there
the louder side of the neighbouring frequencies counts toward it too.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.averaging.moments import signal_to_noise
from streamer.analysis.averaging.steady import SteadyAverage
from streamer.analysis.decision import stopping
from streamer.analysis.decision.detection import Evidence
from streamer.analysis.jit import kernel
from streamer.analysis.rounding import decibels
from streamer.analysis.signal.windows import SteadyEpoch, SteadyWindow
from streamer.inputs import Floats
from streamer.messages import AverageChannel
from streamer.settings import Settings

Complexes = NDArray[np.complex128]

# The constants trade trials to a detection against false alarms, as tests.benchmarks.stopping counts them.
_ALPHA_BAND_HZ = (6.5, 14.0)
# Sizes of the correlation between successive trials, and their prior weights near alpha and elsewhere.
_CORRELATIONS = np.array([0.0, 0.3, 0.55, 0.75, 0.88, 0.95])
_NEAR_ALPHA = np.array([0.35, 0.2, 0.17, 0.13, 0.1, 0.05])
_ELSEWHERE = np.array([0.8, 0.14, 0.04, 0.014, 0.005, 0.001])
_ANGLES = (1, 6, 8, 12, 16, 24)
# A single trial's signal-to-noise power ratios that are looked for.
_RATIOS = (0.1, 0.7, 5.0, 50.0)
# The prior chance that a harmonic is present: the first, and each later one.
_PRESENT = (0.9, 0.35)
# How many bins on each side are neighbours. The mains filter empties as many on each side of a line.
_SIDE_BINS = 2


class SteadyTest(Evidence):
    """The sequential test of one block."""

    def __init__(self, settings: Settings, window: SteadyWindow, n_channels: int) -> None:
        super().__init__(n_channels, settings.alpha)
        self._settings = settings
        self._usable = np.flatnonzero(window.usable)
        frequencies_hz = window.frequencies_hz[self._usable]
        sides = [_sides(window, hz) for hz in frequencies_hz.tolist()]
        self._sides = np.reshape(sides, (2 * len(sides), window.size // 2 + 1)).T
        self._counts = np.array([_SIDE_BINS * float(each.any()) for each in sides])
        self._beside = np.zeros((n_channels, len(sides), 2))
        self._correlations = np.concatenate(
            [
                size * np.exp(2j * np.pi * np.arange(n) / n)
                for size, n in zip(_CORRELATIONS, _ANGLES, strict=True)
            ]
        )
        self._priors = np.zeros((len(self._usable), len(self._correlations)))
        for row, hz in zip(self._priors, frequencies_hz, strict=True):
            weights = _NEAR_ALPHA if _ALPHA_BAND_HZ[0] <= hz <= _ALPHA_BAND_HZ[1] else _ELSEWHERE
            row[:] = np.log(np.repeat(weights / _ANGLES, _ANGLES))
        # First and latest amplitude, their sum, their power, and their products with the one before.
        self._sums = np.zeros((n_channels, len(self._usable), 5), dtype=np.complex128)

    def update(self, epoch: SteadyEpoch, average: SteadyAverage) -> list[AverageChannel]:
        """The channels of an average that has just taken in this trial."""
        k, settings, channels = average.k, self._settings, average.channels()
        self._beside += (np.abs(epoch.spectrum) ** 2 @ self._sides).reshape(self._beside.shape)
        usable, beside = np.ascontiguousarray(epoch.harmonics[:, self._usable]), self._beside.max(axis=2)
        self.weigh(_evidence(usable, k, self._sums, beside, self._counts, self._correlations, self._priors))
        self.mark(channels)
        for channel, conventional, subspace in zip(channels, *average.rho_steady, strict=True):
            if channel.detected:
                channel.snr_db = decibels(signal_to_noise(conventional, k))
                channel.trials_needed = max(settings.min_trials - k, 0)
            else:
                focused = signal_to_noise(subspace, k)
                channel.trials_needed = stopping.trials_to_detect(settings, k, focused, 2 * len(self._usable))
        return channels


def _sides(window: SteadyWindow, hz: float) -> Floats:
    """Rows to sum the bins below and above a harmonic, as squared amplitudes; zeros if unfit."""
    sides = np.zeros((2, window.size // 2 + 1))
    own, step_hz = round(hz * window.after_s), 1 / window.after_s
    near_mains = any(abs(hz - line_hz) <= 2 * _SIDE_BINS * step_hz for line_hz in window.lines_hz)
    fits = window.cycles > _SIDE_BINS and own + _SIDE_BINS < 0.4 * window.size
    if fits and hz > _ALPHA_BAND_HZ[1] and not near_mains:
        sides[0, own - _SIDE_BINS : own] = sides[1, own + 1 : own + 1 + _SIDE_BINS] = (2 / window.size) ** 2
    return sides


@kernel
def _evidence(
    harmonics: Complexes,
    k: int,
    sums: Complexes,
    beside: Floats,
    counts: Floats,
    correlations: Complexes,
    priors: Floats,
) -> Floats:
    evidence = np.zeros(len(harmonics))
    for channel in range(len(harmonics)):
        for h in range(harmonics.shape[1]):
            new, kept = harmonics[channel, h], sums[channel, h]
            if k == 1:
                kept[0] = new
            kept[2] += new
            kept[3] += abs(new) ** 2
            kept[4] += new * kept[1].conjugate()
            kept[1] = new
            if k > 1 and kept[3].real > 0:
                factor = _log_factor(
                    kept, k, beside[channel, h], k * (1 + counts[h]), correlations, priors[h]
                )
                present = _PRESENT[0] if h == 0 else _PRESENT[1]
                evidence[channel] += _log_sum(math.log(1 - present), math.log(present) + factor)
    return evidence


@kernel
def _log_factor(
    kept: Complexes, k: int, beside: float, count: float, correlations: Complexes, priors: Floats
) -> float:
    """`beside` is the neighbours' summed power, and `count` the number of all amplitudes, theirs included."""
    first, latest, total, power, lagged = kept[0], kept[1], kept[2], kept[3].real, kept[4]
    noise, response = -np.inf, -np.inf
    for j in range(len(correlations)):
        phi = correlations[j]
        size = abs(phi) ** 2
        # Whitened for this correlation: the amplitudes' power, that of a constant, and their product.
        own = (
            power + size * (power - abs(first) ** 2 - abs(latest) ** 2) - 2 * (phi.conjugate() * lagged).real
        )
        unit = (1 - size) + (k - 1) * abs(1 - phi) ** 2
        shared = (1 - size) * first + (1 - phi).conjugate() * (total - first - phi * (total - latest))
        own = max(own, 1e-12 * power) + beside
        weight = priors[j] + math.log(1 - size) - count * math.log(own / power)
        noise = _log_sum(noise, weight)
        for ratio in _RATIOS:
            spread = ratio / (1 - size)
            left = max(1 - spread * abs(shared) ** 2 / (1 + spread * unit) / own, 1e-12)
            response = _log_sum(response, weight - math.log(1 + spread * unit) - count * math.log(left))
    return response - math.log(len(_RATIOS)) - noise


@kernel
def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))
