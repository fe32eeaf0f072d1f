"""Steady-state mode: a marker opens a block, which is cut into trials of whole cycles."""

import math
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeVar

from streamer.analysis.averaging.combination import Combination
from streamer.analysis.decision.steady_summary import SteadySummary
from streamer.analysis.engine.event_rules import loose
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.engine.status import StatusReporter
from streamer.analysis.engine.steady_sums import SteadySums
from streamer.analysis.refusal import Refusal, Waiting
from streamer.analysis.signal.eeg import EegStream
from streamer.analysis.signal.windows import FEWEST_CYCLES, SteadyEpoch, SteadyWindow
from streamer.analysis.timing.stimulus import Pending, Stimulus
from streamer.analysis.timing.timeline import Line
from streamer.settings import BY_LEVEL, Settings, frequencies_hz, spatial_frequencies_cpd

T = TypeVar("T")

# How long to wait for a reversal's marker before taking the block to be over.
_PATIENCE_S = 1.0
# The share of each reversal marker's error by which the phase follows a display that runs fast or slow.
_FOLLOWING = 0.1
_MARKER_JITTER_S = 0.02
# Less than this share of a trial at a block's end is not worth waiting for.
_LEAST_REMAINDER = 0.1


@dataclass(slots=True)
class _Pause:
    why: Refusal
    begin_s: float
    end_s: float = math.inf


@dataclass(slots=True)
class _Block:
    """Times are seconds from the opening marker. `latest_s` is that of the last marker at a reversal."""

    stimulus: Stimulus
    window: SteadyWindow
    length_s: float
    number: int = 0
    latest_s: float = 0.0
    reversals: deque[Stimulus] = field(default_factory=deque)
    shift_s: float = 0.0
    pauses: list[_Pause] = field(default_factory=list)
    over: bool = False

    def check_pauses(self, since_s: float) -> None:
        """Refuse a trial that begins then, if a pause touches it."""
        for pause in self.pauses:
            if pause.begin_s < since_s + self.window.after_s and since_s < pause.end_s:
                raise pause.why.again()


