"""The subspace filters KLTM, SSA2, SSA1 and SSM: H = Rx (Rx + μ Rn)⁻¹ on the directions where Rx > 0.

They differ only in the basis and the gains, so they share one kernel. docs/methods.md has the formulas.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dsygv

from streamer.analysis.estimation.base import Estimates, Estimator, Flags
from streamer.analysis.estimation.toeplitz import (
    RIDGE,
    ROOT_HALF,
    autocorrelation,
    eigen,
    generalised_eigen,
    half_matrix,
    lapack_for,
    unfold,
)
from streamer.analysis.jit import inner, kernel
from streamer.analysis.loops import largest
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.inputs import Floats
from streamer.settings import Settings

_KLTM, _SSA1, _SSM = range(3)
# KLTM and SSA2 are two derivations of one filter: both solve Rx v = λ Rn v.
VARIANTS = {"kltm": _KLTM, "ssa2": _KLTM, "ssa1": _SSA1, "ssm": _SSM}


@kernel
def filter_trials(
    trials: Floats, n_pre: int, order: int, mu: float, variant: int, lapack: bool | None
) -> Floats:
    """The estimate of each row's post-stimulus part. Flat and non-finite rows give zeros."""
    estimates = np.zeros((len(trials), trials.shape[1] - n_pre))
    for channel in range(len(trials)):
        scale = largest(trials[channel])
        if not scale > 0.0:
            continue
        post = trials[channel][n_pre:]
        noise = autocorrelation(trials[channel][:n_pre], scale, order)
        signal = autocorrelation(post, scale, order)
        noise[0] += RIDGE * 0.5 * (noise[0] + signal[0])
        for lag in range(order):
            signal[lag] -= noise[lag]
        # SSA1 compares μ with a power in µV², so there μ follows the scaling.
        weight = mu / scale / scale if variant == _SSA1 else mu
        even = _half_filter(half_matrix(signal, 1), half_matrix(noise, 1), weight, variant, lapack)
        odd = _half_filter(half_matrix(signal, -1), half_matrix(noise, -1), weight, variant, lapack)
        _filter_frames(even, odd, post, estimates[channel])
    return estimates


@inner
def _half_filter(signal: Floats, noise: Floats, mu: float, variant: int, lapack: bool | None) -> Floats:
    """One parity's part of H, as the sum over directions of gain · synthesis · analysisᵀ."""
    size = len(signal)
    if variant == _SSM:
        for i in range(size):
            for j in range(size):
                signal[i, j] += noise[i, j]
        values, analysis = eigen(signal, lapack)
    else:
        values, analysis = generalised_eigen(signal, noise, lapack)
    # A direction whose eigenvalue is not positive would get no gain.
    count = 0
    for i in range(size):
        if values[i] > 0.0:
            values[count] = values[i]
            for j in range(size):
                analysis[count, j] = analysis[i, j]
            count += 1
    if count == 0:
        return np.zeros((size, size))
    analysis = analysis[:count]
    synthesis = np.dot(analysis, noise)
    weighted = np.empty((size, count))
    for i in range(count):
        signal_power, noise_power, length = values[i], 0.0, 0.0
        for j in range(size):
            noise_power += analysis[i, j] * synthesis[i, j]
            length += analysis[i, j] * analysis[i, j]
        if variant == _SSM:
            signal_power -= noise_power
        elif variant == _SSA1:
            signal_power, noise_power = signal_power / length, 1.0
        gain = signal_power / (signal_power + mu * noise_power) if signal_power > 0.0 else 0.0
        for j in range(size):
            weighted[j, i] = gain * (analysis[i, j] if variant == _SSM else synthesis[i, j])
    return np.dot(weighted, analysis)


@inner
def _filter_frames(even: Floats, odd: Floats, trial: Floats, estimate: Floats) -> None:
    """Apply H to every frame of the trial, and average where frames overlap.

    A sample's frames use consecutive rows of H, each moved on by one. Running sums down the diagonals
    therefore give its whole filter at once, which costs n · order instead of n · order².
    """
    n, order = len(trial), len(even) + len(odd)
    width = 2 * order - 1
    sums = np.zeros((order + 1, width))
    for row in range(order):
        for j in range(width):
            sums[row + 1, j] = sums[row, j]
        even_row, even_factor = unfold(row, order, 1)
        odd_row, odd_factor = unfold(row, order, -1)
        added = sums[row + 1, order - 1 - row :]
        for j in range(len(odd)):
            symmetric = even_factor * even[even_row, j] * ROOT_HALF
            antisymmetric = odd_factor * odd[odd_row, j] * ROOT_HALF
            added[j] += symmetric + antisymmetric
            added[order - 1 - j] += symmetric - antisymmetric
        if len(even) > len(odd):
            added[len(odd)] += even_factor * even[even_row, len(odd)]
    for t in range(n):
        first, stop = max(0, t - (n - order)), min(t + 1, order)
        begin = order - stop
        upper, lower, samples = sums[stop, begin:], sums[first, begin:], trial[t + 1 - stop :]
        total = 0.0
        for j in range(order + stop - first - 1):
            total += (upper[j] - lower[j]) * samples[j]
        estimate[t] = total / (stop - first)


def kltm_in_numpy(trials: Floats, n_pre: int, order: int, mu: float) -> Floats:
    """What `filter_trials` gives for KLTM. It takes several times as long, and no time to compile."""
    estimates = np.zeros((len(trials), trials.shape[1] - n_pre))
    apart, places, counts = _indices(estimates.shape[1], order)
    for trial, estimate in zip(trials, estimates, strict=True):
        if not (scale := largest(trial)) > 0:
            continue
        noise, total = (
            np.correlate(np.concatenate((x, np.zeros(order - 1))), x) / max(len(x), 1)
            for x in (trial[:n_pre] / scale, trial[n_pre:] / scale)
        )
        noise[0] += RIDGE * 0.5 * (noise[0] + total[0])
        covariance = noise.take(apart)
        values, vectors, _ = dsygv((total - noise).take(apart), covariance, uplo="U")
        gains = [value / (value + mu) if value > 0 else 0.0 for value in values.tolist()]
        matrix = (vectors * gains).dot(vectors.T.dot(covariance))
        estimate[:] = np.bincount(places.ravel(), trial[n_pre:].take(places).dot(matrix).ravel()) / counts
    return estimates


@cache
def _indices(size: int, order: int) -> tuple[NDArray[np.intp], ...]:
    """The lag of each entry of a covariance, the samples of each frame, and the frames of each sample."""
    lags = np.arange(order)
    places = lags + np.arange(size - order + 1)[:, None]
    return np.abs(lags - lags[:, None]), places, np.bincount(places.ravel())


class Subspace(Estimator):
    """One of the four filters. Each trial stands alone: nothing is learned."""

    def __init__(
        self, settings: Settings, grid: Grid, method: str, order: int, *, compiled: bool = True
    ) -> None:
        super().__init__(settings, grid)
        self._method, self._compiled = method, compiled
        self._arguments = (grid.n_pre, order, settings.mu, VARIANTS[method], lapack_for(order))

    def estimate(self, epoch: Epoch, detected: Flags) -> Estimates:
        trials = np.ascontiguousarray(epoch.filtered)
        if not self._compiled:
            return self.measured(kltm_in_numpy(trials, *self._arguments[:3]), self._method)
        return self.measured(filter_trials(trials, *self._arguments), self._method)
