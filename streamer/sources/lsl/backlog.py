"""After this process has been held up, LSL hands over each stream's backlog at a pace of its own.

The engine reads the clocks from the order of arrival, and keeps only the last seconds of samples. So the
other streams wait, and are put back among the EEG by their stamps.
"""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.inputs import Floats
from streamer.sources.lsl.inlet import Block

# The EEG's thread looks into its queue twenty times a second, unless it is held up.
_STALL_S = 1.0
# A backlog comes at least so many times faster than real time. It may falter for a while.
_LEAST_SPEED, _FALTERING_S = 1.5, 1.0
# A shorter step between two stamps may be jitter.
_LEAST_HOLE_S = 0.5


class Backlog:
    """Whether the EEG is catching up, and what it lost meanwhile. Only the EEG's thread changes it."""

    def __init__(self) -> None:
        self._looked_s = time.monotonic()
        self._credit_s = self._behind_s = self._missing_s = 0.0

    @property
    def is_on(self) -> bool:
        """Another thread may wake before the EEG's does."""
        return self._credit_s > 0 or time.monotonic() - self._looked_s > _STALL_S

    def look(self, queued_s: float, *, is_filling: bool) -> bool:
        """After each pull, with the seconds of samples that it found. Gives whether a backlog begins."""
        now_s = time.monotonic()
        elapsed_s, was_on = now_s - self._looked_s, self._credit_s > 0
        if elapsed_s > _STALL_S or is_filling:
            self._credit_s = _FALTERING_S
            if not was_on:
                self._behind_s, self._missing_s = queued_s if is_filling else 0.0, 0.0
            self._behind_s = max(self._behind_s, elapsed_s)
        elif was_on:
            self._credit_s = min(self._credit_s + queued_s / _LEAST_SPEED - elapsed_s, _FALTERING_S)
        self._looked_s = now_s
        return self._credit_s > 0 and not was_on

    def end(self) -> None:
        self._credit_s = 0.0

    def loss(self, before_s: float, stamps: Floats) -> str | None:
        """A warning, if samples are missing among these or since the stamp before. LSL itself is silent."""
        steps_s = np.diff(stamps, prepend=before_s)
        holes_s = steps_s[steps_s > _LEAST_HOLE_S]
        if not len(holes_s):
            return None
        self._missing_s += float(holes_s.sum())
        return (
            f"The service was held up for {self._behind_s:.0f} s, and {self._missing_s:.1f} s of the EEG "
            "from that time are lost: LSL's queues drop what they cannot hold. Keep the computer awake, and "
            "close other programs."
        )


class Held:
    """The samples of another stream that wait for the EEG."""

    def __init__(self) -> None:
        self._values: NDArray[Any] = np.empty(0)
        self._stamps: Floats = np.empty(0)
        self._due_s: Floats = np.empty(0)

    def __len__(self) -> int:
        return len(self._stamps)

    def add(self, values: NDArray[Any], stamps: Floats) -> None:
        self._values = np.concatenate((self._values, values)) if len(self) else values
        self._stamps = np.concatenate((self._stamps, stamps))
        # One that is stamped too far ahead must not hold up those behind it.
        self._due_s = np.fmin.accumulate(self._stamps[::-1])[::-1].copy()

    def take(self, until_s: float | None = None) -> Block:
        """Those up to a stamp, or all, in the order in which they came."""
        count = len(self) if until_s is None else int(np.searchsorted(self._due_s, until_s, side="right"))
        taken = self._values[:count], self._stamps[:count]
        self._values, self._stamps, self._due_s = (
            self._values[count:],
            self._stamps[count:],
            self._due_s[count:],
        )
        return taken
