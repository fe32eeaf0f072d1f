"""The transient subspace average: H = Rx (Rx + μ Rn)⁻¹ on the mean, with Rx learned from the session.

Rx is a weighted sum of Gaussian bumps of several widths, spread evenly over the window, so it favours
no latency. Sparse Bayesian learning raises the weights of the bumps that the mean needs and lowers the
rest. Rn is the trials' variance at each frequency, over k.
"""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.ndimage import convolve1d

from streamer.analysis.averaging.moments import Moments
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


class Bumps:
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
        self.smoothing = convolve1d(np.eye(len(kept)), (0.25, 0.5, 0.25), mode="nearest")
        self.mean_row = np.full((len(kept), 1), 1 / len(kept))


class SubspaceAverage:
    """Sums are kept of unfiltered trials, and the latest H is applied on read-out."""

    def __init__(self, bumps: Bumps) -> None:
        self.bumps = bumps
        self.spectra = Moments()
        # The variance of that mean, smoothed over frequency.
        self.noise: Floats = np.zeros(0)

    def add(self, waves: Floats) -> tuple[Floats, Floats]:
        """H applied to the new mean, and to this trial's innovation."""
        bumps = self.bumps
        self.spectra.add(waves @ bumps.to_spectrum)
        if self.spectra.k == 1:
            return waves, np.zeros_like(waves)
        moments = self.spectra
        variance = moments.variance_of_mean()
        floor = (1e-8 * moments.mean**2 + 1e-4 * variance) @ bumps.mean_row
        self.noise = variance @ bumps.smoothing + floor / _MU
        weights = np.zeros((2, len(waves), len(bumps.prior)))
        for channel, noise in enumerate(self.noise):
            if 0 < noise[0] < np.inf:
                weights[:, channel] = _weights(
                    bumps, moments.mean[channel], moments.innovation[channel], _MU * noise
                )
        mean, change = weights @ bumps.waves
        return mean, change


def _weights(bumps: Bumps, mean: Floats, innovation: Floats, noise: Floats) -> Floats:
    """How much of each bump H leaves of one channel's mean, and of its innovation."""
    size, spectra = len(mean), bumps.spectra
    gain = max(mean @ (mean / noise) - size, _LEAST_SIGNAL_SHARE * size) / (bumps.expected @ (1 / noise))
    power, covariance = gain * bumps.prior, gain * bumps.covariance
    for turn in range(_ROUNDS + 1):
        covariance.ravel("K")[:: size + 1] += noise
        lower, _ = lapack.dpotrf(covariance, lower=True, overwrite_a=True, clean=False)
        if turn < _ROUNDS:
            # MacKay's update toward the weights of the highest marginal likelihood.
            white = blas.dtrsm(1.0, lower, spectra, side=True, lower=True, trans_a=True)
            fit = white @ blas.dtrsv(lower, mean, lower=True)
            power = power * fit * fit / np.einsum("ij,ij->i", white, white)
            covariance = blas.dsyrk(1.0, (spectra.T * np.sqrt(power)).T, trans=True, lower=True)
    return power * (spectra @ lapack.dpotrs(lower, np.array((mean, innovation)).T, lower=True)[0]).T
