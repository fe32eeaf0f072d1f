"""The transient subspace average: H = Rx (Rx + μ Rn)⁻¹ on the mean, with Rx learned from the session.

Rx is a weighted sum of Gaussian bumps of several widths, spread evenly over the window, so it favours
no latency. Sparse Bayesian learning raises the weights of the bumps that the mean needs and lowers the
rest. Rn is the trials' variance at each frequency, over k.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from streamer.analysis.averaging.moments import Moments
from streamer.analysis.jit import kernel
from streamer.analysis.signal import filters
from streamer.analysis.signal.epochs import Grid
from streamer.inputs import Floats
from streamer.settings import Settings

# The constants trade noise removed against detail kept, as tests.benchmarks.accuracy measures it.
_WIDTHS_MS = (8.0, 16.0, 32.0, 64.0)
_SPACING = 1.2
_HIGHEST_HZ = 52.0
_LEAST_GAIN = 0.2
# The papers' trade of distortion for noise. With 1, the weights learn the noise as well.
_MU = 2.0
# More rounds leave fewer bumps, and fit the noise more closely.
_ROUNDS = 2
_LEAST_SIGNAL_SHARE = 0.1
# After so many trials one more hardly moves the mean, so Rx is learned only at every so many.
_SETTLED_TRIALS, _LEARNED_EVERY = 512, 16


class GaussianBasis:
    """The candidate shapes, as the filters leave them. One set serves every condition and channel."""

    def __init__(self, settings: Settings, grid: Grid, matrix: Floats) -> None:
        times_ms = grid.times_ms
        shapes = [
            (centre_ms, width_ms)
            for width_ms in _WIDTHS_MS
            for centre_ms in np.arange(times_ms[0], times_ms[-1] + width_ms, _SPACING * width_ms)
            # Before the onset there are only the slow, late waves of the last response.
            if centre_ms > 0 or width_ms > _WIDTHS_MS[0]
        ]
        centres_ms, widths_ms = np.array(shapes).T
        self.waves = np.exp(-0.5 * ((times_ms - centres_ms[:, None]) / widths_ms[:, None]) ** 2) @ matrix
        self.prior = np.sqrt(widths_ms)
        rows, frequencies_hz = filters.cosine_basis(grid.size, grid.rate_hz)
        gain = np.ones(grid.size) if settings.no_filter else filters.band_gain(frequencies_hz, *settings.band)
        passed = gain >= min(_LEAST_GAIN, gain[1:].max())
        kept = np.flatnonzero(passed[1:] & (frequencies_hz[1:] < _HIGHEST_HZ)) + 1
        kept = kept if len(kept) else np.array([1])
        self.to_spectrum, self.frequencies_hz = np.ascontiguousarray(rows[kept].T), frequencies_hz[kept]
        # Column by column, as LAPACK has its matrices.
        self.spectra = np.asfortranarray(self.waves @ self.to_spectrum)
        self.covariance = np.asfortranarray((self.spectra.T * self.prior) @ self.spectra)
        self.expected = self.covariance.diagonal().copy()


class SubspaceAverage:
    """Sums are kept of unfiltered trials, and the latest H is applied on read-out."""

    def __init__(self, basis: GaussianBasis) -> None:
        self.basis = basis
        self.spectra = Moments()
        # The variance of that mean, smoothed over frequency.
        self.noise: Floats = np.zeros(0)
        # For each channel that has a signal: the bumps' powers, and Rx.
        self._learned: dict[int, tuple[Floats, Floats]] = {}

    def add(self, waves: Floats) -> tuple[Floats, Floats]:
        """H applied to the new mean, and to this trial's innovation."""
        basis, moments = self.basis, self.spectra
        moments.add(waves.dot(basis.to_spectrum))
        if moments.k == 1:
            return waves, np.zeros_like(waves)
        self.noise, gains = np.empty(moments.mean.shape), np.zeros(len(waves))
        _first_guess(moments.mean, moments.variance_of_mean(), basis.expected, self.noise, gains)
        if moments.k <= _SETTLED_TRIALS or moments.k % _LEARNED_EVERY == 0:
            self._learned = {
                channel: _learn(basis, gain, moments.mean[channel], _MU * self.noise[channel])
                for channel, gain in enumerate(gains.tolist())
                if gain
            }
        weights = np.zeros((2 * len(waves), len(basis.prior)))
        for channel, (power, covariance) in self._learned.items():
            matrix, known = covariance.copy("F"), (moments.mean[channel], moments.innovation[channel])
            matrix.ravel("K")[:: len(matrix) + 1] += _MU * self.noise[channel]
            solved = lapack.dposv(matrix, np.array(known).T, lower=True, overwrite_a=True)[1]
            weights[channel :: len(waves)] = power * basis.spectra.dot(solved).T
        both = weights.dot(basis.waves)
        return both[: len(waves)], both[len(waves) :]


@kernel
def _first_guess(means: Floats, variances: Floats, expected: Floats, noises: Floats, gains: Floats) -> None:
    """Each channel's noise, and the gain at which the bumps' prior has the power that the mean shows."""
    size = len(expected)
    for channel in range(len(means)):
        mean, variance, floor, shown, prior = means[channel], variances[channel], 0.0, 0.0, 0.0
        for i in range(size):
            floor += (1e-8 * mean[i] * mean[i] + 1e-4 * variance[i]) / size / _MU
        for i in range(size):
            beside = variance[max(i - 1, 0)] + variance[min(i + 1, size - 1)]
            noises[channel, i] = noise = 0.5 * variance[i] + 0.25 * beside + floor
            shown += mean[i] * mean[i] / (_MU * noise)
            prior += expected[i] / (_MU * noise)
        if 0 < floor < np.inf:
            gains[channel] = max(shown - size, _LEAST_SIGNAL_SHARE * size) / prior


def _learn(basis: GaussianBasis, gain: float, mean: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The power of each bump in one channel's mean, and the lower half of Rx."""
    spectra, power, matrix = basis.spectra, gain * basis.prior, gain * basis.covariance
    diagonal = matrix.ravel("K")[:: len(mean) + 1]
    for _ in range(_ROUNDS):
        diagonal += noise
        lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
        white = blas.dtrsm(1.0, matrix, spectra, side=True, lower=True, trans_a=True)
        _renew(power, white.T, blas.dtrsv(matrix, mean, lower=True), spectra.T)
        blas.dsyrk(1.0, white, c=matrix, trans=True, lower=True, overwrite_c=True)
    return power, matrix


@kernel
def _renew(power: Floats, white: Floats, white_mean: Floats, spectra: Floats) -> None:
    """MacKay's update toward the powers of the highest marginal likelihood. `white` becomes a root of Rx."""
    fits, norms = np.zeros(len(power)), np.zeros(len(power))
    for row in range(len(white)):
        for i in range(len(power)):
            fits[i] += white_mean[row] * white[row, i]
            norms[i] += white[row, i] * white[row, i]
    for i in range(len(power)):
        power[i] *= fits[i] * fits[i] / norms[i]
        fits[i] = math.sqrt(power[i])
    for row in range(len(white)):
        for i in range(len(power)):
            white[row, i] = fits[i] * spectra[row, i]
