"""Whether a trigger rests at another level than zero, by how long it stays at each."""

import numpy as np
from numpy.typing import NDArray

from streamer.inputs import Floats

_LONGEST_PULSE_S = 0.4
_CLEAR_SHARE = 0.6
# A stay is a pause in the stimuli if it is so many times the usual one, of which it takes a few.
_PAUSE, _LEAST_STAYS = 2.0, 4
# So many changes of a live trigger settle the matter.
_MOST_CHANGES = 256


def pulsed_from(levels: NDArray[np.int64], lengths_s: Floats) -> int | None:
    """The level other than 0 that brief pulses leave and return to. Each of `levels` was held so long.

    Codes that are held, with a brief zero between them, look the same while they go on. But their pauses
    are at zero, and a trigger that rests high pauses there.
    """
    values, which = np.unique(levels, return_inverse=True)
    totals_s = np.bincount(which, lengths_s)
    level, share = int(values[totals_s.argmax()]), totals_s.max() / totals_s.sum()
    stays = np.flatnonzero(levels == level)
    if not level or len(stays) < 2:
        return None
    stays_s, ends_s = lengths_s[stays], np.cumsum(lengths_s)
    # The time away before each stay, and last that after them all, which goes with the first stay.
    away_s = np.append(ends_s[stays] - stays_s, ends_s[-1]) - np.append(0.0, ends_s[stays])
    if np.median(away_s[1:-1]) > _LONGEST_PULSE_S:
        return None
    is_long = away_s > _LONGEST_PULSE_S
    is_long[0] |= away_s[0] > _PAUSE * away_s[1:-1].max()
    is_pause = np.zeros(len(away_s), bool)
    if len(stays) >= _LEAST_STAYS:
        is_pause = np.append(stays_s, stays_s[0]) > _PAUSE * np.median(stays_s[1:-1])
    return level if is_pause[is_long].all() and (share > _CLEAR_SHARE or is_pause[0]) else None


class LevelHistory:
    """The same of a trigger's first changes, as they come."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._changes: list[tuple[int, int]] = []
        self._level: int | None = None
        self._is_final = False

    def add(self, index: int, level: int) -> None:
        if len(self._changes) < _MOST_CHANGES and not (self._changes and self._changes[-1][1] == level):
            self._changes.append((index, level))

    def pulsed_from(self, index: int) -> int | None:
        """As it looks at this sample."""
        if not self._is_final:
            self._is_final = len(self._changes) == _MOST_CHANGES
            starts, levels = np.array(self._changes).T
            end = starts[-1] if self._is_final else index
            self._level = pulsed_from(levels, np.diff(starts, append=end + 1) / self._rate_hz)
        return self._level
