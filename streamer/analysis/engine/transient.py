"""Transient mode: one trial for each stimulus, estimated, averaged and judged."""

import math
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from streamer.analysis.averaging.means import Means
from streamer.analysis.averaging.moments import signal_to_noise
from streamer.analysis.averaging.subspace import GaussianBasis
from streamer.analysis.averaging.transient import TransientAverage
from streamer.analysis.checks.trials import TrialChecks
from streamer.analysis.checks.watch import Watch
from streamer.analysis.decision.absence import Absence
from streamer.analysis.decision.course import ChangePoint, Course
from streamer.analysis.decision.difference_wave import Term, difference_wave
from streamer.analysis.decision.levels import Levels
from streamer.analysis.decision.stopping import Outcome, Rule, in_doubt, trials_to_detect, undetected
from streamer.analysis.decision.transient import Measurer
from streamer.analysis.decision.wave_model import WaveModel
from streamer.analysis.engine.average_message import decision, describe
from streamer.analysis.engine.changes import Changes
from streamer.analysis.engine.event_rules import loose
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.engine.status import StatusReporter
from streamer.analysis.estimation.adaptive import Adaptive
from streamer.analysis.estimation.base import Estimator, Flags
from streamer.analysis.estimation.cosines import Cosines
from streamer.analysis.estimation.learner import Learner
from streamer.analysis.estimation.methods import make_estimator
from streamer.analysis.estimation.mixer import Mixer
from streamer.analysis.estimation.trial_model import FEWEST_TRIALS
from streamer.analysis.refusal import Refusal, Waiting
from streamer.analysis.rounding import decibels, listed, peak
from streamer.analysis.signal.eeg import EegStream
from streamer.analysis.signal.epochs import Epoch
from streamer.analysis.signal.head_start import TAIL_S
from streamer.analysis.signal.windows import TransientWindow
from streamer.analysis.timing.stimulus import Pending, Stimulus
from streamer.messages import Average, DifferenceWave, TrialChannel, Verdict
from streamer.results.filing import eyes_and_stimuli
from streamer.results.measurement import Measurement
from streamer.results.measures.levels import MIXED, OF_SIZES
from streamer.results.problems import PROBLEMS
from streamer.settings import Settings, main_peak, named_means, named_peaks

# A response lasts this long, which allows four reversals a second. Two labels this close mark one stimulus.
_RESPONSE_S, _SAME_S = 0.23, 0.11
# About how many numbers it takes to describe a VEP.
_DIMENSIONS = 6


@dataclass(slots=True)
class _Condition:
    learner: Learner
    estimator: Estimator
    average: TransientAverage
    measurer: Measurer
    rules: list[Rule]
    course: Course
    changes: Changes
    levels: Levels
    means: Means | None
    checks: TrialChecks
    # Those of the whole set-up that its trials have been through.
    problems: list[str] = field(default_factory=list)
    first_s: float | None = None
    # The change that the latest trial showed.
    point: ChangePoint | None = None
    stimuli: int = 0
    # Whether a problem of the set-up may be passing for its response.
    is_void: bool = False
    verdict: Verdict | None = None


