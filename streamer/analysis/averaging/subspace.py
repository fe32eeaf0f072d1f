"""The transient subspace average: H = Rx (Rx + μ Rn)⁻¹ on the mean, with Rx learned from the session.

Rx is a weighted sum of Gaussian bumps of several widths, spread evenly over the window, so it favours
no latency. Sparse Bayesian learning raises the weights of the bumps that the mean needs and lowers the
rest. Rn is the trials' variance at each frequency, over k.
"""

import numpy as np
from scipy.linalg import blas, lapack

from streamer.analysis.averaging.moments import Moments
from streamer.analysis.growth import is_due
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
        self.covariance = (self.spectra.T * self.prior) @ self.spectra


class SubspaceAverage:
    """Sums are kept of unfiltered trials, and the latest H is applied on read-out.

    One more trial hardly moves a mean of many, so H is learned again only as their count grows.
    """

    def __init__(self, basis: GaussianBasis) -> None:
        self.basis = basis
        self.spectra = Moments()
        # For each channel that has a signal: the bumps' powers, and the Cholesky factor of Rx + μ Rn.
        self._learned: dict[int, tuple[Floats, Floats]] = {}

    @property
    def noise(self) -> Floats:
        """The variance of the mean spectrum, smoothed over frequency. It is NaN for a single trial."""
        variance = self.spectra.smoothed_variance()
        # A signal without noise must still give an Rn that can be inverted.
        floor: Floats = (1e-8 * self.spectra.mean**2 + 1e-4 * variance).mean(axis=1, keepdims=True) / _MU
        return variance + floor

    def add(self, waves: Floats) -> tuple[Floats, Floats]:
        """H applied to the new mean, and to this trial's innovation."""
        basis, moments = self.basis, self.spectra
        moments.add(waves.dot(basis.to_spectrum))
        if moments.k == 1:
            return waves, np.zeros_like(waves)
        if is_due(moments.k):
            self._learned = {
                channel: _learn(basis, moments.mean[channel], noise)
                for channel, noise in enumerate(_MU * self.noise)
                if 0 < noise.min() < np.inf
            }
        spectra, both = np.array((moments.mean, moments.innovation)), np.zeros((2, *waves.shape))
        for channel, (power, factor) in self._learned.items():
            solved = lapack.dpotrs(factor, spectra[:, channel].T, lower=True)[0]
            both[:, channel] = (power * basis.spectra.dot(solved).T).dot(basis.waves)
        return both[0], both[1]


def _learn(basis: GaussianBasis, mean: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The power of each bump in one channel's mean, and the Cholesky factor of Rx plus this noise."""
    # The first guess is the bumps' prior, at the gain that gives it the power that the mean shows.
    signal = max((mean**2 / noise).sum() - len(mean), _LEAST_SIGNAL_SHARE * len(mean))
    gain = signal / (basis.covariance.diagonal() / noise).sum()
    power, factor = gain * basis.prior, _cholesky(gain * basis.covariance, noise)
    for _ in range(_ROUNDS):
        # MacKay's update toward the powers of the highest marginal likelihood.
        white = blas.dtrsm(1.0, factor, basis.spectra, side=True, lower=True, trans_a=True)
        fits = white.dot(blas.dtrsv(factor, mean, lower=True))
        power = power * fits**2 / np.einsum("ij,ij->i", white, white)
        root = basis.spectra.T * np.sqrt(power)
        factor = _cholesky(root.dot(root.T), noise)
    return power, factor


def _cholesky(covariance: Floats, noise: Floats) -> Floats:
    """The lower factor of a symmetric matrix, which is used up, with this added to its diagonal."""
    covariance.flat[:: len(noise) + 1] += noise
    factor: Floats = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True, clean=False)[0]
    return factor
