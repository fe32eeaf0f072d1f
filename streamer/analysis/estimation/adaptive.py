"""The adaptive estimator: a trial is a scaled and shifted template in autoregressive noise.

The template, the noise and the spread of the shifts all come from earlier trials. docs/methods.md has the
formulas. Its constants, here and in `matching`, `prior` and `template`, trade following each trial against
following its noise. They were set on the marker shifts and the step of tests.benchmarks.accuracy.
"""

import numpy as np

from streamer.analysis.estimation.anchor import Anchor
from streamer.analysis.estimation.base import Estimates, Estimator, Flags
from streamer.analysis.estimation.matching import LOUDNESS, PRESENCE, SHIFT_MS, make_patterns, match, read_out
from streamer.analysis.estimation.prior import SHIFTS_MS, Prior
from streamer.analysis.estimation.subspace import Subspace
from streamer.analysis.estimation.template import HUGE_UV, LATENCY_MS, Template, delayed
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.analysis.signal.noise import noise_room, refit
from streamer.inputs import Floats
from streamer.messages import AverageChannel
from streamer.settings import Settings

# Matching at a higher rate would cost more and find nothing new.
_MATCHING_HZ = 250.0
# The noise model spans a whole cycle of alpha, and follows the last few dozen trials.
_NOISE_SPAN_MS = 120.0
_NOISE_MEMORY_TRIALS = 32
# One wild trial enters the noise model with no more than this many times the usual power.
_MOST_LOUDNESS = 4.0
# Later trials are aligned even before a detection, so that the template is sharp when it is first used.
_UNALIGNED_TRIALS = 6
_CLEAR_OF_NOISE = 2.0
# For so few, the fallback's kernels would save under a millisecond a trial, and double the first start.
FEW_CHANNELS = 4
_NO_SHIFT = 1.0 * (SHIFTS_MS == 0)


class Adaptive(Estimator):
    """Falls back to KLTM for a channel until a response is detected there and the template has a P100."""

    def __init__(self, settings: Settings, grid: Grid, n_channels: int, order: int) -> None:
        self._fallback = (
            Subspace(settings, grid, "kltm", order, compiled=n_channels > FEW_CHANNELS)
            if grid.has_baseline
            else Estimator(settings, grid)
        )
        super().__init__(settings, grid)
        self._template, self._prior = Template(settings, grid, n_channels), Prior(n_channels)
        self._anchor = Anchor(n_channels)
        self._stride = max(1, int(grid.rate_hz / _MATCHING_HZ))
        self._dt_ms = self._stride * grid.dt_ms
        self._t0_ms = ((self._stride - 1) / 2 - grid.n_pre) * grid.dt_ms
        size = grid.size // self._stride
        # The whitening filter uses up its length, which must not reach the response.
        n_taps = 1 + max(
            2, min(round(_NOISE_SPAN_MS / self._dt_ms), noise_room(grid) // self._stride, size // 4)
        )
        self._taps, self._products = np.zeros((n_channels, n_taps)), np.zeros((n_channels, n_taps, n_taps))
        self._patterns = np.zeros((n_channels, size - n_taps + 1))
        self._count = 0

    def estimate(self, epoch: Epoch, detected: Flags) -> Estimates:
        prior = self._prior
        use = detected | (self._count >= _UNALIGNED_TRIALS)
        trials = self._coarse(epoch.wide)
        fits, likelihood = match(
            trials, self._taps, self._patterns, use, prior.shifts, prior.presence, self._dt_ms
        )
        template, anchor = self._template, self._anchor
        moves, p100 = read_out(fits, template.peaks, anchor.latencies_ms, anchor.reaches_ms, *self._window_ms)
        self._latest = fits, likelihood, moves, p100, detected
        waveforms = delayed(template.waves, moves[0], moves[2], self._grid.dt_ms, self._grid.n_pre)
        unfitted = np.isnan(fits[:, SHIFT_MS]) | ~detected
        falls_back = unfitted.tolist()
        if any(falls_back):
            fallback = self._fallback.estimate(
                Epoch(epoch.filtered * unfitted[:, None], epoch.wide), detected
            )
            # Nothing else backs such a peak, so it has to stand clear of its own trial's noise.
            with np.errstate(over="ignore", invalid="ignore"):
                noise_uv = epoch.filtered[:, : self._grid.n_pre if self._grid.has_baseline else None].std(
                    axis=1
                )
            fallback.p100[~(fallback.p100[:, 1] > _CLEAR_OF_NOISE * noise_uv)] = np.nan
            if all(falls_back):
                return fallback
            waveforms[unfitted], p100[unfitted] = fallback.waveforms[unfitted], fallback.p100[unfitted]
        return Estimates(
            waveforms, p100, [fallback.methods[0] if flag else "adaptive" for flag in falls_back]
        )

    def learn(self, epoch: Epoch, averages: list[AverageChannel]) -> None:
        template, prior, anchor = self._template, self._prior, self._anchor
        fits, likelihood, moves, p100, detected = self._latest
        fitted = delayed(template.waves, moves[0], moves[1], self._grid.dt_ms, 0)
        sound = np.abs(epoch.wide).max(axis=1) < HUGE_UV
        loudness = np.where(sound, fits[:, LOUDNESS], np.inf)
        self._learn_noise(np.where(sound[:, None], epoch.wide - fitted, 0.0), loudness)

        posterior = prior.shifts * likelihood
        posterior /= posterior.sum(axis=1, keepdims=True)
        posterior[np.isnan(fits[:, SHIFT_MS])] = _NO_SHIFT
        # The weight is the presence before this trial: after it, it would favour trials that fit by chance.
        template.add(np.ascontiguousarray(epoch.filtered), posterior, prior.presence / loudness)
        anchor.add(posterior, np.where(detected & np.isfinite(fits[:, SHIFT_MS]), p100[:, 0], np.nan))
        for channel, delay_ms in prior.update(likelihood, fits[:, PRESENCE]).items():
            template.delay(channel, delay_ms)
            anchor.delay(channel, delay_ms)
        template.measure(prior.centre_ms)
        anchor.place(template.peaks[:, LATENCY_MS], prior.centre_ms, averages)
        waves = self._coarse(template.waves)
        self._patterns = make_patterns(waves, template.peaks, self._taps, self._t0_ms, self._dt_ms)

    def _learn_noise(self, residuals: Floats, loudness: Floats) -> None:
        """Whole trials less their fit give three times the samples that the pre-stimulus windows do."""
        self._count += 1
        share = max(2 / (self._count + 1), 1 / _NOISE_MEMORY_TRIALS)
        residuals = self._coarse(residuals)
        residuals -= np.add.reduce(residuals, 1, keepdims=True) / residuals.shape[1]
        residuals *= np.sqrt(share * np.minimum(1.0, _MOST_LOUDNESS / loudness))[:, None]
        self._products *= 1 - share
        refit(residuals, residuals.shape[1], self._products, self._patterns.shape[1], self._taps)

    def _coarse(self, waves: Floats) -> Floats:
        if self._stride == 1:
            return np.ascontiguousarray(waves)
        size = waves.shape[1] // self._stride
        with np.errstate(over="ignore", invalid="ignore"):
            return waves[:, : size * self._stride].reshape(len(waves), size, self._stride).mean(axis=2)
