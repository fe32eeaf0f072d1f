"""Transient mode: one trial for each stimulus, estimated, averaged and judged."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from streamer.analysis.averaging.subspace import Bumps
from streamer.analysis.averaging.transient import TransientAverage
from streamer.analysis.decision import stopping
from streamer.analysis.decision.transient import TransientFindings
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.estimation.base import Estimator
from streamer.analysis.estimation.methods import make_estimator
from streamer.analysis.refusal import Refusal, Waiting, Warn
from streamer.analysis.rounding import listed, peak
from streamer.analysis.signal.eeg import EegStream
from streamer.analysis.signal.epochs import Epoch
from streamer.analysis.signal.peaks import find_peaks
from streamer.analysis.signal.windows import TransientWindow
from streamer.analysis.timing.stimulus import Pending, Stimulus
from streamer.messages import Average, AverageChannel, TrialChannel
from streamer.settings import Settings, named_peaks

PAUSED = Refusal("paused", "The session was paused.")
# Two markers of a condition this close are one stimulus, which must not count as two trials.
_DUPLICATE_S = 0.003


@dataclass(slots=True)
class _Condition:
    estimator: Estimator
    average: TransientAverage
    findings: TransientFindings
    stimuli: int = 0
    latest_s: float = -np.inf
    decided: bool = False

    def admit(self, stimulus: Stimulus) -> None:
        if stimulus.paused:
            raise PAUSED.again()
        if abs(stimulus.time_s - self.latest_s) < _DUPLICATE_S and stimulus.position is None:
            self.stimuli -= 1
            raise Refusal("duplicate", "The same marker came twice.")


class TransientMode:
    """The conditions of one series. The constructor raises UserError if the settings do not fit."""

    def __init__(
        self, settings: Settings, eeg: EegStream, log: MessageLog, pending: Pending, warn: Warn
    ) -> None:
        self._window = TransientWindow(settings, eeg.rate_hz)
        self.dt_ms, self.before_s = self._window.dt_ms, self._window.before_s
        self._settings, self._log, self._pending = settings, log, pending
        self._names, self._deciding = eeg.derivation.names, eeg.derivation.deciding
        self._bumps = Bumps(settings, self._window.grid, self._window.matrix)
        self._further = named_peaks(settings)
        self._conditions: dict[str, _Condition] = defaultdict(self._new_condition)
        self._rule = stopping.TransientRule(settings, warn)
        self._rehearse(eeg.rate_hz)

    def add(self, stimulus: Stimulus, eeg: EegStream) -> None:
        self._pending.add(stimulus, self._process(stimulus, eeg))

    def other_marker(self, time_s: float) -> None:
        """A marker that is no stimulus means nothing here."""

    def interrupt(self, action: str, eeg: EegStream) -> None:
        """Nor does a pause or a label: each stimulus carries its own."""

    def _new_condition(self) -> _Condition:
        settings, grid, count = self._settings, self._window.grid, len(self._names)
        average = TransientAverage(grid, self._bumps, self._names)
        return _Condition(
            make_estimator(settings, grid, count), average, TransientFindings(settings, grid, count)
        )

    def _rehearse(self, rate_hz: float) -> None:
        """One trial at full size, so that the first real one finds everything ready."""
        first, last = self._window.samples(0.5, 1 / rate_hz)
        waves = np.random.default_rng(0).normal(size=(len(self._names), last - first + 1))
        self._estimate(self._new_condition(), self._window.cut(waves, 0.5 - first, 1 / rate_hz))

    def _process(self, stimulus: Stimulus, eeg: EegStream) -> Waiting[None]:
        """The way of one trial. It yields while its samples have not arrived."""
        window, condition, epoch = self._window, self._conditions[stimulus.condition], None
        try:
            condition.admit(stimulus)
            line, onset = yield from eeg.onsets.locate(stimulus, window)  # timing
            samples, onset = yield from eeg.onsets.samples(line, onset, window)
            waves = eeg.screening.sound_waves(eeg.derivation.in_microvolts(samples))  # derivation
            epoch = window.cut(waves, onset, line.period_s)  # window and filters
            eeg.screening.check_swing(epoch.filtered)  # screening
        except Refusal as refusal:
            raws = listed(epoch.filtered[:, window.grid.n_pre :]) if epoch else []
            self._log.refused(stimulus, refusal, self.dt_ms, zip(self._names, raws, strict=False))
        else:
            channels = self._estimate(condition, epoch)  # estimation
            self._log.trial(stimulus, self.dt_ms, channels, channels[self._deciding].method)
            condition.average.add(epoch, condition.stimuli)  # averaging
            self._decide(stimulus, condition, condition.findings.update(epoch, condition.average))  # decision
            condition.estimator.learn(epoch, condition.average.noise, condition.findings.test.detected)
        condition.stimuli += 1
        condition.latest_s = stimulus.time_s

    def _decide(self, stimulus: Stimulus, condition: _Condition, channels: list[AverageChannel]) -> None:
        message = Average(
            condition=stimulus.condition,
            label=stimulus.label,
            k=condition.average.k,
            t0_ms=-self._window.grid.n_pre * self.dt_ms,
            dt_ms=self.dt_ms,
            decide_channel=self._names[self._deciding],
            channels=channels,
        )
        self._log.send(message)
        if not condition.decided and (verdict := self._rule.verdict(message, channels[self._deciding])):
            condition.decided = True
            self._log.decide(message, self._deciding, verdict)

    def _estimate(self, condition: _Condition, epoch: Epoch) -> list[TrialChannel]:
        detected = condition.findings.test.detected
        waveforms, p100, methods = condition.estimator.estimate(epoch, detected)
        raws, peaks = listed(epoch.filtered[:, self._window.grid.n_pre :]), map(peak, listed(p100))
        channels = list(
            map(TrialChannel, self._names, raws, listed(waveforms), peaks, methods, detected.tolist())
        )
        for further in self._further:
            found = find_peaks(waveforms, self.dt_ms, *further.window_ms, float(further.sign))
            for channel, row in zip(channels, listed(found), strict=True):
                channel.peaks[further.name] = peak(row)
        return channels
