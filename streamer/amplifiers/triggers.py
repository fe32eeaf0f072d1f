"""Events in a trigger channel."""

import math
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import pairwise

import numpy as np

from streamer.amplifiers.resting_level import LevelHistory
from streamer.inputs import Floats

# A port's lines do not switch together, and contacts bounce. Changes this close are one event.
SETTLE_S = 0.006
_MOST_CHANGES = 64
# Some connectors send -1 for "no change", and then 0 is the port's return to rest. MNE keeps 17 bits of it.
NO_CHANGE = (-1, 2**17 - 1)


def low_byte(code: int) -> int:
    """Without the upper lines of a port, if all of them are high: unused inputs idle so."""
    return code & 0xFF if code >> 8 in (0xFF, 0xFFFF, 0xFFFFFF) else code


@lru_cache(maxsize=1024)
def _spelled(code: int, idle: int, events: tuple[str, ...]) -> str:
    forms = [code]
    if code & idle == idle:
        forms.append(code & ~idle)
    if code >> 8 == idle >> 8:
        forms.append(code & 0xFF)
    patterns = [entry.rpartition("=")[2].strip() for entry in events]
    labels = [str(form) for form in forms]
    named = [label for label in labels if label in patterns]
    fitting = [label for label in labels if any(fnmatchcase(label, pattern) for pattern in patterns)]
    return (named or fitting or labels)[0]


class TriggerDecoder:
    """Finds where codes begin, across chunks. Without an `idle` value, the levels so far show it.

    An event is timed at its first change and named by the value that it settles at. One that bounces is
    given twice, so that the engine merges the two and says so. The idle value is no event, and neither is
    zero, unless the trigger rests high and falls to it. That pulse is named by the idle value.
    """

    def __init__(self, rate_hz: float, mask: int | None, idle: int | None) -> None:
        self._settle = max(2, round(SETTLE_S * rate_hz))
        self._mask = -1 if mask is None else mask
        self._history = LevelHistory(rate_hz) if idle is None else None
        # The guess is the first level, or zero if the stream began in the middle of a pulse.
        self._idle = self._guess = 0 if idle is None else self._masked(idle)
        self._value = math.nan
        self._level = self._settled = 0
        self._changes: list[tuple[int, int]] = []
        # Where the settled level began, if that was taken for no event.
        self._passed: int | None = None

    def decode(self, values: Floats, first: int) -> list[tuple[int, int]]:
        """The sample number and code of each event that is settled by the end of these samples."""
        events: list[tuple[int, int]] = []
        if not (values == self._value).all():
            changed = np.flatnonzero(values != np.concatenate(([self._value], values[:-1])))
            for offset, value in zip(changed.tolist(), values[changed].tolist(), strict=True):
                if math.isfinite(value):
                    events += self._close(first + offset - 1)
                    self._change(first + offset, value)
        return events + self._close(first + len(values) - 1)

    def label(self, code: int, events: tuple[str, ...]) -> str:
        """A code as text. The bits that are up at rest are left out, if that is how --event names it."""
        return _spelled(code, max(self._idle, 0), events)

    def _masked(self, number: int) -> int:
        return number if number == -1 else number & self._mask

    def _code(self, level: int, *, from_rest: bool) -> int:
        """0 for no event."""
        if level == 0 and from_rest and self._idle > 0 and self._idle not in NO_CHANGE:
            return self._idle
        return 0 if level == self._idle else level & self._mask

    def _change(self, index: int, value: float) -> None:
        starting = math.isnan(self._value)
        self._value, level = value, self._masked(round(value))
        if self._history:
            self._history.add(index, min(max(level, -(2**62)), 2**62))
            if starting or (level == 0 and self._guess > 0):
                self._guess = level
        if starting:
            self._level = self._settled = level
        elif level != self._level:
            self._level = level
            if len(self._changes) >= _MOST_CHANGES:
                self._changes.pop()
            self._changes.append((index, level))

    def _close(self, index: int) -> list[tuple[int, int]]:
        changes = self._changes
        if not changes or index - changes[-1][0] < self._settle:
            return []
        before, passed, idle = self._settled, self._passed, self._idle
        self._settled, self._changes = self._level, []
        if self._history:
            self._idle = self._history.pulsed_from(index) or self._guess
        events = self._events(before, changes)
        self._passed = None if events else changes[0][0]
        # Only the end of the first pulse shows that it was one.
        if passed is not None and idle != self._idle == self._level != 0:
            code = self._code(before, from_rest=True)
            return [(passed, code)] if code else events
        return events

    def _events(self, level: int, changes: list[tuple[int, int]]) -> list[tuple[int, int]]:
        before, from_rest = self._code(level, from_rest=False), level == self._idle
        changes = [(index, self._code(each, from_rest=from_rest)) for index, each in changes]
        code = changes[-1][1]
        # The end of a pulse at zero may bounce, or pass through other levels.
        if before == 0 and code == 0 and (from_rest or self._level != self._idle):
            # A pulse shorter than the settling time: its longest value, or the one with most lines up.
            held = [
                (end - begin, value.bit_count(), value)
                for (begin, value), (end, _) in pairwise(changes)
                if value
            ]
            code = max(held, default=(0, 0, 0))[2]
        if code in (0, before):
            return []
        again = [index for (_, was), (index, now) in pairwise(changes) if was == before != now]
        return [(index, code) for index in (changes[0][0], *again[:1])]
