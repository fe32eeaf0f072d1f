"""Draws of the clean wave behind a noisy average: a Gaussian process, in the cosines of the window.

With the average m and the variances N of its cosines, a prior covariance K gives the draws the mean
K (K + N)⁻¹ m and the covariance K (K + N)⁻¹ N. The constants were chosen on the parts `choose` and `patients`
of tests.benchmarks.stopping, whose parts `peaks` and `elsewhere` score them on other people and other noise.
"""

import numpy as np

from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.filters import cosine_basis
from streamer.inputs import Floats
from streamer.results.draws import DRAWS, STEP_MS
from streamer.settings import Settings, searches

_HIGHEST_HZ = 48.0
# The prior's parts, each with its share: sharp waves, slow waves, a tilt, and any other detail.
_SHARP_MS, _SLOW_MS = 16.0, 45.0
_SLOW_SHARE, _TILT_SHARE, _DETAIL_SHARE = 0.5, 0.1, 1e-3
# The waves fade in between these times, or that much sooner as a peak is sought before the second.
_FADE_MS = 30.0, 70.0
# This share of the prior's power goes where the wave proves large. The rest leaves room for a small peak.
_FOLLOWING_SHARE, _ENVELOPE_MS = 0.5, 20.0
# The prior has the average's power less the noise's, and at least this share of the noise's.
_LEAST_POWER = 0.1


class WaveModel:
    """One serves every condition and channel. Draws have a sample every STEP_MS, from the onset on."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        rows, frequencies_hz = cosine_basis(grid.n_post, grid.rate_hz)
        self.frequencies_hz: Floats = frequencies_hz[frequencies_hz < _HIGHEST_HZ]
        count, times_ms = len(self.frequencies_hz), np.arange(0, grid.times_ms[-1] + 1e-6, STEP_MS)
        self.to_spectrum = np.ascontiguousarray(rows[:count].T)
        self._turns = np.pi * np.arange(count) / grid.n_post
        self._dt_ms, self._heights = grid.dt_ms, rows[:count, 0] / np.cos(self._turns / 2)
        self._cosines = np.ascontiguousarray(self.cosines_at(times_ms).T)
        self._from_times = np.linalg.pinv(self._cosines).T

        sooner_ms = max(_FADE_MS[1] - min(each.window_ms[0] for each in searches(settings)), 0.0)
        fade, apart_ms = np.interp(times_ms + sooner_ms, _FADE_MS, (0, 1)), times_ms[:, None] - times_ms
        waves = _bell(apart_ms / _SHARP_MS) + _SLOW_SHARE * _bell(apart_ms / _SLOW_MS)
        tilt = 1 + np.outer(times_ms, times_ms) / times_ms[-1] ** 2
        self._prior = np.outer(fade, fade) * waves + _TILT_SHARE * tilt + _DETAIL_SHARE * np.eye(len(fade))
        self._even_prior = self._from_times @ self._prior @ self._from_times.T
        self._smoothing = _bell(apart_ms / _ENVELOPE_MS)
        self._smoothing /= self._smoothing.sum(axis=1, keepdims=True)

        # One fixed table makes results repeatable. It has no mean, and no correlation that can be avoided.
        normals = np.random.default_rng(0).normal(size=(DRAWS // 2, count))
        left, _, right = np.linalg.svd(normals, full_matrices=False)
        half = np.sqrt(max(normals.shape)) * left @ right
        self._normals = np.vstack([half, -half])

    def draws(self, mean: Floats, noise: Floats) -> Floats:
        """DRAWS clean waves that may have given an average. They are zero if it is flat, or overflows."""
        with np.errstate(over="ignore"):
            power = float(mean @ mean + noise.sum())
        if not 1e-200 < power < 1e200:
            return np.zeros((DRAWS, self._cosines.shape[1]))
        noise = noise + 1e-9 * power
        middle, covariance = _posterior(self._even_prior, mean, noise)
        variances = ((covariance @ self._cosines) * self._cosines).sum(axis=0)
        envelope = self._smoothing @ ((middle @ self._cosines) ** 2 + variances)
        shaping = self._from_times * np.sqrt(1 + _FOLLOWING_SHARE * (envelope / envelope.mean() - 1))
        middle, covariance = _posterior(shaping @ self._prior @ shaping.T, mean, noise)
        root = np.linalg.cholesky(covariance + np.diag(1e-6 * noise))
        return middle @ self._cosines + self._normals @ (root.T @ self._cosines)

    def repeats(self, mean: Floats, noise: Floats) -> Floats:
        """The average's spectrum with other noise of its own size, for each draw. No prior shrinks these."""
        return mean + self._normals * np.sqrt(noise)

    def cosines_at(self, times_ms: Floats) -> Floats:
        """What takes a spectrum to its wave's value at each time, along a further axis."""
        return self._heights * np.cos(self._turns * (times_ms[..., None] / self._dt_ms + 0.5))


def _bell(distance: Floats) -> Floats:
    return np.exp(-0.5 * distance**2)


def _posterior(shape: Floats, mean: Floats, noise: Floats) -> tuple[Floats, Floats]:
    prior = shape * (max(mean @ mean - noise.sum(), _LEAST_POWER * noise.sum()) / np.trace(shape))
    gain = np.linalg.solve(prior + np.diag(noise), prior).T
    return gain @ mean, gain * noise
