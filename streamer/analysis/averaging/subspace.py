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
        self.spectra = np.ascontiguousarray((self.waves @ self.to_spectrum).T)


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
        floor = (1e-8 * moments.mean**2 + 1e-4 * variance).mean(axis=1, keepdims=True)
        self.noise = convolve1d(variance, (0.25, 0.5, 0.25), mode="nearest") + floor / _MU
        rows = zip(moments.mean, moments.innovation, self.noise, strict=True)
        weights = np.array([_weights(bumps, *row) for row in rows])
        return weights[:, 0] @ bumps.waves, weights[:, 1] @ bumps.waves


def _weights(bumps: Bumps, mean: Floats, innovation: Floats, variance: Floats) -> Floats:
    """How much of each bump H leaves of one channel's mean, and of its innovation."""
    size, count = bumps.spectra.shape
    if not 0 < variance[0] < np.inf:
        return np.zeros((2, count))
    # The bumps, and in two more rows the mean and the innovation, all over the noise's deviation.
    scaled = np.vstack((bumps.spectra.T, mean, innovation)) / np.sqrt(_MU * variance)
    shapes, signal = scaled[:count], max(scaled[count] @ scaled[count] - size, _LEAST_SIGNAL_SHARE * size)
    power = bumps.prior * signal / (bumps.prior @ (shapes * shapes).sum(axis=1))
    for turn in range(_ROUNDS + 1):
        covariance = (shapes.T * power) @ shapes
        covariance.flat[:: size + 1] += 1
        solved = blas.dtrsm(1.0, lapack.dpotrf(covariance.T, lower=True)[0], scaled.T, lower=True)
        fits = solved[:, count:].T @ solved[:, :count]
        if turn < _ROUNDS:
            # MacKay's update toward the weights of the highest marginal likelihood.
            power *= fits[0] ** 2 / np.maximum(np.einsum("ij,ij->j", solved, solved)[:count], 1e-300)
    return power * fits