class SteadyMode:
    """The blocks of one series. The constructor raises UserError if the settings do not fit."""

    def __init__(
        self,
        settings: Settings,
        eeg: EegStream,
        log: MessageLog,
        pending: Pending,
        status: StatusReporter,
    ) -> None:
        self._windows = {
            None if name is None else loose(name): SteadyWindow(settings, eeg.rate_hz, hz)
            for name, hz in frequencies_hz(settings).items()
        }
        self.dt_ms, self.before_s = next(iter(self._windows.values())).dt_ms, 0.0
        self._settings, self._log, self._pending, self._status = settings, log, pending, status
        self._names = eeg.derivation.published
        # Conditions of one frequency share their weights, so that their amplitudes have one scale.
        mixed_hz = frequencies_hz(settings).values() if settings.combine else ()
        self._combinations = {hz: Combination(eeg.derivation) for hz in mixed_hz}
        self._patterns_cpd: dict[str | None, float] = {
            loose(name): cpd for name, cpd in spatial_frequencies_cpd(settings).items()
        }
        self._summary = SteadySummary(settings, self._names[eeg.derivation.published_deciding])
        self._pooled: dict[str, SteadySums] = {}
        self._latest: _Block | None = None
        self._before: _Block | None = None
        self._warn_of_harmonics()

    def add(self, stimulus: Stimulus, eeg: EegStream) -> None:
        block = self._latest
        if block and block.stimulus is not stimulus and self._continues(block, stimulus):
            block.latest_s = stimulus.time_s - block.stimulus.time_s
            block.reversals.append(stimulus)
            return
        self._end_at(stimulus.time_s)
        window = _given_for(stimulus, self._windows)
        if window is None:
            text = (
                f"No --frequency is given for {stimulus.name!r}. Give NAME=HZ, or leave it out with --event."
            )
            # If it comes only once, no view shows its refusal.
            self._status.warn("no_frequency", text)
            self._pending.add(stimulus, self._refuse(stimulus, Refusal("no_frequency", text)))
            return
        self._before = self._latest
        self._latest = _Block(stimulus, window, self._settings.duration or math.inf)
        if stimulus.withheld:
            self._latest.pauses.append(_Pause(stimulus.withheld, -math.inf))
        self._pending.add(stimulus, self._steps(self._latest, eeg))

    def withdraw(self, stimulus: Stimulus) -> None:
        """Of one whose samples have not come. The markers that follow concern the block before it."""
        self._pending.withdraw(stimulus)
        if self._latest and self._latest.stimulus is stimulus:
            self._latest, self._before = self._before, None
            if self._latest and self._latest.length_s == stimulus.time_s - self._latest.stimulus.time_s:
                self._latest.length_s = self._settings.duration or math.inf

    def other_marker(self, time_s: float) -> None:
        """It ends a block, unless a duration or the reversals' markers say how long that is."""
        if self._latest and not self._settings.duration and not self._latest.latest_s:
            self._end_at(time_s)

    def stimulus_failed(self, time_s: float) -> None:
        self._end_at(time_s)

    def interrupt(self, action: str, eeg: EegStream) -> None:
        """A new label ends the block. While the operator wants no trials, they are refused."""
        block = self._latest
        if block is None:
            return
        now_s = eeg.timeline.newest_s + eeg.offset_s
        if action == "label":
            self._end_at(now_s)
            return
        since_s = now_s - block.stimulus.time_s
        if block.pauses:
            block.pauses[-1].end_s = min(block.pauses[-1].end_s, since_s)
        if why := self._status.withheld:
            block.pauses.append(_Pause(why, since_s))

    def review(self) -> None:
        """A block is judged by what was known of the set-up while it lasted."""

    def _continues(self, block: _Block, stimulus: Stimulus) -> bool:
        since_s, window = stimulus.time_s - block.stimulus.time_s, block.window
        reach_s = max(window.after_s, 2.5 / window.frequency_hz) + _MARKER_JITTER_S
        within = (
            since_s < block.length_s - _slack_s(window) and -reach_s < since_s - block.latest_s <= reach_s
        )
        return within and not block.over and stimulus.condition == block.stimulus.condition

    def _end_at(self, time_s: float) -> None:
        if block := self._latest:
            since_s = time_s - block.stimulus.time_s
            if since_s > 0:
                block.length_s = min(block.length_s, since_s)

    def _refuse(self, stimulus: Stimulus, refusal: Refusal, block: int | None = None) -> Waiting[None]:
        self._log.refused(stimulus, refusal, self.dt_ms, block=block)
        yield from ()

    def _steps(self, block: _Block, eeg: EegStream) -> Waiting[None]:
        stimulus, window, timeline = block.stimulus, block.window, eeg.timeline
        block.number = self._log.next_block()
        combination = self._combinations.get(window.frequency_hz)
        sums = SteadySums(self._settings, window, eeg.derivation, combination, self._log, self._status)
        if self._settings.pool_blocks:
            sums = self._pooled.setdefault(stimulus.condition, sums)
        sums.open()
        try:
            start_s = yield from self._start_s(stimulus, window, eeg)
        except Refusal as refusal:
            block.over = True
            yield from self._refuse(stimulus, refusal, block.number)
            return
        number = 0
        while (yield from self._holds(block, start_s, (number + 1) * window.after_s, eeg)):
            since_s = number * window.after_s
            if not (yield from self._trial(block, sums, start_s, since_s, eeg)):
                break
            # Past a long gap in one stride.
            behind_s = timeline.key_s(timeline.oldest) + eeg.offset_s - start_s
            number = max(number + 1, math.floor(behind_s / window.after_s))
        block.over = True
        if number == 0:
            text = "The block is shorter than a trial. If several labels mark the reversals of one "
            text += "stimulus, pool them with --event NAME=PATTERN."
            yield from self._refuse(stimulus, timeline.closed or Refusal("incomplete", text), block.number)
        elif found := sums.close(stimulus, block.number):
            self._summary.add(stimulus, window, self._cpd(stimulus), found)
            self._status.summarise(self._summary)
        elif number == 1 and window.cycles < FEWEST_CYCLES and not timeline.closed:
            text = f"A block of {stimulus.name!r} held one trial, whose cycles are too few for any result."
            self._status.warn("short_block", text)

    def _cpd(self, stimulus: Stimulus) -> float | None:
        given = self._settings.spatial_frequency
        cpd = _given_for(stimulus, self._patterns_cpd) or (stimulus.level if BY_LEVEL in given else None)
        if given and not cpd:
            text = f"No --spatial-frequency is given for {stimulus.name!r}, so it is in no limit."
            self._status.warn("spatial_frequency", text)
        elif stimulus.level and not cpd:
            text = (
                "In steady state each level is a condition of its own, and there is no half level. If the "
                f"levels are cycles a degree, --spatial-frequency {BY_LEVEL} gives their limit."
            )
            self._status.warn("level", text)
        return cpd or None

    def _start_s(self, stimulus: Stimulus, window: SteadyWindow, eeg: EegStream) -> Waiting[float]:
        """The block's onset. A gap in its first trial need not cost the rest."""
        try:
            yield from eeg.onsets.locate(stimulus, window)
        except Refusal as refusal:
            if refusal.reason != "gap" or stimulus.source != "marker":
                raise
        return stimulus.onset_s if stimulus.onset_s is not None else stimulus.time_s + eeg.onsets.delay_s

    def _holds(self, block: _Block, start_s: float, end_s: float, eeg: EegStream) -> Waiting[bool]:
        """Whether the stimulus lasts until then. That is known once the samples are there."""
        window, timeline = block.window, eeg.timeline
        while end_s <= block.length_s + _slack_s(window) - min(block.shift_s, 0.0):
            past_s = timeline.newest_s + eeg.offset_s - start_s - block.shift_s - end_s
            marked_s = block.latest_s - block.shift_s + 1.5 / window.frequency_hz
            if past_s > -1.01 / eeg.rate_hz and (not block.latest_s or marked_s >= end_s):
                return True
            if timeline.closed or past_s > _PATIENCE_S:
                break
            yield
        return False

    def _trial(
        self, block: _Block, sums: SteadySums, start_s: float, since_s: float, eeg: EegStream
    ) -> Waiting[bool]:
        """Gives whether the block can go on."""
        window, epoch = block.window, None
        trial = replace(block.stimulus, onset_s=start_s + since_s + block.shift_s)
        try:
            block.check_pauses(since_s)
            stamp_s = start_s + since_s - eeg.offset_s
            line, _ = yield from eeg.onsets.place(stamp_s + block.shift_s, window)
            if block.stimulus.position is None:
                eeg.onsets.watch.check(replace(trial, lead_s=None), line, eeg.offset_s)
            opened_s = start_s - (block.stimulus.lag_ms or 1000 * eeg.onsets.delay_s) / 1000
            while (
                block.reversals
                and block.reversals[0].time_s - block.stimulus.time_s < since_s + block.shift_s
            ):
                reversal = block.reversals.popleft()
                at_s = reversal.time_s
                if reversal.position is not None:
                    at_s = line.time_at(reversal.position) + eeg.offset_s
                error_s = math.remainder(at_s - opened_s - block.shift_s, 1 / window.frequency_hz)
                # A marker halfway through the cycle says nothing about which way to move.
                if abs(error_s) < 0.25 / window.frequency_hz:
                    block.shift_s += _FOLLOWING * error_s
            trial.onset_s = start_s + since_s + block.shift_s
            epoch = yield from self._epoch(line, stamp_s + block.shift_s, window, eeg)
            eeg.screening.check_swing(epoch)
        except Refusal as refusal:
            if since_s and refusal.reason == "incomplete":
                return False
            raws = self._log.as_waves(epoch.filtered) if epoch else []
            self._log.refused(
                trial, refusal, window.dt_ms, zip(self._names, raws, strict=False), block.number
            )
            while block.reversals and block.reversals[0].time_s - block.stimulus.time_s < since_s:
                block.reversals.popleft()
        else:
            assert self._status.watch
            look = self._status.watch.before(int(line.position(stamp_s)))
            sums.add(trial, block.number, epoch, look.background)
            last = since_s + 2 * window.after_s > (self._settings.duration or math.inf) + _slack_s(
                window
            ) - min(block.shift_s, 0.0)
            if last and sums.awaits_end:
                yield from self._remainder(block, sums, start_s, since_s + window.after_s, eeg)
            sums.publish(trial, block.number, epoch, last=last)
        return True

    def _epoch(
        self, line: Line, stamp_s: float, window: SteadyWindow, eeg: EegStream
    ) -> Waiting[SteadyEpoch]:
        epoch = yield from eeg.epoch(window, line, line.position(stamp_s))
        combination = self._combinations.get(window.frequency_hz)
        return combination.join(epoch) if combination else epoch

    def _remainder(
        self, block: _Block, sums: SteadySums, start_s: float, since_s: float, eeg: EegStream
    ) -> Waiting[None]:
        """What is left of a block after its last whole trial, which ends at `since_s`, is evidence too."""
        window = block.window
        count = math.floor(((self._settings.duration or 0) - since_s) * 1000 / window.dt_ms + 1e-6)
        end_s = since_s + count * window.dt_ms / 1000
        if count < _LEAST_REMAINDER * window.size or not (yield from self._holds(block, start_s, end_s, eeg)):
            return
        with suppress(Refusal):
            block.check_pauses(since_s)
            stamp_s = start_s + end_s - window.after_s - eeg.offset_s + block.shift_s
            line, _ = yield from eeg.onsets.place(stamp_s, window)
            epoch = yield from self._epoch(line, stamp_s, window, eeg)
            eeg.screening.check_swing(epoch)
            sums.extend(epoch, count)

    def _warn_of_harmonics(self) -> None:
        settings, outside, on_mains = self._settings, set(), set()
        for window in self._windows.values():
            for hz, usable in zip(window.frequencies_hz.tolist(), window.usable.tolist(), strict=True):
                if not usable:
                    on_mains.add(hz)
                elif not (settings.no_filter or settings.band[0] <= hz <= settings.band[1]):
                    outside.add(hz)
        text = (
            f"Harmonics outside --band {settings.band[0]:g} {settings.band[1]:g}: {_in_hz(outside)}. They "
            "are measured before the band-pass, at their full size."
        )
        self._status.warn("band", text if outside else None)
        text = (
            f"Harmonics on a mains frequency: {_in_hz(on_mains)}. Their amplitudes include the mains, and "
            "they do not count toward detection. If your mains is the other one, give --mains 50 or 60."
        )
        self._status.warn("mains", text if on_mains else None)


def _given_for(stimulus: Stimulus, values: Mapping[str | None, T]) -> T | None:
    """By its condition or its name, with its level or without, or else for all."""
    names = [stimulus.condition, stimulus.name]
    names += [name.rpartition(" ")[0] for name in names if stimulus.level is not None]
    return next((values[loose(name)] for name in names if loose(name) in values), values.get(None))


def _slack_s(window: SteadyWindow) -> float:
    return min(_MARKER_JITTER_S, 0.5 / window.frequency_hz)


def _in_hz(frequencies: set[float]) -> str:
    return ", ".join(f"{hz:g}" for hz in sorted(frequencies)) + " Hz"
