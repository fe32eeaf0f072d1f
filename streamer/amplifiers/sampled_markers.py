"""A marker stream that is sampled like a signal: it rests at some value, and holds each code for a while."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

from numpy.typing import NDArray

from streamer.amplifiers.markers import Mark, is_zero
from streamer.amplifiers.resting_level import LevelHistory
from streamer.amplifiers.triggers import SETTLE_S
from streamer.inputs import Floats

# A stream that stays at zero this long rests there, whatever it began with.
_REST_S = 0.1
_MOST_CHANGES, _MOST_LEVELS = 64, 256

Labels = tuple[str, ...]


class _Change(NamedTuple):
    number: int
    time_s: float
    labels: Labels


class SampledMarkers:
    """Without an `idle` value, the commonest among the `first` samples is taken for it.

    As in a trigger channel, a code is timed at its first change and named by where it settles, and a fall
    to zero from a high rest is named by that rest.
    """

    def __init__(
        self, rate_hz: float, first: NDArray[Any], idle: int | None, labels: Callable[[Any], Iterable[str]]
    ) -> None:
        self.idle: Labels = (str(idle),)
        if idle is None:
            self.idle = Counter(tuple(labels(row)) for row in first).most_common(1)[0][0]
        self._guessed, self._guess = idle is None, self.idle
        # The history knows each level by a number, and zero as 0.
        self._history, self._numbers = LevelHistory(rate_hz), dict[Labels, int]()
        self._is_high = idle is not None
        self._rate_hz, self._labels = rate_hz, labels
        self._settle = int(SETTLE_S * rate_hz)
        self._count = 0
        self._row: list[Any] | None = None
        self._level = _Change(-1, 0.0, ())
        self._changes: list[_Change] = []

    def marks(self, values: NDArray[Any], times_s: Floats) -> list[Mark]:
        """The codes that have settled by the end of these samples."""
        marks: list[Mark] = []
        for offset, row in enumerate(values.tolist()):
            if row != self._row and not _both_blank(row, self._row):
                self._row, labels = row, tuple(self._labels(values[offset]))
                change = _Change(self._count + offset, float(times_s[offset]), labels)
                marks += self._settled(change.number - 1)
                self._remember(change)
                if change.number == 0:
                    self._level = change
                elif labels != (self._changes[-1] if self._changes else self._level).labels:
                    self._changes[_MOST_CHANGES:] = [change]
        self._count += len(values)
        return marks + self._settled(self._count - 1)

    @property
    def falls(self) -> bool:
        """Whether it is known to rest high, so that a fall to zero is a code."""
        return self._is_high and self._is_positive

    @property
    def _is_positive(self) -> bool:
        return (
            len(self.idle) == 1 and self.idle[0].replace(".", "", 1).isdecimal() and not is_zero(self.idle[0])
        )

    def _remember(self, change: _Change) -> None:
        if not all(map(is_zero, change.labels)) and len(self._numbers) < _MOST_LEVELS:
            self._numbers.setdefault(change.labels, len(self._numbers) + 1)
        self._history.add(change.number, self._numbers.get(change.labels, 0))

    def _judge(self, before: _Change, until: int, number: int) -> None:
        """Where it rests, now that `before` has ended at the sample `until`."""
        at_zero = all(map(is_zero, before.labels)) and self._guess != ("-1",)
        if at_zero and until - before.number >= _REST_S * self._rate_hz:
            self._guess = before.labels
        level = self._history.pulsed_from(number)
        self._is_high = level is not None
        self.idle = list(self._numbers)[level - 1] if level else self._guess

    def _settled(self, number: int) -> list[Mark]:
        changes = self._changes
        if not changes or number - changes[-1].number < self._settle:
            return []
        before, first, last = self._level, changes[0], changes[-1]
        self._level, self._changes = last._replace(time_s=first.time_s), []
        fell = self.falls
        if self._guessed:
            self._judge(before, first.number, number)
        if self._is_positive and self._rests(before) and self._rests(last):
            if before.labels != self.idle == last.labels:
                # Only the end of the first pulse shows that it was one.
                is_missed = self.falls and not fell and before.number and before.labels
                return [Mark(self.idle[0], before.time_s)] if is_missed else []
            to_zero = any(change.labels and all(map(is_zero, change.labels)) for change in changes)
            if before.labels == self.idle and to_zero:
                return [Mark(self.idle[0], first.time_s)] if self.falls else []
        if self._rests(before) and self._rests(last):
            # A pulse shorter than the settling time is named by its longest value, or else its last.
            pulses = [
                (after.number - change.number, change)
                for change, after in pairwise(changes)
                if not self._rests(change)
            ]
            return [Mark(label, first.time_s) for label in max(pulses)[1].labels] if pulses else []
        if self._rests(last):
            return [Mark(last.labels[0] if last.labels else "0", first.time_s, idle=True)]
        return [Mark(label, first.time_s) for label in last.labels if label not in before.labels]

    def _rests(self, change: _Change) -> bool:
        return change.labels == self.idle or all(map(is_zero, change.labels))


def _both_blank(row: list[Any], other: list[Any] | None) -> bool:
    """NaN differs even from itself."""
    return other is not None and all(value != value for value in (*row, *other))
