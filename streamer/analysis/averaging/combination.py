"""`--combine` in steady state: the mixture of the channels in which the response stands out most.

A trial is mixed with weights that come from earlier trials alone, so the mixture's average, its ρ and its
noise are judged on data that had no part in choosing them. The weights are the first generalised
eigenvector of the averages' scatter and the noise's covariance.
"""

import math
from dataclasses import fields, replace
from statistics import median_low

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from streamer.amplifiers.labels import how_posterior
from streamer.analysis.averaging.moments import Moments
from streamer.analysis.rounding import figure
from streamer.analysis.signal.derivation import Derivation
from streamer.analysis.signal.windows import SteadyEpoch
from streamer.inputs import Floats
from streamer.messages import AverageChannel

# The first channel that is fit for it sets the scale: the usual deciding one, and then the posterior ones.
# Fit means: a swing of at most this many times the median channel's; once there are weights, at least this
# share of the best channel's signal-to-noise ratio.
_MOST_SWING, _LEAST_SHARE = 5.0, 0.1
# Weights are used once the noise has this many observations a channel, this share of their direction is
# expected to be right, and the scale's channel has this power ratio. Sooner would be noisier.
_OBSERVATIONS_A_CHANNEL, _LEAST_TRUST, _LEAST_SCALE_SNR = 3, 0.6, 4.0
_RIDGE = 1e-5
# Beyond this many channels the weights are renewed less often than every trial.
_CHEAP_CHANNELS = 32
# A mixture must promise to stay under this share of the noise's power in the channel that sets the scale.
_MOST_NOISE = 0.9


class Combination:
    """Until a mixture promises to do better, it is the channel that sets the scale.

    `direction` is the best mixture so far in no particular scale; while no response shows, it is the first
    choice of channel. `scale_error` is the relative standard error of the scale.
    """

    def __init__(self, derivation: Derivation) -> None:
        self._names = names = derivation.names
        ranks = [(i != derivation.deciding) * (3 - how_posterior(name)) for i, name in enumerate(names)]
        self._order = np.argsort(ranks, kind="stable")
        self._forget()
        self._used = np.zeros(len(names)), 0
        # For each feature, channels by channels: the scatter of the averages, and of the trials about them.
        self._signal = self._noise = np.zeros(())
        self._averages = self._trials = 0

    def join(self, epoch: SteadyEpoch) -> SteadyEpoch:
        """The trial with the mixture as a further channel."""
        swings = np.ptp(epoch.filtered, axis=1)
        # Weights that lean on an electrode which has since died would leave its partners' noise uncancelled.
        if self._learned and swings[self._learned[0] != 0].all():
            self._used = self._learned
        else:
            usual = median_low(swings[swings > 0].tolist() or [0.0])
            scale = self._first((swings > 0) & (swings <= _MOST_SWING * usual))
            self._used = np.eye(1, len(swings), scale)[0], scale
        arrays = {each.name: getattr(epoch, each.name) for each in fields(epoch)}
        return replace(
            epoch, **{name: np.vstack([rows, self._used[0] @ rows]) for name, rows in arrays.items()}
        )

    def describe(self, channel: AverageChannel) -> None:
        """Say how the latest trial was mixed."""
        weights, scale = self._used
        channel.weights = {
            name: figure(w) or 0.0 for name, w in zip(self._names, weights.tolist(), strict=True)
        }
        channel.scale_channel = self._names[scale]

    def learn(self, average: Moments, features: Floats) -> None:
        """Take in a trial as channels by features. Trials of the same response share an `average`."""
        if average.k:
            self._signal = self._signal - average.k * _products(average.mean)
        average.add(features)
        self._signal = self._signal + average.k * _products(average.mean)
        self._noise = self._noise + _products(average.innovation)
        self._averages += average.k == 1
        self._trials += 1
        if self._trials % math.ceil((len(features) / _CHEAP_CHANNELS) ** 2) == 0:
            self._forget()
            self._fit(np.asarray(features.any(axis=1)))

    def _forget(self) -> None:
        self.direction: Floats = np.eye(1, len(self._names), self._order[0])[0]
        self.scale_error = 0.0
        self._learned: tuple[Floats, int] | None = None

    def _fit(self, alive: NDArray[np.bool_]) -> None:
        variances = np.einsum("fcc->fc", self._noise)
        live, repeats = np.flatnonzero(alive & variances.any(axis=0)), self._trials - self._averages
        count, observations = len(live), repeats * len(variances)
        if count < 2 or observations < _OBSERVATIONS_A_CHANNEL * count:
            return
        # Each feature counts by the inverse of its noise.
        sizes = np.maximum((variances[:, live] / variances[:, live].sum(axis=0)).mean(axis=1), 1e-12)
        signal, noise = (
            np.tensordot(1 / sizes, a, 1)[np.ix_(live, live)] for a in (self._signal, self._noise)
        )
        noise = (noise + _RIDGE * np.diag(np.diag(noise))) / observations
        values, vectors = linalg.eigh(signal, noise, subset_by_index=(count - 1, count - 1))
        # On new data the noise is larger than on those that gave its covariance.
        optimism = observations / (observations - count)
        strength, trust = _spike(values[0] / optimism, count, self._averages * len(variances))
        if trust < _LEAST_TRUST:
            return
        self.direction, pattern, shares = np.zeros((3, len(self._names)))
        self.direction[live], pattern[live] = vectors[:, 0], noise @ vectors[:, 0]
        shares[live] = pattern[live] ** 2 / np.diag(noise)
        scale = self._first(shares >= _LEAST_SHARE * shares.max())
        noise_share, scale_snr = shares[scale] * (optimism / trust) ** 2, shares[scale] * strength
        if noise_share < _MOST_NOISE and scale_snr >= _LEAST_SCALE_SNR:
            self._learned, self.scale_error = (
                (self.direction * pattern[scale] / trust, scale),
                scale_snr**-0.5,
            )

    def _first(self, fit: NDArray[np.bool_]) -> int:
        return int(self._order[np.argmax(fit[self._order])])


def _products(features: Floats) -> Floats:
    return features.T[:, :, None] * features.T[:, None, :]


def _spike(eigenvalue: float, rows: int, columns: int) -> tuple[float, float]:
    """A signal's power θ, and the squared cosine between its direction and the top eigenvector of XXᵀ.

    X is a signal of rank one in unit noise. The eigenvalue is about (θ + rows)(θ + columns) / θ.
    """
    half = (eigenvalue - rows - columns) / 2
    if half <= math.sqrt(rows * columns):
        return 0.0, 0.0
    power = half + math.sqrt(half**2 - rows * columns)
    return power, (power**2 - rows * columns) / (power * (power + rows))
