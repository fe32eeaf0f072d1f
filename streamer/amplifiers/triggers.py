"""Events in a trigger channel."""

import math
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import pairwise

import numpy as np

from streamer.inputs import Floats

# A port's lines do not switch together, and contacts bounce. Changes this close are one event.
SETTLE_S = 0.006
_MOST_CHANGES = 64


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
    """Finds where codes begin, across chunks. Zero and the idle value are no event.

    An event is timed at its first change and named by the value that it settles at. One that bounces is
    given twice, so that the engine merges the two and says so.
    """

    def __init__(self, rate_hz: float, mask: int | None, idle: int | None) -> None:
        self._settle = max(2, round(SETTLE_S * rate_hz))
        self._mask = -1 if mask is None else mask
        self._idle = idle
        self._guessed = idle is None
        self._value = math.nan
        self._code = 0
        self._settled = 0
        self._changes: list[tuple[int, int]] = []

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
        return _spelled(code, max((self._idle or 0) & self._mask, 0) if self._idle != -1 else 0, events)

    def _change(self, index: int, value: float) -> None:
        starting = math.isnan(self._value)
        self._value, number = value, round(value)
        if self._idle is None:
            self._idle = number
        elif self._guessed and number == 0 and self._idle > 0:
            # The stream began in the middle of a pulse.
            self._idle = 0
        code = number & self._mask
        if number == self._idle or (self._idle != -1 and code == self._idle & self._mask):
            code = 0
        if starting:
            self._code = self._settled = code
        elif code != self._code:
            self._code = code
            if len(self._changes) >= _MOST_CHANGES:
                self._changes.pop()
            self._changes.append((index, code))

    def _close(self, index: int) -> list[tuple[int, int]]:
        changes = self._changes
        if not changes or index - changes[-1][0] < self._settle:
            return []
        before, code = self._settled, self._code
        self._settled, self._changes = code, []
        if before == 0 and code == 0:
            # A pulse shorter than the settling time: its longest value, or the one with most lines up.
            held = [
                (end - begin, value.bit_count(), value)
                for (begin, value), (end, _) in pairwise(changes)
                if value
            ]
            code = max(held)[2]
        if code in (0, before):
            return []
        again = [index for (_, was), (index, _) in pairwise(changes) if was == before]
        return [(index, code) for index in (changes[0][0], *again[:1])]
