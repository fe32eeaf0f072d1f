"""The marker stream beside its amplifier: how well it is timed, and whether a channel does better."""

import math

from streamer.amplifiers.marker_reader import MarkerReader
from streamer.amplifiers.markers import Mark, as_code, is_zero
from streamer.analysis.engine.repeats import REPEAT_S
from streamer.analysis.engine.streams import EngineStreams
from streamer.analysis.refusal import Warn
from streamer.analysis.timing.chunk_grid import ChunkGrid
from streamer.analysis.timing.clock_steps import FOREIGN_S
from streamer.inputs import Chunk, Stream
from streamer.settings import Settings, frequencies_hz

# A stream that declares a rate and falls silent for this long is not sampled.
_SILENT_S = 0.5
# Markers sampled faster than this are out by little more than a millisecond on average.
_FINE_HZ = 200.0


def highest_hz(settings: Settings) -> float | None:
    """Of a steady-state session's frequencies."""
    return max(frequencies_hz(settings).values(), default=None)


class MarkerSource:
    """One pairing of the two connections. `replaced` says that the onsets come from a channel instead."""

    def __init__(self, streams: EngineStreams, stream: Stream, warn: Warn) -> None:
        settings, eeg = streams.settings, streams.eeg
        # A profile's idle value is that of its trigger channel.
        idle = (
            None if streams.profile and "trigger_idle" in streams.profile.settings else settings.trigger_idle
        )
        self._reader = MarkerReader(stream, streams.profile, idle, highest_hz(settings), warn)
        self._streams, self._warn, self._steady = streams, warn, bool(settings.frequency)
        self._code_s, self._heard = -math.inf, 0
        self._early_s = self._coarse_ms = 0.0
        self.replaced = False
        if eeg is None:
            return
        form, name, text = self._reader.form, stream.name, None
        self._early_s = form.early_samples / eeg.rate_hz
        self.replaced = bool(form.exact_channel and eeg.exact)
        if self.replaced:
            text = (
                f"Onsets are taken from the channel {eeg.exact!r}, which is exact, and not from the stream "
                f"{name!r}, which its connector times only to a chunk."
            )
        elif form.stamped_by == "chunk" and not settings.photodiode:
            text = (
                f"The connector times the markers of {name!r} only to a chunk, so latencies may be too "
                "short. Have it send its trigger channel among the EEG as well."
            )
        warn("chunks", text)
        eeg.onsets.grid = None
        # Only a connector that sends samples in chunks can stamp markers by them.
        if stream.xml and form.stamped_by != "sample":
            own = bool(form.name) or _related(stream, eeg.stream)
            eeg.onsets.grid = ChunkGrid(name, eeg.rate_hz, warn, certain=form.stamped_by == "chunk", own=own)
        rate_hz = 1000 / stream.step_ms if stream.step_ms else stream.rate_hz
        if 0 < rate_hz < min(_FINE_HZ, 0.99 * eeg.rate_hz):
            self._coarse_ms = 1000 / rate_hz

    @property
    def holding(self) -> bool:
        return self._reader.held_until_s is not None

    @property
    def slack_ms(self) -> float:
        """How much earlier than its mark a code may have begun, in a stream that is sampled slowly."""
        is_coarse = self._reader.is_sampled or self._reader.stream.step_ms
        return self._coarse_ms if is_coarse and not self._streams.settings.photodiode else 0.0

    def read(self, chunk: Chunk) -> list[Mark]:
        streams = self._streams
        self._heard = streams.eeg.timeline.count if streams.eeg else 0
        offset_s = streams.marker_offset_s + self._early_s
        return self._sifted(self._reader.read(chunk.values, chunk.stamps + offset_s))

    def overdue(self) -> bool:
        """Whether markers are held back for samples that, by the EEG's progress, will not come."""
        until_s, eeg = self._reader.held_until_s, self._streams.eeg
        if until_s is None or eeg is None or eeg.timeline.count - self._heard < _SILENT_S * eeg.rate_hz:
            return False
        return not until_s + _SILENT_S > eeg.timeline.newest_s + eeg.offset_s > until_s - FOREIGN_S

    def release(self) -> list[Mark]:
        return self._sifted(self._reader.release())

    def _sifted(self, marks: list[Mark]) -> list[Mark]:
        if marks and self.slack_ms:
            self._warn(
                "chunks",
                f"The markers are timed only to their stream's samples, so latencies may be up to "
                f"{self.slack_ms:.0f} ms too short. The interval allows for that.",
            )
        marks = [self._judged(mark) for mark in marks]
        return [mark for mark in marks if mark.idle] if self.replaced else marks

    def _judged(self, mark: Mark) -> Mark:
        """Whatever sends it, a zero on the heels of a code, or of another zero, is no stimulus."""
        unsure = not self._reader.form.name
        if as_code(mark.label) is None:
            if unsure and self._reader.form.stamped_by == "chunk" and self._streams.eeg:
                # The profile was named for streams that it does not recognise, and no port sends words.
                self.replaced, self._streams.eeg.onsets.grid = False, None
                self._warn("chunks", None)
            return mark
        since_s, self._code_s = mark.time_s - self._code_s, mark.time_s
        if mark.idle:
            guessed = unsure and not self._reader.is_sampled
        else:
            guessed = not self._steady and 0 < since_s < REPEAT_S and is_zero(mark.label)
        if not guessed:
            return mark
        text = f"The marker {mark.label!r} is taken for a port's return to idle."
        self._warn("zeros", f"{text} It is a stimulus only if --event names it.")
        return mark._replace(idle=True)


def _related(markers: Stream, eeg: Stream) -> bool:
    """Connectors name their marker stream after their EEG."""
    pairs = (markers.name, eeg.name), (markers.source_id, eeg.source_id)
    return any(stem and name.startswith(stem) for name, stem in pairs)
