"""The adaptive estimator: the model's template, at the trial's own size and at its likely shift.

A match says how far a trial lies from the others. The average's peaks say where they all lie.
"""

import math

import numpy as np

from streamer.analysis.estimation import matching, prior
from streamer.analysis.estimation.base import Estimates, Estimator, Flags
from streamer.analysis.estimation.cosines import SHIFTS_MS
from streamer.analysis.estimation.learner import Learner
from streamer.analysis.estimation.matching import CREST_MS, HEIGHT_UV, IS_BACKED, LATENCY_MS, REACH, SHIFT_MS
from streamer.analysis.estimation.methods import make_estimator
from streamer.analysis.rounding import listed
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats
from streamer.messages import Interval
from streamer.results.measurement import Measurement
from streamer.settings import NamedPeak, Settings, searches

_CLEAR_OF_NOISE = 2.0
# Once the latest trials lie this far from the template, the average holds two latencies, and tells neither.
_MOVED_MS = 6.0
# The template's crest lies within this of the average's peak.
_SAME_WAVE_MS = 24.0
# The average's interval allows for stopping on it. This share of it is a plain 95% one.
_SHARE, _UNTIMED_MS = 0.7, 65.0
# A channel's response lasts while about so many of its latest trials have this mean size.
_RECENT_TRIALS, _LASTING_SIZE = 16, 0.5
# A trial has no field for a doubt, so it gets no main peak while the average's may be a later wave.
_LATER_WAVE = frozenset({"earlier_peak", "inverted"})


