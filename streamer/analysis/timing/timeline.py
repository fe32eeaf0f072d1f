"""A stream's recent samples, and where a moment in time lies among them."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamer.amplifiers.flags import Flag
from streamer.analysis.refusal import Refusal, Waiting, Warn
from streamer.analysis.timing import ring_buffer
from streamer.analysis.timing.live_dejitter import HISTORY_S, fit_line
from streamer.analysis.timing.reordering import Early
from streamer.inputs import Floats

_CELL_S = 0.04
_SPAN_S = 0.2
# How long to watch stamps that have risen, to tell a late burst from lost samples.
_SECOND_LOOK_S = 0.8
_LEAST_STEP_S = 0.0005
_MOST_RATE_ERROR = 0.02
# A longer gap is a pause, as between sweeps that were already cut, and says nothing of the rate.
_PAUSE_S = 1.5
# The warning of a flag is renewed so often, which keeps one that flickers from flooding the status.
_FLAG_WARNING_S = 1.0


@dataclass(frozen=True, slots=True)
class Line:
    """Sample `index` was taken at `time_s`, on the sender's clock. Steps within `tolerance_s` are jitter."""

    index: int
    time_s: float
    period_s: float
    tolerance_s: float
    computed: bool

    def position(self, time_s: float) -> float:
        return self.index + (time_s - self.time_s) / self.period_s

    def time_at(self, position: float) -> float:
        return self.time_s + (position - self.index) * self.period_s


