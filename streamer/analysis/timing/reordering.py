"""Samples that have come ahead of their turn, as when a network swaps packets that have true stamps."""

import heapq

import numpy as np

from streamer.analysis.timing.ring_buffer import MOST_HOLE_S, is_on_grid
from streamer.inputs import Floats


class Early:
    """Holds the samples after a hole in exact stamps, until it is filled or proves to be a loss.

    `last_s` is the stamp of the sample before the hole. `newest_s` is the highest that has come.
    """

    def __init__(self, last_s: float, period_s: float) -> None:
        self._last_s = self._latest_s = self.newest_s = last_s
        self._period_s = period_s
        # By their stamps in microseconds, in the order of arrival; and those keys as a heap.
        self._held: dict[float, tuple[float, Floats]] = {}
        self._keys: list[float] = []

    def __len__(self) -> int:
        return len(self._held)

    def take(self, values: Floats, stamps: Floats) -> tuple[int, Floats, Floats]:
        """How many samples were taken, and the values and stamps that are now due.

        It stops once it holds nothing. Samples are taken one at a time, so chunking does not matter.
        """
        held, due, taken = self._held, list[tuple[float, Floats]](), 0
        for stamp_s in stamps.tolist():
            key = round(1e6 * stamp_s, 0)
            if held and not self._fits(stamp_s, values[taken], held.get(key)):
                # The hole was jitter, or a clock that was set, so the order of arrival was the true one.
                due += held.values()
                held.clear()
                break
            if key not in held:
                held[key] = stamp_s, values[taken]
                heapq.heappush(self._keys, key)
            self._latest_s, self.newest_s, taken = stamp_s, max(stamp_s, self.newest_s), taken + 1
            while held and self._is_due(held[self._keys[0]][0]):
                due.append(held.pop(heapq.heappop(self._keys)))
                self._last_s = due[-1][0]
            if not held:
                break
        rows = np.array([row for _, row in due]).reshape(len(due), values.shape[1])
        return taken, rows, np.array([stamp_s for stamp_s, _ in due])

    def _fits(self, stamp_s: float, row: Floats, twin: tuple[float, Floats] | None) -> bool:
        """Whether a sample has a place of its own among exact stamps, or is a mere repeat."""
        if twin:
            return np.array_equal(twin[1], row, equal_nan=True)
        is_near = self._last_s + self._period_s / 2 < stamp_s < self.newest_s + MOST_HOLE_S
        return is_near and is_on_grid((stamp_s - self._latest_s) / self._period_s)

    def _is_due(self, stamp_s: float) -> bool:
        return stamp_s - self._last_s < 1.5 * self._period_s or self.newest_s - self._last_s > MOST_HOLE_S
