"""From markers, triggers and light to stimuli, within the limits of what the engine takes on."""

import math
from collections import deque

from streamer import capacity
from streamer.amplifiers.markers import Mark
from streamer.analysis.engine.event_rules import EventRules
from streamer.analysis.engine.marker_source import MarkerSource, highest_hz
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.engine.repeats import Repeats
from streamer.analysis.engine.status import StatusReporter
from streamer.analysis.engine.streams import EngineStreams
from streamer.analysis.refusal import Refusal
from streamer.analysis.signal.eeg import EegStream
from streamer.analysis.timing.clock_steps import FOREIGN_S, foreign_clock
from streamer.analysis.timing.sampled_stream import SampledStream
from streamer.analysis.timing.stimulus import Source, Stimulus
from streamer.inputs import BLINK, DROPPED, Chunk, ClockOffset, Connected, Lost

# Markers this much out of order come from a clock that was set back, or were held up.
_OUT_OF_ORDER_S = 0.05
# A code that is held this long marks a steady-state block, which ends with it. A shorter one is a pulse.
_BLOCK_CODE_S = 1.0
_SHOWN_OF_LONG_LABEL = 60
_LIGHT_CONDITION = "light"


class Stimuli:
    """Hands each stimulus to the mode once, or publishes its refusal.

    `watch_samples` says whether the EEG's samples concern it.
    """

    def __init__(
        self, streams: EngineStreams, log: MessageLog, status: StatusReporter, *, live: bool
    ) -> None:
        self.rules = EventRules(streams.settings, status.warn)
        self.watch_samples = False
        self._streams, self._log, self._status, self._live = streams, log, status, live
        self._markers: MarkerSource | None = None
        self._repeats = Repeats(highest_hz(streams.settings), status.warn)
        self._era = 0
        self._latest_s = self._code_s = -math.inf
        self._times_s: deque[float] = deque(maxlen=capacity.MAX_MARKERS_PER_S)

    def update(self, item: Connected | Lost | ClockOffset) -> None:
        """Pass a change on to the connections, and follow it."""
        streams, warn = self._streams, self._status.warn
        if isinstance(item, ClockOffset):
            streams.update(item)
            return
        self.release()
        before = highest_hz(streams.settings)
        streams.update(item)
        settings = streams.settings
        if not self.rules.are_for(settings):
            self.rules = EventRules(settings, warn)
        if highest_hz(settings) != before:
            self._repeats = Repeats(highest_hz(settings), warn)
        if isinstance(item, Connected) and item.role != "photodiode" and streams.markers:
            self._markers = MarkerSource(streams, streams.markers, warn)
        self._watch()

    def from_markers(self, chunk: Chunk) -> None:
        if self._markers and self._streams.markers is not None and "markers" in self._streams.roles:
            self._take(self._markers.read(chunk))
            self._watch()

    def from_samples(self, stream: SampledStream) -> None:
        """Those in a trigger channel, or in a light sensor's where there are no markers."""
        timeline, own, markers = stream.timeline, isinstance(stream, EegStream), self._markers
        if isinstance(stream, EegStream):
            if markers and markers.overdue():
                self._take(markers.release())
                self._watch()
            for index, label in stream.triggers():
                if self._streams.settings.trigger is not None or (markers and markers.replaced):
                    self._add(label, timeline.key_s(index) + stream.offset_s, "trigger", float(index))
        if stream.sensor and self._streams.markerless:
            for edge in stream.sensor.scan():
                whole = int(edge)
                time_s = timeline.key_s(whole) + (edge - whole) / timeline.rate_hz + stream.offset_s
                self._add(_LIGHT_CONDITION, time_s, "photodiode", edge if own else None)

    def release(self) -> None:
        """Take the markers that are being held back."""
        if self._markers:
            self._take(self._markers.release())

    def finish(self) -> None:
        """End of input."""
        self.release()
        self._repeats.finish()

    def lack(self) -> str | None:
        """After a whole recording: why it held no stimulus, or None if it did."""
        if self.rules.seen:
            return self.rules.complaint() if self.rules.none_matched else None
        settings, had = self._streams.settings, self._streams.had
        exact = (
            self._streams.eeg.exact
            if self._streams.eeg and self._markers and self._markers.replaced
            else None
        )
        if where := settings.trigger or exact or (settings.photodiode if "markers" not in had else None):
            return f"The channel {where!r} holds no events."
        return "There are no markers. Give --markers, --trigger, --photodiode or --events-file."

    def _watch(self) -> None:
        streams, eeg = self._streams, self._streams.eeg
        holding = self._markers is not None and self._markers.holding
        self.watch_samples = bool(holding or streams.settings.trigger is not None or (eeg and eeg.exact))

    def _take(self, marks: list[Mark]) -> None:
        for label, time_s, idle in marks:
            self._add(label, time_s, "marker", idle=idle)
        self._streams.pending.advance()

    def _add(
        self, text: str, time_s: float, source: Source, position: float | None = None, *, idle: bool = False
    ) -> None:
        if self._status.standby and text not in (BLINK, DROPPED):
            return
        if text == DROPPED:
            if self._streams.mode:
                self._streams.mode.stimulus_failed(time_s)
            return
        sent, dropped_frame = text[: capacity.MAX_MARKER_LENGTH], text.endswith(DROPPED)
        text = text.removesuffix(DROPPED)[: capacity.MAX_MARKER_LENGTH + 1]
        is_cue = text == BLINK
        name = self.rules.idle_condition(text) if idle or is_cue else self.rules.condition(text)
        mode, eeg, markers = self._streams.mode, self._streams.connected_eeg, self._markers
        if self._status.watch and (is_cue or name):
            self._status.watch.eyes.note(time_s + self._streams.settings.delay_ms / 1000, is_cue=is_cue)
        if name is None:
            if mode and (not idle or time_s - self._code_s >= _BLOCK_CODE_S):
                mode.other_marker(time_s)
            return
        self._code_s = time_s
        stimulus = Stimulus(name, self._status.label, time_s, source, position, self._status.withheld)
        stimulus.marker = None if source == "photodiode" else sent
        stimulus.is_named, stimulus.dropped_frame = name in self.rules.named, dropped_frame
        stimulus.level = self.rules.level(text)
        if stimulus.level is not None and self._streams.settings.frequency:
            # A steady state's sums are of one level each.
            suffix = f" {stimulus.level:g}"
            stimulus.name = name.removesuffix(suffix) + suffix
        if markers and source == "marker":
            stimulus.slack_ms = markers.slack_ms
        if eeg and eeg.timeline.count > eeg.timeline.first:
            stimulus.lead_s = time_s - eeg.offset_s - eeg.timeline.newest_s
        counted = [stimulus]
        if math.isfinite(time_s):
            stimulus.onset_s = time_s + self._streams.settings.delay_ms / 1000
            # The stamps of samples may jitter; their numbers do not.
            at_s = position / eeg.rate_hz if eeg and position is not None else time_s
            counted = self._repeats.counted(stimulus, text, at_s)
        for each in counted:
            try:
                self._admit(each, in_turn=each is stimulus)
                if each.dropped_frame:
                    raise Refusal("dropped_frame", "The display dropped a frame at the onset.")
                if not (mode and eeg):
                    raise Refusal("no_data", "The amplifier was not connected.")
            except Refusal as refusal:
                self._log.refused(each, refusal, mode.dt_ms if mode else 0.0)
            else:
                mode.add(each, eeg)

    def _admit(self, stimulus: Stimulus, *, in_turn: bool) -> None:
        """Note where a stimulus stands among the others, or refuse it at once."""
        if len(stimulus.name) > capacity.MAX_MARKER_LENGTH:
            stimulus.name = stimulus.name[:_SHOWN_OF_LONG_LABEL] + "…"
            raise self._limit(
                f"A marker is longer than the limit of {capacity.MAX_MARKER_LENGTH} characters."
            )
        eeg = self._streams.eeg
        if not self._log.conditions.admits(stimulus, len(eeg.derivation.published) if eeg else 1):
            raise self._limit(
                f"There are more conditions than the limit of {capacity.MAX_CONDITIONS}, or too many markers "
                "that come once. Choose the stimuli, or pool them, with --event NAME=PATTERN."
            )
        if not math.isfinite(stimulus.time_s):
            raise Refusal("clock", "The marker has no time stamp.")
        if self._live and (stimulus.lead_s or 0.0) > FOREIGN_S:
            refusal = foreign_clock(stimulus.lead_s or 0.0)
            self._status.warn("clock", refusal.detail)
            raise refusal
        times_s = self._times_s
        crowded = len(times_s) == times_s.maxlen and abs(stimulus.time_s - times_s[0]) < 0.99
        times_s.append(stimulus.time_s)
        if crowded:
            raise self._limit(f"More stimuli come than the limit of {capacity.MAX_MARKERS_PER_S} a second.")
        if len(self._streams.pending) >= capacity.MAX_PENDING_TRIALS:
            raise self._limit(
                f"More trials wait for their data than the limit of {capacity.MAX_PENDING_TRIALS:,}."
            )
        if stimulus.position is None and in_turn:
            is_earlier = stimulus.time_s < self._latest_s - _OUT_OF_ORDER_S
            stimulus.stepped_back = is_earlier and not self._overtakes(stimulus)
            self._era += stimulus.stepped_back
            self._latest_s = stimulus.time_s
        stimulus.era = self._era

    def _overtakes(self, stimulus: Stimulus) -> bool:
        """Whether the markers before it were stamped ahead. Live they are refused, and otherwise wait."""
        mode, eeg, pending = self._streams.mode, self._streams.connected_eeg, self._streams.pending
        if not (mode and eeg):
            return False
        ahead = eeg.onsets.watch.stamped_ahead(pending.stimuli(), stimulus)
        for each in sorted(ahead, key=lambda each: -each.time_s) if self._live else ():
            mode.withdraw(each)
            apart_s = each.time_s - stimulus.time_s
            text = f"The marker is stamped {apart_s:.3g} s ahead of one that came after it."
            self._log.refused(each, Refusal("clock", text), mode.dt_ms)
        return bool(ahead)

    def _limit(self, text: str) -> Refusal:
        self._status.warn("limit", f"{text} Such stimuli are refused.")
        return Refusal("limit", text)
