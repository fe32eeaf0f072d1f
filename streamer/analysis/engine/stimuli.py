"""From markers, triggers and light to stimuli, within the limits of what the engine takes on."""

import math
from collections import deque

from streamer import limits
from streamer.amplifiers.markers import marker_form, marker_labels
from streamer.analysis.engine.connections import Connections
from streamer.analysis.engine.event_rules import EventRules
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.engine.status import StatusReporter
from streamer.analysis.refusal import Refusal
from streamer.analysis.signal.eeg import EegStream
from streamer.analysis.timing.clock_steps import FOREIGN_S, foreign_clock
from streamer.analysis.timing.sampled_stream import SampledStream
from streamer.analysis.timing.stimulus import Source, Stimulus
from streamer.inputs import Chunk

# Markers this much out of order come from a clock that was set back, or were held up.
_OUT_OF_ORDER_S = 0.05
_SHOWN_OF_LONG_LABEL = 60
_LIGHT_CONDITION = "light"


class Stimuli:
    """Hands each stimulus to the mode, or publishes its refusal."""

    def __init__(self, streams: Connections, log: MessageLog, status: StatusReporter, *, live: bool) -> None:
        self.rules = EventRules(streams.settings.event)
        self._streams, self._log, self._status, self._live = streams, log, status, live
        self._era = 0
        self._latest_s = -math.inf
        self._times_s: deque[float] = deque(maxlen=limits.MAX_MARKERS_PER_S)

    def from_markers(self, chunk: Chunk) -> None:
        streams = self._streams
        if streams.markers is not None and "markers" in streams.roles:
            early = marker_form(streams.markers, streams.profile).early_samples
            offset_s = streams.marker_offset_s + (early / streams.eeg.rate_hz if streams.eeg else 0.0)
            for row, stamp_s in zip(chunk.values, chunk.stamps.tolist(), strict=True):
                for label in marker_labels(row, streams.markers, streams.profile):
                    self._add(label, stamp_s + offset_s, "marker")
            streams.pending.advance()

    def from_samples(self, stream: SampledStream) -> None:
        """Those in a trigger channel, or in a light sensor's where there are no markers."""
        timeline, own = stream.timeline, isinstance(stream, EegStream)
        if isinstance(stream, EegStream):
            for index, code in stream.triggers():
                self._add(str(code), timeline.key_s(index) + stream.offset_s, "trigger", float(index))
        if stream.sensor and self._streams.markerless:
            for edge in stream.sensor.scan():
                whole = int(edge)
                time_s = timeline.key_s(whole) + (edge - whole) / timeline.rate_hz + stream.offset_s
                self._add(_LIGHT_CONDITION, time_s, "photodiode", edge if own else None)

    def lack(self) -> str | None:
        """After a whole recording: why it held no stimulus, or None if it did."""
        if self.rules.seen:
            return self.rules.complaint() if self.rules.none_matched else None
        settings, had = self._streams.settings, self._streams.had
        if where := settings.trigger or (settings.photodiode if "markers" not in had else None):
            return f"The channel {where!r} holds no events."
        return "There are no markers. Give --markers, --trigger, --photodiode or --events-file."

    def _add(self, text: str, time_s: float, source: Source, position: float | None = None) -> None:
        name = self.rules.condition(text[: limits.MAX_MARKER_LENGTH + 1])
        mode, eeg = self._streams.mode, self._streams.connected_eeg
        if name is None:
            if mode:
                mode.other_marker(time_s)
            return
        stimulus = Stimulus(name, self._status.label, time_s, source, position, self._status.paused)
        if math.isfinite(time_s):
            stimulus.onset_s = time_s + self._streams.settings.delay_ms / 1000
        if eeg and eeg.timeline.count > eeg.timeline.first:
            stimulus.lead_s = time_s - eeg.offset_s - eeg.timeline.newest_s
        try:
            self._admit(stimulus)
            if not (mode and eeg):
                raise Refusal("no_data", "The amplifier was not connected.")
        except Refusal as refusal:
            self._log.refused(stimulus, refusal, mode.dt_ms if mode else 0.0)
        else:
            mode.add(stimulus, eeg)

    def _admit(self, stimulus: Stimulus) -> None:
        """Note where a stimulus stands among the others, or refuse it at once."""
        if len(stimulus.name) > limits.MAX_MARKER_LENGTH:
            stimulus.name = stimulus.name[:_SHOWN_OF_LONG_LABEL] + "…"
            raise self._limit(f"A marker is longer than the limit of {limits.MAX_MARKER_LENGTH} characters.")
        if not self._log.admits(stimulus.condition):
            raise self._limit(
                f"There are more conditions than the limit of {limits.MAX_CONDITIONS}. Choose the stimuli, "
                "or pool them, with --event NAME=PATTERN."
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
            raise self._limit(f"More stimuli come than the limit of {limits.MAX_MARKERS_PER_S} a second.")
        if len(self._streams.pending) >= limits.MAX_PENDING_TRIALS:
            raise self._limit(
                f"More trials wait for their data than the limit of {limits.MAX_PENDING_TRIALS:,}."
            )
        if stimulus.position is None:
            stimulus.stepped_back = stimulus.time_s < self._latest_s - _OUT_OF_ORDER_S
            self._era += stimulus.stepped_back
            self._latest_s = stimulus.time_s
        stimulus.era = self._era

    def _limit(self, text: str) -> Refusal:
        self._status.warn("limit", f"{text} Such stimuli are refused.")
        return Refusal("limit", text)