class Adaptive(Estimator):
    """Falls back to KLTM for a channel until a response is detected there.

    A channel that is still without one at `--max-trials` has nothing to estimate, and is left as it is.
    """

    def __init__(self, settings: Settings, grid: Grid, n_channels: int, learner: Learner) -> None:
        super().__init__(settings, grid)
        self._fallback = make_estimator(settings, grid, n_channels)
        self._learner, groups = learner, 1 if learner.mixer else n_channels
        self._prior, self._baselines = prior.Prior(groups), 0
        self._count, self._max_trials, self._methods = 0, settings.max_trials, ["adaptive"] * n_channels
        self._p100 = searches(settings)[0]
        self._places = {
            each: np.full((n_channels, len(matching.PLACE)), np.nan) for each in searches(settings)
        }
        self._fits = np.zeros((groups, len(matching.COLUMNS)))
        self._likelihoods = np.ones_like(self._prior.shifts)
        self._is_matched, self._recent_sizes = False, np.ones(groups)
        # Of each group: where the latest trials lie, if they have moved; where new baselines have put the
        # template; and the sum of all trials' shifts from the first template.
        self._centres_ms, self._offsets_ms, self._totals_ms = np.zeros((3, groups))

    def estimate(self, epoch: Epoch, detected: Flags) -> Estimates:
        learner, model, fits = self._learner, self._learner.model, self._fits
        is_ready = detected.tolist()
        if learner.mixer:
            is_ready = [is_ready[-1] or is_ready[learner.mixer.mixing.deciding]]
        self._is_matched, self.absent = bool(model and any(is_ready)), []
        if model is None or not self._is_matched:
            return self._fall_back(epoch, detected)
        curves, errors = learner.looks[:, : len(SHIFTS_MS)].copy(), model.errors * learner.loudness
        centres_ms = np.full(len(fits), learner.expected_ms) if learner.expected_ms else self._centres_ms
        matching.match(curves, errors, self._prior.shifts, centres_ms, fits, self._likelihoods)
        waveforms, p100 = self._read_out(self._p100, model.waves)
        self.absent = [
            i for i, is_backed in enumerate(fits[:, IS_BACKED].tolist()) if is_ready[i] and not is_backed
        ]
        if learner.mixer and self.absent:
            self.absent = list(range(len(detected)))
        if all(is_ready):
            return Estimates(waveforms, p100, self._methods)
        others = ~detected
        fallback = self._fall_back(Epoch(epoch.filtered[others], epoch.broadband[others]), detected[others])
        waveforms[others], p100[others] = fallback.waveforms, fallback.p100
        return Estimates(waveforms, p100, ["adaptive" if flag else fallback.methods[0] for flag in is_ready])

    def further(self, estimates: Estimates, sought: NamedPeak) -> Floats:
        found, model = super().further(estimates, sought), self._learner.model
        if model and self._is_matched:
            rows = [method == "adaptive" for method in estimates.methods]
            found[rows] = self._read_out(sought, model.waves)[1][rows]
        return found

    def lasts(self, channel: int) -> bool:
        """Channels that are mixed share one size, so none has its own."""
        return not self._learner.mixer and self._recent_sizes.item(channel) > _LASTING_SIZE

    def shift(self) -> tuple[float, Interval] | None:
        low_ms, shift_ms, high_ms = listed(self._fits[self._learner.group, : matching.SIZE])
        return (shift_ms, (low_ms, high_ms)) if self._is_matched else None

    def _read_out(self, sought: NamedPeak, waves: Floats) -> tuple[Floats, Floats]:
        grid, places = self._grid, self._places[sought]
        waveforms, peaks = np.empty((len(waves), grid.n_post)), np.empty((len(waves), 4))
        matching.read_out(self._fits, waves, places, sought.window_ms, grid.dt_ms, waveforms, peaks)
        return waveforms, peaks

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
        """The learner has taken the trial in already."""
        self._count += 1
        if self._is_matched:
            self._prior.update(self._likelihoods)
            self._totals_ms += self._fits[:, SHIFT_MS] + self._offsets_ms
            self._recent_sizes += (self._fits[:, matching.SIZE] - self._recent_sizes) / _RECENT_TRIALS
        if self._baselines != self._learner.baselines:
            # A later baseline's template lies where its trials do.
            if self._baselines:
                self._offsets_ms += self._prior.centre_ms
                for places in self._places.values():
                    places[:, LATENCY_MS] += self._prior.centre_ms
                self._prior = prior.Prior(len(self._fits))
            self._baselines = self._learner.baselines
        self._centres_ms = np.where(np.abs(self._prior.centre_ms) > _MOVED_MS, self._prior.centre_ms, 0.0)
        if self._learner.model:
            for sought in self._places:
                self._place(sought, self._learner.model.waves, averages)

    def _place(self, sought: NamedPeak, waves: Floats, averages: list[Measurement]) -> None:
        groups, dt_ms, t0_ms = len(self._fits), self._grid.dt_ms, self._grid.times_ms.item(0)
        have_moved = (np.abs(self._prior.centre_ms + self._offsets_ms) > _MOVED_MS).tolist()
        to_template_ms = (self._offsets_ms - self._totals_ms / self._count).tolist()
        for channel, (place, average) in enumerate(zip(self._places[sought], averages, strict=True)):
            peak, group = average.peaks.get(sought.name), min(channel, groups - 1)
            if math.isnan(place[LATENCY_MS]) or not have_moved[group]:
                is_in_doubt = sought.name == average.main_peak and _LATER_WAVE.intersection(average.doubts)
                if peak is None or not average.detected or is_in_doubt:
                    place[LATENCY_MS] = math.nan
                    continue
                low_ms, high_ms = peak.interval_ms or (-_UNTIMED_MS, _UNTIMED_MS)
                place[LATENCY_MS] = peak.latency_ms + to_template_ms[group]
                place[REACH] = _SHARE * (high_ms - low_ms) / 2
            near_ms = place[LATENCY_MS] - _SAME_WAVE_MS, place[LATENCY_MS] + _SAME_WAVE_MS
            crest = find_peak(waves[channel], t0_ms, dt_ms, *near_ms, float(sought.sign))
            place[CREST_MS], place[HEIGHT_UV] = crest
