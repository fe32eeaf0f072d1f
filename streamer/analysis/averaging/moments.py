"""Running means and variances, and Davila's convergence ratio."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.rounding import figure, listed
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
            self.innovation = np.zeros_like(values)
            return
        self.innovation = change = values - self.mean
        self.mean += change / self.k
        change *= ((self.k - 1) / self.k) ** 0.5
        self.scatter += (change * change.conj()).real if change.dtype.kind == "c" else change * change

    def variance_of_mean(self) -> Floats:
        """NaN until there are two values."""
        return self.scatter * (1 / (self.k * (self.k - 1)) if self.k > 1 else np.nan)


class Replicates:
    """Two averages of half the trials each.

    Odd and even stimuli are the two phases of a reversal, and may differ, so each phase is dealt out
    in turn to both halves.
    """

    def __init__(self) -> None:
        self._sums: list[Floats | float] = [0.0, 0.0]
        self._counts = [0, 0]
        self._turns = [0, 1]

    def add(self, waves: Floats, stimulus: int) -> None:
        half = self._turns[stimulus % 2]
        self._turns[stimulus % 2] = 1 - half
        self._sums[half] = self._sums[half] + waves
        self._counts[half] += 1

    def means(self) -> Floats | None:
        """Two by channels by samples, once both halves have a trial."""
        if not all(self._counts):
            return None
        return np.array([total / count for total, count in zip(self._sums, self._counts, strict=True)])


def average_channels(
    names: list[str],
    filtered: Moments,
    subspace: Floats,
    rho: list[list[float]],
    rho_steady: list[list[float]],
    replicates: Replicates,
    first: int,
) -> list[AverageChannel]:
    """Both averages of each channel, as yet untested. Noise and correlation are from sample `first` on."""
    waves, variance = listed(np.array((filtered.mean, subspace))), filtered.variance_of_mean()[:, first:]
    noise_uv = np.sqrt(np.add.reduce(variance, 1) / variance.shape[1]).tolist()
    channels = []
    for i, name in enumerate(names):
        plain, shrunk = (Curve(waves[n][i], figure(rho[n][i]), figure(rho_steady[n][i])) for n in (0, 1))
        channels.append(AverageChannel(name, plain, shrunk, False, 1.0, figure(noise_uv[i])))
    if (halves := replicates.means()) is not None:
        alike = _correlation(halves[:, :, first:]).tolist()
        for channel, one, other, r in zip(channels, *listed(halves), alike, strict=True):
            channel.replicates, channel.replicate_correlation = (one, other), figure(r)
    return channels


def _correlation(pair: Floats) -> Floats:
    """Pearson's r between two arrays of channels by samples, for each channel."""
    pair = (pair - np.add.reduce(pair, 2, keepdims=True) / pair.shape[2]).transpose(1, 0, 2)
    products = pair @ pair.transpose(0, 2, 1)
    return ratio(products[:, 0, 1], np.sqrt(products[:, 0, 0] * products[:, 1, 1]))


def ratio(above: Floats, below: Floats) -> Floats:
    """NaN where the denominator is zero."""
    return above / np.where(below > 0, below, np.nan)


def signal_to_noise(rho: float, k: int) -> float:
    """A single trial's power ratio μ, from Davila's ρ(k) = 1 / (μ + 1/k)."""
    return 1 / rho - 1 / k if rho > 0 else np.nan
