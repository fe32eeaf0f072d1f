"""The adaptive estimator: a trial is a scaled and shifted template in autoregressive noise.

The template, the noise and the spread of the shifts all come from earlier trials. docs/methods.md has the
formulas. Its constants, here and in `matching`, `prior` and `template`, trade following each trial against
following its noise. They were set on the marker shifts and the step of tests.benchmarks.accuracy.
"""

import math

import numpy as np

from streamer.analysis.estimation.anchor import Anchor
from streamer.analysis.estimation.base import Estimates, Estimator, Flags
from streamer.analysis.estimation.matching import (
    BEND,
    COLUMNS,
    GAIN,
    LEAST_PRESENCE,
    LOUDNESS,
    PRESENCE,
    SHIFT_MS,
    lags,
    make_patterns,
    match,
    match_scratch,
    read_out,
)
from streamer.analysis.estimation.prior import SHIFTS_MS, Prior
from streamer.analysis.estimation.subspace import Subspace
from streamer.analysis.estimation.template import HUGE_UV, LATENCY_MS, Template, interpolate
from streamer.analysis.growth import is_due
from streamer.analysis.loops import largest
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.analysis.signal.noise import add_products, noise_room, whitening_filters
from streamer.inputs import Floats
from streamer.results.measurement import Measurement
from streamer.settings import Settings

# Matching at a higher rate would cost more and find nothing new.
_MATCHING_HZ = 250.0
# The noise model spans a whole cycle of alpha, and follows the last few dozen trials.
_NOISE_SPAN_MS = 120.0
_NOISE_MEMORY_TRIALS = 32
# It and the template forget, so the filter made from them is renewed this often however large the count.
_RENEWAL_TRIALS = 8
# Later trials are aligned even before a detection, so that the template is sharp when it is first used.
_UNALIGNED_TRIALS = 6
_CLEAR_OF_NOISE = 2.0
# One wild trial enters the noise model with no more than this many times the usual power.
_MOST_LOUDNESS = 4.0
# For so few, the fallback's kernels would save under a millisecond a trial, and double the first start.
FEW_CHANNELS = 4


