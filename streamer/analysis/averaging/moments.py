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
    curves, scatters = np.concatenate((filtered.mean, subspace, *halves)), filtered.scatter[:, first:]
    alike = _correlations(curves[2 * count :, first:].reshape(2, count, -1)) if halves else []
    waves, channels = as_waves(curves), []
    for i, scatter in enumerate((scatters.sum(axis=1) / scatters.shape[1]).tolist()):
        plain = Curve(waves[i], figure(rho[0][i]), figure(rho_steady[0][i]))
        shrunk = Curve(waves[count + i], figure(rho[1][i]), figure(rho_steady[1][i]))
        noise_uv = figure(math.sqrt(scatter / (k * (k - 1)))) if k > 1 else None
        channels.append(channel := AverageChannel(names[i], plain, shrunk, False, 1.0, noise_uv))
        if halves:
            channel.replicates = waves[2 * count + i], waves[3 * count + i]
            channel.replicate_correlation = figure(alike[i])
    return channels


def _correlations(halves: Floats) -> list[float]:
    """Pearson's r between the two replicates of each channel."""
    centred = halves - halves.sum(axis=2, keepdims=True) / halves.shape[2]
    products = np.einsum("aci,bci->cab", centred, centred).tolist()
    return [ab / math.sqrt(aa * bb) if aa * bb > 0 else math.nan for (aa, ab), (_, bb) in products]


def signal_to_noise(rho: float, k: int) -> float:
    """A single trial's power ratio μ, from Davila's ρ(k) = 1 / (μ + 1/k)."""
    return 1 / rho - 1 / k if rho > 0 else np.nan
