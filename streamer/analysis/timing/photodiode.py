"""Onsets in a light sensor's channel, with no threshold to set."""

import math
from collections import deque
from statistics import median

import numpy as np

from streamer import capacity
from streamer.analysis.refusal import Refusal, Waiting
from streamer.analysis.timing.timeline import Timeline
from streamer.inputs import Floats

# An edge is a difference between the means before and after a sample. This span cancels a lamp's flicker.
_MEAN_S = 0.02
HISTORY_S = 2.0
_QUIET_S = 0.5
_TIMES_NOISE = 14.0
_SHARE_OF_STEP = 0.4
# A marker is often stamped just after the flip, and both clocks jitter.
_EARLY_S = 0.03
_QUICK_S = 0.2
_MISSES_TO_FORGET = 5
# Where a channel is tried as a sensor, around a marker. That is over before a trial's usual window is.
_TRIED_S = (0.12, 0.24)


class LightSensor:
    """Finds edges in one column of a timeline, each once, in order."""

    def __init__(self, timeline: Timeline, column: int, edge: str) -> None:
        self.timeline = timeline
        self._column = column
        self._sign = {"both": 0, "rising": 1, "falling": -1}[edge]
        self._width = max(2, round(_MEAN_S * timeline.rate_hz))
        self._steps: deque[float] = deque(maxlen=9)
        self._used: deque[float] = deque(maxlen=128)
        self._misses = 0
        self._scanned = 0

    def edge_after(self, position: float) -> Waiting[float]:
        """The position of the first unused edge that follows a marker."""
        rate_hz = self.timeline.rate_hz
        first = position - _EARLY_S * rate_hz
        # Once the size of a step is known, there is no need to wait for a larger one.
        for span_s in (_QUICK_S, capacity.MAX_PHOTODIODE_LAG_S)[len(self._steps) < 3 :]:
            last = position + span_s * rate_hz + 1
            yield from self.timeline.wait_for(math.ceil(last) + 3 * self._width)
            for edge, step in self._edges(first, last):
                if self._claim(edge, step):
                    return edge
        self._misses += 1
        if self._misses >= _MISSES_TO_FORGET:
            self._steps.clear()
        lag_ms = 1000 * capacity.MAX_PHOTODIODE_LAG_S
        raise Refusal("no_light", f"The light sensor saw no change within {lag_ms:g} ms of the marker.")

    def lone_edge(self, position: float) -> Waiting[float | None]:
        """The edge of one step or pulse soon after a marker, in a channel that was still until then."""
        rate_hz = self.timeline.rate_hz
        last = position + _TRIED_S[1] * rate_hz
        yield from self.timeline.wait_for(math.ceil(last) + 3 * self._width)
        edges = self._edges(position - _TRIED_S[0] * rate_hz, last)
        return edges[0][0] if 0 < len(edges) <= 2 and edges[0][0] >= position - _EARLY_S * rate_hz else None

    def scan(self) -> list[float]:
        """Without markers: the positions of all edges in the stretches that are complete by now."""
        found: list[float] = []
        stretch = round(_QUICK_S * self.timeline.rate_hz)
        # A stretch at the very start has no quiet past to be measured against.
        self._scanned = max(self._scanned, self.timeline.oldest + stretch)
        while self._scanned + stretch + 3 * self._width < self.timeline.count:
            edges = self._edges(self._scanned - 1, self._scanned + stretch)
            found += [edge for edge, step in edges if self._claim(edge, step)]
            self._scanned += stretch
        return found

    def _claim(self, edge: float, step: float) -> bool:
        if any(abs(edge - used) < self._width / 2 for used in self._used):
            return False
        self._used.append(edge)
        self._steps.append(step)
        self._misses = 0
        return True

    def _edges(self, first: float, last: float) -> list[tuple[float, float]]:
        """Position and size of the edges from `first` to `last`."""
        width, rate_hz = self._width, self.timeline.rate_hz
        begin = max(self.timeline.oldest, math.floor(first - HISTORY_S * rate_hz))
        end = math.ceil(last) + 3 * width
        if end - begin < 6 * width:
            return []
        light = _mended(self.timeline.read(begin, end)[:, self._column])
        sums = np.concatenate(([0.0], np.cumsum(light - light[0])))
        change = np.zeros(len(light) + 1)
        change[width:-width] = (sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) / width
        size = np.abs(change)
        inner = size[width:-width]
        parts = np.array_split(inner, max(1, round(len(inner) / (_QUIET_S * rate_hz))))
        threshold = _TIMES_NOISE * min(float(np.median(part)) for part in parts)
        if self._steps:
            threshold = _SHARE_OF_STEP * median(self._steps)
        threshold = max(threshold, _SHARE_OF_STEP * float(size.max()), 1e-9 * float(np.abs(light).max()))

        direction = np.sign(change) * (size > threshold)
        bounds = np.flatnonzero(np.diff(direction)) + 1
        edges = []
        for low, high in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
            sign = int(direction[low])
            if sign and self._sign in (0, sign) and first - 2 * width < begin + high:
                at = low + int(size[low:high].argmax())
                position = begin + _crossing(sign * light, at, width)
                if first <= position <= last:
                    edges.append((position, float(size[at])))
        return edges


def _mended(light: Floats) -> Floats:
    """With non-finite samples bridged, so that they are no edge."""
    good = np.flatnonzero(np.abs(light) < 1e30)
    if len(good) == len(light):
        return light
    return np.interp(np.arange(len(light)), good, light[good]) if len(good) else np.zeros(len(light))


def _crossing(light: Floats, at: int, width: int) -> float:
    """Where a rise near sample `at` passes half its height."""
    before = light[at - width : at]
    after = light[at : at + width]
    # A flash shorter than the span reaches its height only briefly.
    brief = np.median(after) - np.median(before) < 0.5 * (after.mean() - before.mean())
    level = 0.5 * (np.median(before) + (after.max() if brief else np.median(after)))
    near = light[at - width : at + width]
    rises = np.flatnonzero((near[:-1] < level) & (near[1:] >= level))
    if not len(rises):
        return at - 0.5
    i = int(rises[np.abs(rises + 0.5 - (width - 0.5)).argmin()])
    return at - width + i + float((level - near[i]) / (near[i + 1] - near[i]))
