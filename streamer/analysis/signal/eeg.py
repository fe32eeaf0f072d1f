"""A connected amplifier: which of its channels are kept, and the stages that work on them."""

from typing import Protocol, TypeVar

import numpy as np

from streamer import capacity
from streamer.amplifiers.labels import find_channel, is_eeg, label_key
from streamer.amplifiers.triggers import TriggerDecoder
from streamer.analysis.refusal import Waiting, Warn
from streamer.analysis.signal.derivation import Derivation
from streamer.analysis.signal.epochs import Epoch
from streamer.analysis.signal.head_start import TAIL_S, HeadStart
from streamer.analysis.signal.screening import Screening, tally
from streamer.analysis.signal.windows import TransientWindow
from streamer.analysis.timing.onsets import Lags, Onsets
from streamer.analysis.timing.photodiode import LightSensor
from streamer.analysis.timing.sampled_stream import SampledStream, checked_rate_hz
from streamer.analysis.timing.timeline import Line
from streamer.errors import UserError
from streamer.inputs import Floats, Stream
from streamer.settings import Settings

_DRIFT_S, _LEAST_DRIFT_S, _STRETCHES = 8.0, 3.0, 8

Cut = TypeVar("Cut", bound=Epoch, covariant=True)


class _Window(Protocol[Cut]):
    def samples(self, position: float, period_s: float) -> tuple[int, int]: ...
    def cut(self, waves: Floats, onset: float, period_s: float) -> Cut: ...


def light_stream(settings: Settings, stream: Stream) -> SampledStream:
    """A light sensor in a stream of its own."""
    column = find_channel([channel.label for channel in stream.channels], settings.photodiode or "")
    light = SampledStream(stream, checked_rate_hz(stream, stream.rate_hz), [column], 2.0, None)
    light.sensor = LightSensor(light.timeline, 0, settings.photodiode_edge)
    return light