class TransientMode:
    """The conditions of one series. The constructor raises UserError if the settings do not fit."""

    def __init__(
        self, settings: Settings, eeg: EegStream, log: MessageLog, pending: Pending, status: StatusReporter
    ) -> None:
        self._window = TransientWindow(settings, eeg.rate_hz)
        self.dt_ms, self.before_s = self._window.dt_ms, self._window.before_s
        self._settings, self._log, self._pending, self._status = settings, log, pending, status
        self._names, self._deciding = eeg.derivation.published, eeg.derivation.published_deciding
        self._derivation, self._cosines = eeg.derivation, Cosines(settings, self._window.grid)
        self._basis = GaussianBasis(settings, self._window.grid, self._window.matrix)
        self._model = WaveModel(settings, self._window.grid)
        status.difference_wave = self._difference_wave
        self._further = named_peaks(settings)
        self._conditions: dict[str, _Condition] = {}
        self._latest: Stimulus | None = None
        self._absence = Absence(self._window.grid, self._window.matrix, self._basis, main_peak(settings))
        self._rehearse(eeg.rate_hz)

    def add(self, stimulus: Stimulus, eeg: EegStream) -> None:
        if stimulus.condition not in self._conditions:
            self._conditions[stimulus.condition] = self._new_condition(stimulus.condition, stimulus.label)
        self._pending.add(stimulus, self._process(stimulus, eeg))

    def withdraw(self, stimulus: Stimulus) -> None:
        """Of one whose samples have not come."""
        self._pending.withdraw(stimulus)
        self._conditions[stimulus.condition].stimuli += 1

    def other_marker(self, time_s: float) -> None:
        """A marker that is no stimulus means nothing here."""

    def stimulus_failed(self, time_s: float) -> None:
        """The trials whose windows reach that time will be refused."""
        for stimulus in self._pending.stimuli():
            stimulus.dropped_frame |= stimulus.time_s <= time_s < stimulus.time_s + self._window.after_s

    def interrupt(self, action: str, eeg: EegStream) -> None:
        """Each stimulus carries its own label and pause. A subject looks away before the operator says so."""
        for stimulus in self._pending.stimuli() if action == "attend" else ():
            stimulus.withheld = stimulus.withheld or self._status.withheld
        for condition in self._conditions.values() if action == "baseline" else ():
            condition.course.renew_baseline()
            condition.changes.end()

    def review(self) -> None:
        """Measure again what the news about the set-up bears on."""
        for name, before in list(self._log.measurements.items()):
            condition = self._conditions[name]
            condition.measurer.is_upright = self._status.polarity == "confirmed"
            if "inverted" in before.doubts or set(self._status.problems) - set(condition.problems):
                measurements = condition.measurer.measure_again(condition.average, name, before.label)
                measurements = self._checked(condition, measurements)
                self._log.send(self._average(condition, measurements))
                self._decide(condition, measurements[self._deciding])

    def _new_condition(self, name: str, label: str | None) -> _Condition:
        settings, grid, limits = self._settings, self._window.grid, self._status.filing.limits
        _, stimulus = eyes_and_stimuli({name: label}, settings.event)[name]
        limits_ms = [limits.latency(stimulus, settings.main_peak, channel, name) for channel in self._names]
        mixer = Mixer(self._derivation) if settings.combine else None
        learner, count = (
            Learner(self._cosines, self._deciding, mixer, settings.baseline_trials),
            len(self._names),
        )
        is_adaptive = settings.method == "adaptive"
        return _Condition(
            learner,
            Adaptive(settings, grid, count, learner)
            if is_adaptive
            else make_estimator(settings, grid, count),
            TransientAverage(grid, self._basis, self._names, self._log.as_waves),
            Measurer(settings, grid, self._model, self._names, self._deciding, self._derivation.lateral),
            [Rule(settings, each) for each in limits_ms],
            course := Course(settings, learner),
            Changes(name, course, self._log, self._status),
            Levels(settings.levels, learner),
            Means(sought, grid) if (sought := named_means(settings)) else None,
            TrialChecks(settings, grid, self._model.to_spectrum, self._deciding),
        )

    def _rehearse(self, rate_hz: float) -> None:
        """A few trials at full size, so that the first real ones find everything ready."""
        condition, random = self._new_condition("", None), np.random.default_rng(0)
        first, last = self._window.samples(0.5, 1 / rate_hz)
        for count in range(FEWEST_TRIALS + 1):
            waves = random.normal(size=(len(self._derivation.names), last - first + 1))
            epoch = condition.learner.join(self._window.cut(waves, 0.5 - first, 1 / rate_hz))
            self._estimate(condition, epoch, np.full(len(self._names), count > 0))
            condition.learner.add(is_detected=True, is_steady=True)

    def _process(self, stimulus: Stimulus, eeg: EegStream) -> Waiting[None]:
        """The way of one trial. It yields while its samples have not arrived."""
        window, condition, epoch = self._window, self._conditions[stimulus.condition], None
        try:
            if stimulus.withheld:
                raise stimulus.withheld.again()
            self._note_neighbour(stimulus)
            line, onset = yield from eeg.onsets.locate(stimulus, window)  # timing
            # Blinks are sought while the window's last samples are on their way.
            first, last = window.samples(onset, line.period_s)
            yield from eeg.timeline.wait_for(ahead := last - round(TAIL_S * eeg.rate_hz))
            look = self._watch.before(ahead)
            blink = look.blinks and look.blinks.refusal(eeg.timeline, first, ahead)
            epoch = yield from eeg.epoch_ahead(window, line, onset)  # derivation, window and filters
            epoch = eeg.without_drift(epoch, window, line, onset) if window.holds_drift else epoch
            if stimulus.withheld:
                raise stimulus.withheld.again()
            if stimulus.dropped_frame:
                raise Refusal("dropped_frame", "The display failed during the trial.")
            eeg.screening.check_swing(epoch)  # screening
            if blink:
                raise blink
        except Refusal as refusal:
            raws = self._log.as_waves(epoch.filtered[:, window.grid.n_pre :]) if epoch else []
            self._log.refused(stimulus, refusal, self.dt_ms, zip(self._names, raws, strict=False))
            condition.changes.after_stimulus(refused=not stimulus.withheld)
        else:
            epoch = condition.learner.join(epoch)
            condition.levels.expect(stimulus.level)
            channels = self._estimate(condition, epoch, condition.measurer.test.detected)  # estimation
            self._publish(stimulus, condition, channels)
            condition.average.add(epoch, condition.stimuli)  # averaging
            condition.checks.add(epoch, condition.stimuli, look.background)
            measurements = self._measure(stimulus, condition, epoch)  # measurement
            self._log.send(self._average(condition, measurements))
            self._decide(condition, measurements[self._deciding])  # decision
            condition.changes.after_trial(condition.point)
            condition.estimator.learn(epoch, measurements)
        condition.stimuli += 1

    def _publish(self, stimulus: Stimulus, condition: _Condition, channels: list[TrialChannel]) -> None:
        own, size, shift = channels[self._deciding], None, None
        if own.detected and condition.learner.model:
            size = condition.learner.size()
            shift = condition.estimator.shift() if self._is_backed(condition, self._deciding) else None
        self._log.trial(stimulus, self.dt_ms, channels, own.method, size=size, shift=shift)

    def _is_backed(self, condition: _Condition, index: int) -> bool:
        """Whether the latest trial may have a peak in this channel."""
        if index in condition.estimator.absent or condition.is_void:
            return False
        if condition.course.is_gone:
            return index != self._deciding and condition.estimator.lasts(index)
        return True

    def _measure(self, stimulus: Stimulus, condition: _Condition, epoch: Epoch) -> list[Measurement]:
        """Of each channel. The deciding one's is held against its baseline, and gives the findings."""
        measurer, index = condition.measurer, self._deciding
        measurer.slack_ms = max(measurer.slack_ms, stimulus.slack_ms)
        measurer.is_upright = self._status.polarity == "confirmed"
        if condition.means:
            condition.means.add(epoch.filtered)
        measurements = measurer.measure(
            epoch, condition.average, condition.learner.evidence(), stimulus.condition, stimulus.label
        )
        own = measurements[index]
        if condition.first_s is None:
            condition.first_s = stimulus.time_s
        is_any_detected, had_curve = bool(measurer.test.detected.any()), condition.levels.is_curve
        condition.levels.add(stimulus.level, is_detected=is_any_detected)
        if not condition.levels.is_curve:
            latency_ms = own.main.latency_ms if own.main and own.detected else None
            since_s = stimulus.time_s - condition.first_s
            condition.point = condition.course.add(since_s, own.detected, is_any_detected, latency_ms)
        elif not had_curve:
            # Its size is now meant to vary, and what was decided at one level is not the answer.
            condition.course.stop()
            condition.changes.end()
            condition.point = condition.verdict = None
        return self._checked(condition, measurements)

    def _checked(self, condition: _Condition, measurements: list[Measurement]) -> list[Measurement]:
        """With the problems of the set-up first among their doubts, where those can explain what is seen."""
        index, own = self._deciding, measurements[self._deciding]
        if condition.levels.is_curve:
            measurements = [
                replace(each, doubts=[*(code for code in each.doubts if code in OF_SIZES), MIXED])
                if each.detected
                else each
                for each in measurements
            ]
            own = replace(measurements[index], level_curve=condition.levels.curve(is_detected=own.detected))
        measurements[index] = replace(own, parts=condition.course.parts())
        condition.problems = list(dict.fromkeys(condition.problems + self._status.problems))
        found = condition.problems + condition.checks.problems(
            own, condition.average, condition.measurer.spectra
        )
        of_peak = [code for code in found if PROBLEMS[code].voids_peak]
        condition.is_void = bool(of_peak)
        if not found:
            return measurements
        return [
            replace(each, doubts=[*(of_peak if each.detected else found), *each.doubts])
            for each in measurements
        ]

    def _average(self, condition: _Condition, measurements: list[Measurement]) -> Average:
        average, settings, grid = condition.average, self._settings, self._window.grid
        channels, own = average.channels(), measurements[self._deciding]
        condition.measurer.test.mark(channels)
        for index, (channel, measured, rule) in enumerate(
            zip(channels, measurements, condition.rules, strict=True)
        ):
            subspace_peaks = condition.measurer.peaks(index, average.estimate[index, grid.n_pre :])
            describe(channel, measured, subspace_peaks, rule.standing(measured))
            snr = signal_to_noise(average.rho_steady[0][index], own.k)
            if measured.detected:
                channel.snr_db, channel.trials_needed = decibels(snr), rule.trials_needed(measured)
            else:
                channel.trials_needed = trials_to_detect(
                    settings, own.k, snr * grid.n_post / _DIMENSIONS, _DIMENSIONS
                )
        if condition.learner.mixer:
            condition.learner.mixer.describe(channels[-1])
        if condition.means:
            for channel, means in zip(channels, condition.means.latest, strict=True):
                channel.means = means
        return Average(
            condition=own.condition,
            label=own.label,
            k=own.k,
            t0_ms=-grid.n_pre * self.dt_ms,
            dt_ms=self.dt_ms,
            decide_channel=own.channel,
            main_peak=own.main_peak,
            max_trials=settings.max_trials,
            lateral=own.lateral,
            lateral_named=settings.lateral is not None,
            channels=channels,
            trend=condition.course.trend,
            parts=own.parts,
            level_curve=own.level_curve,
            next_level=condition.levels.next_level(is_detected=own.detected),
        )

    def _decide(self, condition: _Condition, measured: Measurement) -> None:
        index, name = self._deciding, measured.condition
        rule, before = condition.rules[index], self._log.measurements.get(name)
        self._log.measurements[name] = measured
        advice = rule.warning(measured)
        self._status.warn(
            f"doubt:{name}", advice and f"The {measured.main_peak} of {name!r} is in doubt: {advice}"
        )
        if outcome := self._outcome(condition, measured):
            condition.verdict, p_value = outcome.verdict, float(condition.measurer.test.p_values[index])
            self._log.send(decision(measured, outcome, p_value, rule.standing(measured)))
            self._status.send()
        elif condition.verdict:
            # What was decided may have ceased to hold, and no view should go on showing it.
            assert before
            if (rule.standing(before), before.doubts) != (rule.standing(measured), measured.doubts):
                self._status.send()

    def _outcome(self, condition: _Condition, measured: Measurement) -> Outcome | None:
        """The first verdict, or the one that takes an answer back when a problem comes to light."""
        settings, is_last = self._settings, measured.k >= self._settings.max_trials
        if condition.verdict in ("converged", "no_response") and condition.is_void:
            if measured.detected:
                return in_doubt(measured)
            return undetected(settings, measured.main_peak, measured.doubts, math.inf)
        if condition.verdict or (self._watch.eyes.votes.is_suspect and not is_last):
            return None
        largest_uv = math.inf
        if not measured.detected and measured.k > 2 and (settings.smallest_uv or is_last):
            largest_uv = self._absence.largest_uv(
                condition.average.subspace, self._deciding, is_last_look=is_last
            )
            largest_uv /= condition.levels.share_at_highest
        return condition.rules[self._deciding].verdict(measured, largest_uv)

    def _difference_wave(self) -> DifferenceWave | None:
        terms, index, discarded = [], self._deciding, self._status.filing.discarded
        filed = [
            name for name in self._conditions if name in self._log.measurements and name not in discarded
        ]
        for wanted in self._settings.difference_wave or ():
            if not (names := [name for name in filed if loose(name) == loose(wanted)]):
                return None
            name = wanted if wanted in names else names[0]
            own = self._conditions[name]
            means = own.means.latest[index] if own.means else {}
            terms.append(Term(name, own.average.filtered, own.measurer.spectra, means))
        if not terms:
            return None
        return difference_wave(
            terms[0], terms[1], self._names[index], index, self._settings, self._window.grid, self._model
        )

    @property
    def _watch(self) -> Watch:
        assert self._status.watch
        return self._status.watch

    def _note_neighbour(self, stimulus: Stimulus) -> None:
        """Count the trials whose P100 has the response to another stimulus on top of it."""
        before, self._latest = self._latest, stimulus
        if before is None or not 0 < (gap_s := stimulus.time_s - before.time_s) < _RESPONSE_S:
            return
        if before.condition == stimulus.condition or gap_s > _SAME_S:
            self._conditions[stimulus.condition].measurer.overlapped += 1

    def _estimate(self, condition: _Condition, epoch: Epoch, detected: Flags) -> list[TrialChannel]:
        waveforms, p100, methods = found = condition.estimator.estimate(epoch, detected)
        waves = self._log.as_waves(np.concatenate((epoch.filtered[:, self._window.grid.n_pre :], waveforms)))
        raws, estimates, peaks = waves[: len(methods)], waves[len(methods) :], map(peak, listed(p100))
        channels = list(map(TrialChannel, self._names, raws, estimates, peaks, methods, detected.tolist()))
        for further in self._further:
            for channel, row in zip(
                channels, listed(condition.estimator.further(found, further)), strict=True
            ):
                channel.peaks[further.name] = peak(row)
        for channel, means_uv in zip(
            channels, condition.means.of(epoch.filtered) if condition.means else (), strict=False
        ):
            channel.means_uv = means_uv
        for index, channel in enumerate(channels):
            if not self._is_backed(condition, index):
                channel.p100, channel.peaks = None, dict.fromkeys(channel.peaks)
        return channels
