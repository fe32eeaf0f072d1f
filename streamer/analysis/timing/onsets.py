"""From a stimulus to its onset among the amplifier's samples, and to the window around that."""

import math
from collections import deque
from functools import partial
from statistics import median, pstdev
from typing import Protocol

from streamer.analysis.refusal import Refusal, Waiting, Warn
from streamer.analysis.timing.arrivals import Arrivals
from streamer.analysis.timing.chunk_grid import ChunkGrid
from streamer.analysis.timing.clock_steps import FOREIGN_S, ClockWatch, foreign_clock
from streamer.analysis.timing.sampled_stream import SampledStream
from streamer.analysis.timing.sensor_search import SensorSearch
from streamer.analysis.timing.stimulus import Stimulus
from streamer.analysis.timing.timeline import Line
from streamer.messages import Lag
from streamer.settings import Settings

# A marker that steps back waits this long, in case the EEG's stamps are about to do the same.
_HOLD_S = 1.0
# With a light sensor the marker only has to find the right flash.
_LIGHT_SLACK_S = 0.03
_LATEST_LAGS, _DRIFT_LAGS = 100, 10
_NOTABLE_DRIFT_MS = 10.0
# From a sensor at the top of a screen to its middle is half a frame at most.
_SCAN_OUT_MS = 10.0


class Window(Protocol):
    """The stretch around an onset that a trial needs."""

    before_s: float
    after_s: float


class Lags:
    """From marker to light."""

    def __init__(self) -> None:
        self._count = 0
        self._first: list[float] = []
        self._latest: deque[float] = deque(maxlen=_LATEST_LAGS)

    def add(self, lag_ms: float) -> None:
        self._count += 1
        self._latest.append(lag_ms)
        if len(self._first) < _DRIFT_LAGS:
            self._first.append(lag_ms)

    def summary(self) -> Lag | None:
        if not self._count:
            return None
        drift_ms = median(list(self._latest)[-_DRIFT_LAGS:]) - median(self._first)
        figures = median(self._latest), pstdev(self._latest), drift_ms
        return Lag(self._count, *(round(figure, 3) for figure in figures))

    def warning(self) -> str | None:
        lag = self.summary()
        if lag is None or abs(lag.drift_ms) < _NOTABLE_DRIFT_MS:
            return None
        return (
            "The lag from marker to light drifts. No fixed --delay-ms fits this rig: keep the light sensor."
        )


