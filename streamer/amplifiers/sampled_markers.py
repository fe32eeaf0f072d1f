"""A marker stream that is sampled like a signal: it rests at some value, and holds each code for a while."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.amplifiers.markers import Mark, is_zero
from streamer.amplifiers.triggers import SETTLE_S
from streamer.inputs import Floats

# Many streams declare a rate that they do not keep. Their first second shows which kind they are.
_FIRST_S = 1.0
_LEAST_SAMPLES = 10
# A stream that stays at zero this long rests there, whatever it began with.
_REST_S = 0.1
_MOST_CHANGES = 64

Labels = tuple[str, ...]


class _Change(NamedTuple):
    number: int
    time_s: float
    labels: Labels


class SampledMarkers:
    """Holds a stream's first second back. Then `is_sampled` is known, and `held` has those samples.

    As in a trigger channel, a code is timed at its first change and named by where it settles.
    """

    def __init__(
        self, rate_hz: float, least_hz: float, idle: int | None, labels: Callable[[Any], Iterable[str]]
    ) -> None:
        self.is_sampled: bool | None = None
        self.held: list[tuple[NDArray[Any], Floats]] = []
        self.idle: Labels = () if idle is None else (str(idle),)
        self._guessed = idle is None
        self._rate_hz, self._labels = rate_hz, labels
        self._least = max(_LEAST_SAMPLES, rate_hz * _FIRST_S / 2, least_hz * _FIRST_S)
        self._settle = int(SETTLE_S * rate_hz)
        self._count = 0
        self._row: list[Any] | None = None
        self._level = _Change(-1, 0.0, ())
        self._changes: list[_Change] = []

    def hold(self, values: NDArray[Any], times_s: Floats) -> bool:
        """Gives whether the first second is complete."""
        self.held.append((values.copy(), times_s))
        return not (abs(times_s - self.held[0][1][0]) < _FIRST_S).all()

    def decide(self) -> tuple[NDArray[Any], Floats]:
        """Judge the stream by what is held, and hand that back."""
        values, times_s = (np.concatenate(parts) for parts in zip(*self.held, strict=True))
        self.held = []
        first = values[np.logical_and.accumulate(abs(times_s - times_s[0]) < _FIRST_S)]
        self.is_sampled = len(first) >= self._least
        if self.is_sampled and self._guessed:
            self.idle = Counter(tuple(self._labels(row)) for row in first).most_common(1)[0][0]
        return values, times_s

    def marks(self, values: NDArray[Any], times_s: Floats) -> list[Mark]:
        """The codes that have settled by the end of these samples."""
        marks: list[Mark] = []
        for offset, row in enumerate(values.tolist()):
            if row != self._row and not _both_blank(row, self._row):
                self._row, labels = row, tuple(self._labels(values[offset]))
                change = _Change(self._count + offset, float(times_s[offset]), labels)
                marks += self._settled(change.number - 1)
                if change.number == 0:
                    self._level = change
                elif labels != (self._changes[-1] if self._changes else self._level).labels:
                    self._changes[_MOST_CHANGES:] = [change]
        self._count += len(values)
        return marks + self._settled(self._count - 1)

    def _settled(self, number: int) -> list[Mark]:
        changes = self._changes
        if not changes or number - changes[-1].number < self._settle:
            return []
        before, (first, *_), last = self._level, changes, changes[-1]
        self._level, self._changes = last, []
        at_zero = self._guessed and all(map(is_zero, before.labels)) and self.idle != ("-1",)
        if at_zero and first.number - before.number >= _REST_S * self._rate_hz:
            self.idle = before.labels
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
