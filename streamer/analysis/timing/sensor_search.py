"""Whether a channel that nobody has named is a light sensor: its edges then follow the markers."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

from streamer.amplifiers.labels import is_named_for_light
from streamer.analysis.refusal import Refusal, Waiting
from streamer.analysis.timing.photodiode import LightSensor
from streamer.analysis.timing.sampled_stream import SampledStream
from streamer.analysis.timing.stimulus import Pending, Stimulus

# A rig may begin with test markers. After so many, a decision is near, and the onsets stay as they are.
_FIRST_STIMULI = 12
# How often a channel may keep a trial waiting in vain.
_MOST_FAILURES = 3
# The stimuli that settle it. Slow ones are taken as they come within the span.
_ENOUGH, _SPAN_S = 6, 8.0
# Their markers may be late. This is as long as the first one's samples are kept.
_PATIENCE_S = 11.5
_FEWEST_IF_NAMED, _FEWEST = 2, 4
# How much lags may differ: a few frames. A hand on a button is neither so quick nor so steady as these.
_SPREAD_IF_NAMED_S, _QUICK_SPREAD_S, _SLOW_SPREAD_S = 0.07, 0.04, 0.01
_QUICK_S = 0.1
# An edge that comes sooner than any display is a copy of the trigger.
_SOONEST_S = 0.004

# Gives a stimulus's position among the samples.
Locate = Callable[[Stimulus], Waiting[float]]


class SensorSearch:
    """Tries `columns` on a session's first stimuli. A trial waits only if one has an edge after its marker.

    `take` gets the column that is a sensor. It is called between two steps of `pending`, to begin them anew.
    """

    def __init__(self, columns: Iterable[int], edge: str, pending: Pending, take: Callable[[int], None]):
        self._columns, self._edge, self._pending, self._take = list(columns), edge, pending, take
        self._failures: Counter[int] = Counter()
        self._left = _FIRST_STIMULI
        self._judged: list[Stimulus] = []

    @property
    def is_over(self) -> bool:
        return not (self._left and self._columns)

    def look(
        self,
        stimulus: Stimulus,
        stream: SampledStream,
        locate: Locate,
        fits: Callable[[float], Waiting[None]],
    ) -> Waiting[None]:
        """`fits` refuses an onset whose window is not there, as at the end of a sweep that is already cut."""
        self._left -= 1
        if any(stimulus is each for each in self._judged):
            return
        with suppress(Refusal):
            marker = yield from locate(stimulus)
            lags_s = yield from self._sensors(stimulus, marker, stream, locate)
            if lags_s:
                column = max(lags_s, key=lambda each: is_named_for_light(stream.stream.channels[each]))
                yield from fits(marker + lags_s[column][0] * stream.rate_hz)
                self._left = 0
                yield from self._pending.interpose(partial(self._take, column))

    def _sensors(
        self, first: Stimulus, marker: float, stream: SampledStream, locate: Locate
    ) -> Waiting[dict[int, list[float]]]:
        """The lags of the columns that follow this stimulus and the next ones."""
        named = {each: is_named_for_light(stream.stream.channels[each]) for each in self._columns}
        lags_s = yield from self._followed({each: [] for each in self._columns}, marker, stream, named)
        waited_for, seen, timeline = set(lags_s), [first], stream.timeline
        until = marker + _PATIENCE_S * stream.rate_hz
        stimulus, count = first, 1
        while lags_s and count < _ENOUGH:
            following = self._pending.after(stimulus)
            if following and following.time_s - first.time_s < _SPAN_S:
                seen.append(stimulus := following)
                with suppress(Refusal):
                    lags_s = yield from self._followed(lags_s, (yield from locate(stimulus)), stream, named)
                    count += 1
            elif timeline.closed or timeline.count > until:
                break
            else:
                yield
        found = {
            each: lags_s[each] for each in lags_s if count >= (_FEWEST_IF_NAMED if named[each] else _FEWEST)
        }
        if not found:
            # The last one may have failed only beside a marker that was no stimulus.
            self._judged = seen[:-1]
            self._failures.update(waited_for)
            self._columns = [each for each in self._columns if self._failures[each] < _MOST_FAILURES]
        return found

    def _followed(
        self, lags_s: dict[int, list[float]], marker: float, stream: SampledStream, named: dict[int, bool]
    ) -> Waiting[dict[int, list[float]]]:
        """The columns that follow one more marker as they did the others, with that lag added."""
        kept = {}
        for column, earlier in lags_s.items():
            sensor = LightSensor(stream.timeline, stream.places[column], self._edge)
            edge = yield from sensor.lone_edge(marker)
            if edge is not None:
                lags = [*earlier, (edge - marker) / stream.rate_hz]
                if _are_of_a_display(lags, named[column]):
                    kept[column] = lags
        return kept


def _are_of_a_display(lags_s: list[float], is_named: bool) -> bool:
    soonest_s, latest_s = min(lags_s), max(lags_s)
    if is_named:
        return latest_s - soonest_s <= _SPREAD_IF_NAMED_S
    spread_s = _QUICK_SPREAD_S if soonest_s < _QUICK_S else _SLOW_SPREAD_S
    return latest_s > _SOONEST_S and latest_s - soonest_s <= spread_s