class EegStream(SampledStream):
    """The EEG stream. The constructor raises UserError if the settings do not fit it.

    `exact` names a trigger channel that may stand in for the markers. It stays set if the stream has it.
    """

    def __init__(
        self, settings: Settings, stream: Stream, lags: Lags, warn: Warn, *, live: bool, exact: str = ""
    ) -> None:
        self.rate_hz = checked_rate_hz(stream, settings.rate or stream.rate_hz)
        labels = [channel.label for channel in stream.channels]
        light = None if settings.photodiode_stream else settings.photodiode
        self.exact = next((label for label in labels if exact and label_key(label) == label_key(exact)), None)
        trigger, sensor, counter = (
            None if name is None else find_channel(labels, name)
            for name in (settings.trigger or self.exact, light, settings.counter)
        )
        if counter is None:
            counter = next((i for i, each in enumerate(stream.channels) if each.kind == "counter"), None)
        self.derivation = Derivation(
            settings, stream, {i for i in (trigger, sensor, counter) if i is not None}
        )
        columns = list(dict.fromkeys(i for i in (*self.derivation.columns, sensor, trigger) if i is not None))
        if len(columns) * self.rate_hz > capacity.MAX_VALUES_PER_S:
            raise UserError(
                f"{len(columns)} channels at {self.rate_hz:g} Hz are too many to analyse; the limit is "
                f"{capacity.MAX_VALUES_PER_S:,} values a second. Choose fewer with --channel."
            )
        # The checks look at the other channels, as far as there is room. Flags and sensors come first.
        others = sorted(set(range(len(labels))) - set(columns), key=lambda i: is_eeg(stream.channels[i]))
        columns += others[: int(capacity.MAX_VALUES_PER_S / self.rate_hz) - len(columns)]
        window_ms = capacity.MAX_WINDOW_MS if settings.frequency else settings.pre_ms + settings.post_ms
        super().__init__(stream, self.rate_hz, columns, window_ms / 1000, counter)
        if sensor is not None:
            self.sensor = LightSensor(self.timeline, self.places[sensor], settings.photodiode_edge)
        self._decoder: TriggerDecoder | None = None
        if trigger is not None:
            self._decoder = TriggerDecoder(self.rate_hz, settings.trigger_mask, settings.trigger_idle)
        self._decoded, self._events, self._trigger = 0, settings.event, trigger
        self.screening = Screening(self.derivation, self.rate_hz, settings.reject_uv, warn)
        self.onsets = Onsets(settings, self, lags, warn, live=live)
        self._tail = round(TAIL_S * self.rate_hz) if live else 0

    def epoch(self, window: _Window[Cut], line: Line, onset: float) -> Waiting[Cut]:
        """The trial at a position among the samples, once they have all come and prove sound."""
        first, last = window.samples(onset, line.period_s)
        yield from self.timeline.wait_for(last)
        self.timeline.check(line, first, last)
        electrodes = self.derivation.in_microvolts(self.timeline.read(first, last))
        dead, waves = self.screening.dead_channels(electrodes), self.derivation.derive(electrodes)
        if dead:
            waves[dead] = 0.0
        return window.cut(waves, onset - first, line.period_s)

    def epoch_ahead(self, window: TransientWindow, line: Line, onset: float) -> Waiting[Epoch]:
        """The same. Live, it is cut as its samples come, so that the last ones leave little to do."""
        timeline, derivation = self.timeline, self.derivation
        first, last = window.samples(onset, line.period_s)
        if not 0 < self._tail <= last - first:
            return (yield from self.epoch(window, line, onset))
        electrodes = np.zeros((len(derivation.columns), last - first + 1))

        def derived(begin: int, end: int) -> Floats:
            derivation.in_microvolts(timeline.read(begin, end - 1), electrodes, begin - first)
            return derivation.derive(electrodes, begin - first, end - first)

        yield from timeline.wait_for(last - self._tail)
        done = last - self._tail + 1
        ahead = HeadStart(window, derived(first, done), self._tail, onset - first, line.period_s)
        head = tally(electrodes, done - first)
        while done <= last:
            yield from timeline.wait_for(done)
            ahead.add(derived(done, done := min(timeline.count, last + 1)))
        timeline.check(line, first, last)
        if dead := self.screening.dead_channels(electrodes, head):
            ahead.epoch.filtered[dead] = ahead.epoch.broadband[dead] = 0.0
        return ahead.epoch

    def without_drift(self, epoch: Epoch, window: TransientWindow, line: Line, onset: float) -> Epoch:
        """The slope is from the means of stretches before the window. A median passes over a blink."""
        timeline, last = self.timeline, window.samples(onset, line.period_s)[0]
        size = min(round(_DRIFT_S * self.rate_hz), last + 1 - timeline.oldest) // _STRETCHES
        first, span_s = last - _STRETCHES * size + 1, _STRETCHES * size * line.period_s
        if span_s < _LEAST_DRIFT_S or timeline.key_s(last) - timeline.key_s(first) > 1.05 * span_s:
            return epoch
        early, late = np.triu_indices(_STRETCHES, _STRETCHES // 4)
        with np.errstate(all="ignore"):
            past = self.derivation.derive(self.derivation.in_microvolts(timeline.read(first, last)))
            means = past.reshape(len(past), _STRETCHES, size).mean(axis=2)
            slopes = np.median((means[:, late] - means[:, early]) / (late - early), axis=1) / (
                size * line.period_s
            )
        # A faulty channel has been set to zero, and stays so.
        slopes[~(np.isfinite(slopes) & epoch.filtered.any(axis=1))] = 0.0
        return Epoch(epoch.filtered - np.outer(slopes, window.ramp), epoch.broadband)

    def triggers(self) -> list[tuple[int, str]]:
        """The sample number and label of each new event in the trigger channel."""
        first, count = max(self._decoded, self.timeline.oldest), self.timeline.count
        if self._decoder is None or self._trigger is None or first >= count:
            return []
        self._decoded = count
        codes = self.timeline.read(first, count - 1)[:, self.places[self._trigger]]
        events = self._decoder.decode(codes, first)
        return [(index, self._decoder.label(code, self._events)) for index, code in events]