class Timeline:
    """The last `span_s` seconds of some columns of a stream. Samples are numbered from 0, repeats aside.

    Every answer rests on a fixed range of samples, whatever else has arrived, so results do not depend
    on chunking. `first` is the first sample since the clock last jumped, and `oldest` the first that can
    still be read. `closed` says that no more samples will come; waiting then ends in a refusal.
    `newest_s` is the highest stamp that has come, though its sample may wait for earlier ones.
    """

    def __init__(self, rate_hz: float, columns: Sequence[int], span_s: float, counter: int | None = None):
        self.rate_hz = rate_hz
        self.count = self.first = self.oldest = 0
        self.newest_s = -math.inf
        self.closed: Refusal | None = None
        self._period_s = 1 / rate_hz
        self._floor_s = max(_LEAST_STEP_S, 0.45 * self._period_s)
        self._columns = np.array(columns, dtype=np.int64)
        self._counter = -1 if counter is None else counter
        self._cell_size = max(1, round(_CELL_S * rate_hz))
        size = math.ceil(span_s * rate_hz)
        self._samples = np.zeros((size, len(columns)))
        self._marks = np.zeros((size, 4))
        self._keys_s: Sequence[float] = self._marks[:, ring_buffer.KEY].data
        self._cells = np.zeros((math.ceil((span_s + HISTORY_S) * rate_hz / self._cell_size) + 2, 5))
        self._cell_ends: Sequence[float] = self._cells[:, ring_buffer.CELL_END].data
        self._state = np.zeros(ring_buffer.STATE_SIZE)
        self._early: Early | None = None
        # Each flag's ring of values and, once it is in use, the sample from which it counts.
        self._flags: dict[Flag, Floats] = {}
        self._in_use: dict[Flag, int] = {}
        self._warn: Warn = lambda *_: None

    @property
    def repeated(self) -> int:
        """How many samples came twice."""
        return int(self._state[ring_buffer.REPEATED])

    def add(self, values: Floats, stamps: Floats) -> int:
        """Store samples. Returns how many were dealt with: at a backward jump, those before it."""
        taken = 0 if self._early else self._store(values, stamps, stops_at_hole=True)
        while taken < len(stamps) and (self._early or stamps[taken] > self.newest_s):
            early = self._early or Early(self.newest_s, self._period_s)
            held, due_values, due_stamps = early.take(values[taken:], stamps[taken:])
            # If the stamps have leapt ahead and back among these, the rest are left out as a gap.
            self._store(due_values, due_stamps, stops_at_hole=False)
            self._early, taken = early or None, taken + held
            self.newest_s = early.newest_s if early else self.key_s(self.count - 1)
            if not early:
                taken += self._store(values[taken:], stamps[taken:], stops_at_hole=True)
        return taken

    def heed(self, flags: Sequence[Flag], warn: Warn) -> None:
        """Before any sample: refuse what these flags mark, and warn for as long as they do."""
        columns, self._warn = self._columns.tolist(), warn
        self._flags = {
            flag: self._samples[:, columns.index(flag.column)] for flag in flags if flag.column in columns
        }
        self._in_use = {flag: 0 for flag in self._flags if flag.trusted}
        warn("flagged", None)

    def flagged(self, first: int, last: int) -> str | None:
        """What the amplifier says against any sample from `first` to `last`, as a clause."""
        for flag, since in self._in_use.items():
            begin = max(first, since, self.oldest)
            if begin <= last and flag.marks(_rows(self._flags[flag], begin, last)):
                return flag.meaning
        return None

    def restart(self) -> None:
        """Forget the samples from before a jump of the clock. Their numbering goes on."""
        self._state[ring_buffer.FIRST] = self.first = self.oldest = self.count
        self.newest_s = -math.inf

    def key_s(self, index: int) -> float:
        """The highest stamp up to a sample: a rough time that never runs backward."""
        return self._keys_s[index % len(self._marks)]

    def read(self, first: int, last: int) -> Floats:
        """Samples `first` to `last`, both included, by columns. Later samples may overwrite them."""
        return _rows(self._samples, first, last)

    def wait_for(self, index: int) -> Waiting[None]:
        """Until a sample has arrived."""
        while self.count <= index:
            if self.closed:
                raise self.closed.again()
            yield

    def index_near(self, time_s: float) -> Waiting[int]:
        """The first sample stamped at or after a time."""
        while self.newest_s < time_s or self.key_s(self.count - 1) < time_s:
            yield from self.wait_for(self.count)
        return _search(self._keys_s, time_s, self.oldest, self.count)

    def line(self, index: int, before_s: float, after_s: float) -> Waiting[Line]:
        """The line that holds from `before_s` before a sample to `after_s` after it; a refusal at a gap."""
        first = index - math.ceil(before_s * self.rate_hz)
        last = index + math.ceil(after_s * self.rate_hz)
        # Stopping short of the window's end puts this work before its last sample arrives.
        upto = max(index + 1, last - self._cell_size)
        yield from self.wait_for(upto)
        spans_s = (-before_s, _SPAN_S - before_s, after_s - _CELL_S - _SPAN_S, after_s)
        line, step_s = self._fit(index, first, upto, upto, spans_s)
        if not self._is_sound(line, step_s):
            later = last + math.ceil(_SECOND_LOOK_S * self.rate_hz)
            while self.count <= later and not self.closed:
                yield
            later = min(later, self.count - 1)
            spans_s = (-before_s - _SECOND_LOOK_S, -before_s, after_s, after_s + _SECOND_LOOK_S)
            line, step_s = self._fit(index, first, upto, later, spans_s)
            if not self._is_sound(line, step_s):
                raise self._broken(line, step_s)
        return line

    def check(self, line: Line, first: int, last: int) -> None:
        """Refuse a range of samples that is not all there, or that the amplifier flags."""
        if first < self.oldest:
            if self.oldest > self.first:
                raise Refusal("late", "The marker came too long after its data.")
            raise Refusal("no_data", "The window begins before the data does.")
        missing, step_s = ring_buffer.flaws(self._marks, first, last, self._period_s)
        if missing:
            raise Refusal("gap", f"The sample counter shows {missing} lost samples in the window.")
        if line.computed and abs(step_s) > self._floor_s:
            raise self._broken(line, step_s)
        if meaning := self.flagged(first, last):
            raise Refusal("flagged", f"In the window, {meaning}.")

    def measured_rate_hz(self) -> float | None:
        """Samples a second of the sender's clock, over the unbroken recent past."""
        newest = self.count - 1
        keys_s = _rows(self._marks, self.oldest, newest)[:, ring_buffer.KEY]
        paused = np.flatnonzero(np.diff(keys_s) > _PAUSE_S)
        early, late = self._history(newest, self.oldest + int(paused[-1]) + 1 if len(paused) else 0)
        cells = _rows(self._cells, early, late)[::-1]
        if len(cells) * _CELL_S < 1:
            return None
        spans_s = (-1.0, 0.0, -1.0, 0.0)
        period_s = fit_line(cells, newest, self._period_s, self._floor_s, spans_s)[1]
        return 1 / period_s if period_s > 0 else None

    def _store(self, values: Floats, stamps: Floats, *, stops_at_hole: bool) -> int:
        taken = ring_buffer.take(
            values,
            stamps,
            self._columns,
            self._counter,
            self._period_s,
            self._cell_size,
            self._samples,
            self._marks,
            self._cells,
            self._state,
            stops_at_hole,
        )
        count = int(self._state.item(ring_buffer.COUNT))
        if count > (before := self.count):
            self.count, self.newest_s = count, self.key_s(count - 1)
            self.oldest = max(self.first, count - len(self._marks))
            if self._flags:
                self._follow_flags(before)
        return taken

    def _follow_flags(self, since: int) -> None:
        """Look at the samples that have just come."""
        for flag, values in self._flags.items():
            if flag not in self._in_use and (good := flag.good(_rows(values, since, self.count - 1))).any():
                self._in_use[flag] = since + int(good.argmax())
        size = round(_FLAG_WARNING_S * self.rate_hz)
        for stretch in range(since // size, self.count // size):
            meaning = self.flagged(stretch * size, (stretch + 1) * size - 1)
            self._warn("flagged", meaning and f"Trials are refused while {meaning}.")

    def _history(self, upto: int, since: int = 0) -> tuple[int, int]:
        """The first and last of the recent cells that end after sample `since` and before sample `upto`."""
        first = max(self.first + 1.0, since + 1.0, upto - HISTORY_S * self.rate_hz)
        total, size = int(self._state.item(ring_buffer.CELLS)), len(self._cells)
        # The oldest cell is kept only for its counts.
        early = _search(self._cell_ends, first, max(total - size + 1, 0), total)
        return early, _search(self._cell_ends, upto, early, total) - 1

    def _are_computed(self, early: int, late: int) -> bool:
        """Whether the sender computes these cells' stamps, rather than read a clock: they never run short."""
        before, last = (self._cells[cell % len(self._cells)].tolist() for cell in (early - 1, late))
        long, short = (
            last[column] - before[column] for column in (ring_buffer.CELL_LONG, ring_buffer.CELL_SHORT)
        )
        return bool(short <= long / 8 or (short <= 2 and late - early >= 100 and short >= long + 1))

    def _fit(
        self, index: int, first: int, last: int, upto: int, spans_s: tuple[float, float, float, float]
    ) -> tuple[Line, float]:
        first = max(first, self.oldest)
        if index < first:
            raise Refusal("late", "The marker came too long after its data.")
        early, late = self._history(upto)
        if not self._are_computed(early, late):
            cells = _rows(self._cells, early, late)[::-1]
            time_s, period_s, step_s, tolerance_s = fit_line(
                cells, index, self._period_s, self._floor_s, spans_s
            )
            return Line(index, time_s, period_s, tolerance_s, computed=False), step_s
        first_s, own_s, last_s = (
            self._marks.item(each % len(self._marks), ring_buffer.STAMP) for each in (first, index, last)
        )
        _, step_s = ring_buffer.flaws(self._marks, first, last, self._period_s)
        unbroken = abs(step_s) <= self._floor_s
        period_s = (last_s - first_s) / (last - first) if unbroken else self._period_s
        return Line(index, own_s, period_s, self._floor_s, computed=True), step_s

    def _is_sound(self, line: Line, step_s: float) -> bool:
        return abs(step_s) <= line.tolerance_s and abs(line.period_s * self.rate_hz - 1) <= _MOST_RATE_ERROR

    def _broken(self, line: Line, step_s: float) -> Refusal:
        if abs(line.period_s * self.rate_hz - 1) > _MOST_RATE_ERROR:
            arriving = 1 / line.period_s if line.period_s > 0 else math.inf
            return Refusal(
                "gap",
                f"{arriving:.1f} samples a second arrive, not the declared {self.rate_hz:g}. "
                "If none are being lost, give the true rate with --rate.",
            )
        if step_s > 0:
            return Refusal("gap", f"About {1000 * step_s:.1f} ms of samples are missing from the window.")
        return Refusal("clock", f"The time stamps step back by {-1000 * step_s:.1f} ms in the window.")


def _search(ring: Sequence[float], value: float, begin: int, end: int) -> int:
    """The first entry from `begin` to before `end` that is not below a value, or else `end`."""
    size = len(ring)
    lap = begin - begin % size
    if end - lap > size and ring[-1] < value:
        lap += size
    return lap + bisect_left(ring, value, max(begin - lap, 0), min(end - lap, size))


def _rows(ring: Floats, first: int, last: int) -> Floats:
    begin = first % len(ring)
    end = begin + last - first + 1
    return ring[begin:end] if end <= len(ring) else np.concatenate((ring[begin:], ring[: end - len(ring)]))