class Adaptive(Estimator):
    """Falls back to KLTM for a channel until a response is detected there and the template has a P100.

    A channel that is still without them at `--max-trials` has nothing to estimate, and is left as it is.
    """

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
        self._times_ms = self._coarse(grid.times_ms[None])
        size = grid.size // self._stride
        # The whitening filter uses up its length, which must not reach the response.
        n_taps = 1 + max(
            2, min(round(_NOISE_SPAN_MS / self._dt_ms), noise_room(grid) // self._stride, size // 4)
        )
        self._taps, self._products = np.zeros((n_channels, n_taps)), np.zeros((n_channels, n_taps, n_taps))
        self._n_white = size - n_taps + 1
        self._patterns = (
            np.zeros((n_channels, self._n_white)),
            np.zeros((n_channels, lags(self._dt_ms))),
            np.zeros((n_channels, len(SHIFTS_MS))),
        )
        self._scratch = match_scratch(self._n_white, self._dt_ms)
        self._count, self._max_trials = 0, settings.max_trials
        self._all, self._methods = np.ones(n_channels, dtype=np.bool_), ["adaptive"] * n_channels
        # Of the latest trial.
        self._fits, self._latencies_ms = np.ones((n_channels, len(COLUMNS))), np.full(n_channels, np.nan)
        self._likelihood, self._posterior = np.zeros((2, n_channels, len(SHIFTS_MS)))

    def estimate(self, epoch: Epoch, detected: Flags) -> Estimates:
        prior, template, fits = self._prior, self._template, self._fits
        use = self._all if self._count >= _UNALIGNED_TRIALS else detected
        model = self._taps, *self._patterns, use, prior.shifts, prior.presence, self._dt_ms
        match(self._coarse(epoch.broadband), *model, fits, self._likelihood, self._posterior, *self._scratch)
        waveforms, p100 = np.empty((len(fits), self._grid.n_post)), np.empty((len(fits), 4))
        shape = template.waves, template.peaks, self._anchor.places_ms, self._window_ms, self._grid.dt_ms
        self._latencies_ms = p100[:, 0]
        if not (n_unfitted := read_out(fits, detected, *shape, waveforms, p100)):
            return Estimates(waveforms, p100, self._methods)
        if n_unfitted == len(fits):
            return self._fall_back(epoch, detected)
        self._latencies_ms, unfitted = p100[:, 0].copy(), np.isnan(fits[:, SHIFT_MS]) | ~detected
        rest = Epoch(epoch.filtered[unfitted], epoch.broadband[unfitted])
        fallback = self._fall_back(rest, detected[unfitted])
        waveforms[unfitted], p100[unfitted] = fallback.waveforms, fallback.p100
        return Estimates(
            waveforms, p100, [fallback.methods[0] if flag else "adaptive" for flag in unfitted.tolist()]
        )

    def _fall_back(self, epoch: Epoch, detected: Flags) -> Estimates:
        """Nothing else backs such a peak, so it has to stand clear of its own trial's noise."""
        if self._count >= self._max_trials:
            waveforms = epoch.filtered[:, self._grid.n_pre :].copy()
            return Estimates(waveforms, np.full((len(waveforms), 4), np.nan), ["none"] * len(waveforms))
        estimates = self._fallback.estimate(epoch, detected)
        noise = epoch.filtered[:, : self._grid.n_pre if self._grid.has_baseline else None]
        with np.errstate(over="ignore", invalid="ignore"):
            # NumPy's `std` takes twice as long.
            noise = noise - noise.sum(axis=1, keepdims=True) / noise.shape[1]
            noise_uv = np.sqrt((noise * noise).sum(axis=1) / noise.shape[1])
        estimates.p100[~(estimates.p100[:, 1] > _CLEAR_OF_NOISE * noise_uv)] = np.nan
        return estimates

    def learn(self, epoch: Epoch, averages: list[Measurement]) -> None:
        template, prior, anchor, fits = self._template, self._prior, self._anchor, self._fits
        self._learn_noise(np.ascontiguousarray(epoch.broadband))
        # The weight is the presence before this trial: after it, it would favour trials that fit by chance.
        template.add(
            np.ascontiguousarray(epoch.filtered), self._posterior, prior.presence / fits[:, LOUDNESS]
        )
        self.absent = [
            i for i, each in enumerate(averages) if each.detected and fits[i, PRESENCE] < LEAST_PRESENCE
        ]
        anchor.add(self._posterior, self._latencies_ms)
        delays_ms = prior.update(self._likelihood, fits[:, PRESENCE])
        for channel, delay_ms in delays_ms.items():
            template.delay(channel, delay_ms)
            anchor.delay(channel, delay_ms)
        if delays_ms or is_due(self._count) or self._count % _RENEWAL_TRIALS == 0:
            self._renew_filter(averages)
        anchor.place(template.peaks[:, LATENCY_MS], prior.centre_ms, fits[:, BEND], averages)

    def _renew_filter(self, averages: list[Measurement]) -> None:
        template = self._template
        template.measure(self._prior.centre_ms, averages)
        self._taps = whitening_filters(self._products, self._n_white)
        after_ms = self._times_ms - template.peaks[:, LATENCY_MS, None]
        self._patterns = make_patterns(self._coarse(template.waves), after_ms, self._taps, self._dt_ms)

    def _learn_noise(self, trials: Floats) -> None:
        """Whole trials less their fit give three times the samples that the pre-stimulus windows do."""
        self._count += 1
        share, residuals = max(2 / (self._count + 1), 1 / _NOISE_MEMORY_TRIALS), np.zeros(trials.shape)
        for channel, fit in enumerate(self._fits.tolist()):
            trial, fitted = trials[channel], residuals[channel]
            if not largest(trial) < HUGE_UV:
                # Neither the noise model nor the template takes anything from it.
                self._fits[channel, LOUDNESS] = math.inf
                continue
            start = 0.0 if math.isnan(fit[SHIFT_MS]) else -fit[SHIFT_MS] / self._grid.dt_ms
            interpolate(fitted, fit[GAIN], self._template.waves[channel], start, 1.0)
            residual, scale = trial - fitted, math.sqrt(share / max(1.0, fit[LOUDNESS] / _MOST_LOUDNESS))
            residuals[channel] = scale * (residual - residual.sum() / len(residual))
        coarse = self._coarse(residuals)
        self._products *= 1 - share
        add_products(coarse, coarse.shape[1], self._products)

    def _coarse(self, waves: Floats) -> Floats:
        if self._stride == 1:
            return np.ascontiguousarray(waves)
        size = waves.shape[1] // self._stride
        with np.errstate(over="ignore", invalid="ignore"):
            return waves[:, : size * self._stride].reshape(len(waves), size, self._stride).mean(axis=2)
