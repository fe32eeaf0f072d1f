"""A stimulus on its way to becoming a trial, and the line that it waits in."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from streamer.analysis.refusal import Refusal, Waiting

Source = Literal["marker", "trigger", "photodiode"]
_DONE = object()


@dataclass(slots=True)
class Stimulus:
    """`time_s` is on the receiver's clock. One found among the EEG's own samples also has a `position`.

    `lead_s` is how far ahead of the EEG's newest sample it was when it came, and `era` counts the times
    that the markers' clock has stepped back. `onset_s` and `lag_ms` are filled in as they become known.
    """

    name: str
    label: str | None
    time_s: float
    source: Source
    position: float | None = None
    # Why the operator wants no trial of it.
    withheld: Refusal | None = None
    # As it was sent. A change of light has none.
    marker: str | None = None
    level: float | None = None
    # Whether --event spells its condition out.
    is_named: bool = False
    dropped_frame: bool = False
    lead_s: float | None = None
    era: int = 0
    stepped_back: bool = False
    onset_s: float | None = None
    lag_ms: float | None = None
    # How far the true onset may lie from the marked one, as when a marker is stamped by its chunk.
    slack_ms: float = 0.0

    @property
    def condition(self) -> str:
        return self.name if self.label is None else f"{self.label}/{self.name}"


class Pending:
    """Work that waits for samples. Only the earliest goes on, so trials come out in the order of time."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, float, int, Stimulus, Waiting[None]]] = []
        self._numbers = itertools.count()
        self._interposed: Callable[[], None] | None = None

    def __len__(self) -> int:
        return len(self._heap)

    def add(self, stimulus: Stimulus, steps: Waiting[None]) -> None:
        heapq.heappush(self._heap, (stimulus.era, stimulus.time_s, next(self._numbers), stimulus, steps))

    def stimuli(self) -> list[Stimulus]:
        return [entry[3] for entry in self._heap]

    def after(self, stimulus: Stimulus) -> Stimulus | None:
        """The next in time."""
        later = (each for each in self._heap if each[0] == stimulus.era and each[1] > stimulus.time_s)
        return entry[3] if (entry := min(later, default=None)) else None

    def interpose(self, action: Callable[[], None]) -> Waiting[None]:
        """For a step that must change the line itself, which it cannot do while it runs."""
        self._interposed = action
        yield

    def advance(self) -> None:
        """Do all the work whose samples are there."""
        heap = self._heap
        while heap and next(heap[0][4], _DONE) is _DONE:
            heapq.heappop(heap)
        if action := self._interposed:
            self._interposed = None
            action()
            self.advance()

    def withdraw(self, stimulus: Stimulus) -> None:
        self._heap = sorted(entry for entry in self._heap if entry[3] is not stimulus)

    def withdraw_all(self) -> list[Stimulus]:
        entries, self._heap = sorted(self._heap), []
        return [entry[3] for entry in entries]

    def withdraw_stepped_back(self) -> list[Stimulus]:
        """Take out the first stimulus whose marker stepped back, and all that came after it."""
        entries = sorted(self._heap)
        first = next((i for i, entry in enumerate(entries) if entry[3].stepped_back), len(entries))
        self._heap = entries[:first]
        return [entry[3] for entry in entries[first:]]
