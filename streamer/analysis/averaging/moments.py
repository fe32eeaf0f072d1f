"""Running means and variances, and Davila's convergence ratio."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.jit import kernel
from streamer.analysis.rounding import figure
from streamer.analysis.waves import Waves
from streamer.inputs import Floats
from streamer.messages import AverageChannel, Curve


class Moments:
    """Welford's running mean and scatter of real or complex arrays."""

    def __init__(self) -> None:
        self.k = 0
        self.mean: NDArray[Any] = np.zeros(0)
        self.scatter: Floats = np.zeros(0)
        # √(k (k − 1)) times the latest change of the mean. Its variance is a trial's.
        self.innovation: NDArray[Any] = np.zeros(0)

    def add(self, values: NDArray[Any]) -> None:
        self.k += 1
        if self.k == 1:
            self.mean, self.scatter = values.copy(), np.zeros(values.shape)
            self.innovation = self.mean.copy()
        _welford(values.ravel(), self.k, self.mean.ravel(), self.scatter.ravel(), self.innovation.ravel())

    def variance_of_mean(self) -> Floats:
        """NaN until there are two values."""
        return self.scatter * (1 / (self.k * (self.k - 1)) if self.k > 1 else np.nan)

    def smoothed_variance(self) -> Floats:
        """Of a mean spectrum, with each frequency's shared with its neighbours."""
        variances = self.variance_of_mean()
        padded = np.concatenate([variances[..., :1], variances, variances[..., -1:]], axis=-1)
        return 0.5 * variances + 0.25 * (padded[..., :-2] + padded[..., 2:])


@kernel
def _welford(
    values: NDArray[Any], k: int, mean: NDArray[Any], scatter: Floats, innovation: NDArray[Any]
) -> None:
    share = math.sqrt((k - 1) / k)
    for i in range(len(values)):
        change = values[i] - mean[i]
        mean[i] += change / k
        innovation[i] = change = change * share
        scatter[i] += (change * change.conjugate()).real


class Replicates:
    """Two averages of half the trials each.

    Odd and even stimuli are the two phases of a reversal, and may differ, so each phase is dealt out
    in turn to both halves.
    """

    def __init__(self) -> None:
        self._sums: list[Floats] = [np.zeros(1), np.zeros(1)]
        self._counts = [0, 0]
        self._turns = [0, 1]

    def add(self, waves: Floats, stimulus: int) -> None:
        half = self._turns[stimulus % 2]
        self._turns[stimulus % 2] = 1 - half
        self._sums[half] = self._sums[half] + waves
        self._counts[half] += 1

    def means(self) -> list[Floats]:
        """Both, once each has a trial."""
        return [self._sums[half] / self._counts[half] for half in (0, 1) if all(self._counts)]


def average_channels(
    names: list[str],
    filtered: Moments,
    subspace: Floats,
    rho: list[list[float]],
    rho_steady: list[list[float]],
    replicates: Replicates,
    first: int,
    as_waves: Waves,
) -> list[AverageChannel]:
    """Both averages of each channel, as yet untested. Noise and correlation are from sample `first` on."""
    k, count, halves = filtered.k, len(names), replicates.means()
    curves, figures = np.concatenate((filtered.mean, subspace, *halves)), np.empty((count, 2))
    _compare(filtered.scatter, curves, first, figures)
    waves, channels = as_waves(curves), []
    for i, (scatter, alike) in enumerate(figures.tolist()):
        plain = Curve(waves[i], figure(rho[0][i]), figure(rho_steady[0][i]))
        shrunk = Curve(waves[count + i], figure(rho[1][i]), figure(rho_steady[1][i]))
        noise_uv = figure(math.sqrt(scatter / (k * (k - 1)))) if k > 1 else None
        channels.append(channel := AverageChannel(names[i], plain, shrunk, False, 1.0, noise_uv))
        if halves:
            channel.replicates = waves[2 * count + i], waves[3 * count + i]
            channel.replicate_correlation = figure(alike)
    return channels


@kernel
def _compare(scatter: Floats, curves: Floats, first: int, figures: Floats) -> None:
    """Each channel's mean scatter, and Pearson's r between the last two sets of curves."""
    count, size = len(scatter), scatter.shape[1] - first
    for channel in range(count):
        a, b = curves[len(curves) - 2 * count + channel], curves[len(curves) - count + channel]
        total = mean_a = mean_b = aa = ab = bb = 0.0
        for i in range(first, len(a)):
            total, mean_a, mean_b = total + scatter[channel, i], mean_a + a[i] / size, mean_b + b[i] / size
        for i in range(first, len(a)):
            x, y = a[i] - mean_a, b[i] - mean_b
            aa, ab, bb = aa + x * x, ab + x * y, bb + y * y
        figures[channel, 0], figures[channel, 1] = total / size, ab / math.sqrt(aa * bb)


def signal_to_noise(rho: float, k: int) -> float:
    """A single trial's power ratio μ, from Davila's ρ(k) = 1 / (μ + 1/k)."""
    return 1 / rho - 1 / k if rho > 0 else np.nan