class Onsets:
    """Places stimuli on one connection of the amplifier. `light` is the stream with the light sensor."""

    def __init__(
        self, settings: Settings, amplifier: SampledStream, lags: Lags, warn: Warn, *, live: bool
    ) -> None:
        self.amplifier = amplifier
        self.light: SampledStream | None = amplifier if amplifier.sensor else None
        self.grid: ChunkGrid | None = None
        self.search: SensorSearch | None = None
        self.arrivals = Arrivals(warn)
        self.delay_s = settings.delay_ms / 1000
        self._uses_light = settings.photodiode is not None
        self._lags, self._warn, self._live = lags, warn, live
        self.trust_clock()
        text = (
            f"--delay-ms {settings.delay_ms:g} is added to the light's onset. If it is the display's lag, "
            "that is taken off every latency twice: with --photodiode, give --delay-ms 0."
        )
        is_doubled = self._uses_light and abs(settings.delay_ms - settings.centre_ms) > _SCAN_OUT_MS
        warn("delay", text if is_doubled else None)

    def trust_clock(self) -> None:
        """Take the clocks as they are now to be right."""
        slack_s = _LIGHT_SLACK_S if self.light is self.amplifier else 0.0
        self.watch = ClockWatch(self._warn, live=self._live, least_s=slack_s)
        self.arrivals.restart()

    def use_own_sensor(self) -> None:
        """The amplifier has proved to have one."""
        self.light, self._uses_light, self.watch.least_s = self.amplifier, True, _LIGHT_SLACK_S

    def locate(self, stimulus: Stimulus, window: Window) -> Waiting[tuple[Line, float]]:
        """The line that holds over a stimulus's window, and the onset's position."""
        amplifier, timeline = self.amplifier, self.amplifier.timeline
        yield from timeline.wait_for(timeline.first)
        if stimulus.stepped_back:
            until = timeline.count + _HOLD_S * amplifier.rate_hz
            while timeline.count < until and not timeline.closed:
                yield
            stimulus.stepped_back = False
        if self.search and not self.search.is_over:
            yield from self.search.look(stimulus, amplifier, self._position, partial(self._fits, window))
        position, time_s, is_marked = stimulus.position, stimulus.time_s, stimulus.source == "marker"
        if self._uses_light and stimulus.source != "photodiode":
            stimulus.source, stimulus.slack_ms = "photodiode", 0.0
            position, time_s = yield from self._light_after(stimulus)
        offset_s = amplifier.offset_s
        if position is None:
            line, onset = yield from self.place(time_s + self.delay_s - offset_s, window)
            if self.grid and not self._uses_light:
                stimulus.slack_ms = max(stimulus.slack_ms, self.grid.slack_ms(onset))
        else:
            index = round(position + self.delay_s * amplifier.rate_hz)
            line = yield from timeline.line(index, window.before_s, window.after_s)
            onset = position + self.delay_s / line.period_s
        if stimulus.position is None:
            self.watch.check(stimulus, line, offset_s)
        if self._live and is_marked:
            self.arrivals.add(stimulus)
        stimulus.onset_s = time_s + self.delay_s if position is None else line.time_at(onset) + offset_s
        return line, onset

    def place(self, stamp_s: float, window: Window) -> Waiting[tuple[Line, float]]:
        """The same for a time on the amplifier's clock."""
        timeline = self.amplifier.timeline
        try:
            index = yield from timeline.index_near(stamp_s)
        except Refusal:
            if timeline.count > timeline.first and stamp_s - timeline.newest_s > FOREIGN_S:
                raise self._foreign(stamp_s - timeline.newest_s) from None
            raise
        if index == timeline.oldest and stamp_s < timeline.key_s(index) - FOREIGN_S:
            raise self._foreign(stamp_s - timeline.newest_s)
        if index == timeline.oldest > timeline.first:
            raise Refusal("late", "The marker came too long after its data.")
        line = yield from timeline.line(index, window.before_s, window.after_s)
        onset = line.position(stamp_s)
        if abs(onset - index) * line.period_s > max(0.1, 5 * line.tolerance_s):
            raise Refusal("no_data" if index == timeline.first else "gap", "No samples lie near the onset.")
        return line, onset

    def _foreign(self, apart_s: float) -> Refusal:
        refusal = foreign_clock(apart_s)
        self._warn("clock", refusal.detail)
        return refusal

    def _light_after(self, stimulus: Stimulus) -> Waiting[tuple[float | None, float]]:
        """The light's position, if it is among the EEG's samples, and its time."""
        light = self.light
        if light is None or light.sensor is None:
            raise Refusal("no_light", "The light sensor's stream is not connected.")
        timeline, own = light.timeline, light is self.amplifier
        yield from timeline.wait_for(timeline.first)
        offset_s = light.offset_s
        line, marker = yield from self._marker_in(light, stimulus)
        edge = yield from light.sensor.edge_after(marker)
        if not own:
            # Lost samples between marker and light would shift the light's time.
            line = yield from timeline.line(round(edge), (edge - marker) * line.period_s + 0.1, 0.1)
        lag_ms = 1000 * (edge - marker) * line.period_s
        self._lags.add(lag_ms)
        stimulus.lag_ms = round(lag_ms + 1000 * self.delay_s, 4)
        return edge if own else None, line.time_at(edge) + offset_s

    def _marker_in(self, light: SampledStream, stimulus: Stimulus) -> Waiting[tuple[Line, float]]:
        """The marker's position among a sensor's samples, and the line there."""
        timeline, offset_s = light.timeline, light.offset_s
        marker = stimulus.position if light is self.amplifier else None
        if marker is None:
            index = yield from timeline.index_near(stimulus.time_s - offset_s)
        else:
            index = round(marker)
        line = yield from timeline.line(index, 0.1, 0.1)
        if marker is None:
            marker = line.position(stimulus.time_s - offset_s)
        if not math.isclose(marker, index, abs_tol=0.5 * timeline.rate_hz):
            if abs(apart_s := (marker - index) * line.period_s) > FOREIGN_S:
                raise self._foreign(apart_s)
            raise Refusal("no_data", "The light sensor has no samples near the marker.")
        return line, marker

    def _position(self, stimulus: Stimulus) -> Waiting[float]:
        return (yield from self._marker_in(self.amplifier, stimulus))[1]

    def _fits(self, window: Window, onset: float) -> Waiting[None]:
        timeline, rate_hz = self.amplifier.timeline, self.amplifier.rate_hz
        line = yield from timeline.line(round(onset), window.before_s, window.after_s)
        yield from timeline.wait_for(last := math.ceil(onset + window.after_s * rate_hz))
        timeline.check(line, math.floor(onset - window.before_s * rate_hz), last)
