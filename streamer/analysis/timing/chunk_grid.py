"""Markers that carry the stamp of their chunk of samples, not their own. They fall on a grid."""

import math

import numpy as np

from streamer.analysis.refusal import Warn

# A smaller chunk costs less than a millisecond. The longest is 32 samples at 256 Hz.
_CHUNK_S = (0.002, 0.13)
# Fewer markers would fit some grid by chance. With more, the default --min-trials would come first.
_ENOUGH = 12
# How far from the grid markers may scatter. A stimulus program's must hit it exactly, since a design
# with steps of 50 ms lies on a grid as well, give or take the screen's and the clocks' errors.
_EXACT_S, _OWN_S, _CERTAIN_S = 5e-5, 0.0015, 0.005
# A dropped frame is two steps of about this length, and all of a screen's frames lie on such a grid.
_FRAME_S, _FRAME_STEPS = 1 / 60, 5


class ChunkGrid:
    """`certain` says that the connector is known for it; `own`, that the amplifier sends these markers."""

    def __init__(self, name: str, rate_hz: float, warn: Warn, *, certain: bool, own: bool) -> None:
        self._name, self._rate_hz, self._warn, self._certain = name, rate_hz, warn, certain
        self._sizes = np.arange(1 + math.ceil(_CHUNK_S[0] * rate_hz), _CHUNK_S[1] * rate_hz)
        scatter_s = _CERTAIN_S if certain else _OWN_S if own else _EXACT_S
        scatter = np.minimum(scatter_s * rate_hz / self._sizes, 1 / 7 if certain else 1 / 12)
        self._least = np.exp(-2 * (np.pi * scatter) ** 2)
        self._turns = 2j * np.pi / self._sizes
        self._sums = np.zeros(len(self._sizes), complex)
        # Steady intervals fit many grids. Only one that is a chunk longer than the last speaks for it.
        self._steps = np.zeros(len(self._sizes))
        from_frame = abs(self._sizes / (_FRAME_S * rate_hz) - 1)
        self._enough_steps = np.select([from_frame < 0.025, from_frame < 0.35], [math.inf, _FRAME_STEPS], 1)
        self._position = self._interval = math.nan
        self._count = self._size = 0
        self._open = True

    def slack_ms(self, position: float) -> float:
        """Note a marker's place among the samples. Gives how much earlier the true onset may have been."""
        if not self._open:
            return 0.0
        self._count += 1
        self._sums += np.exp(self._turns * position)
        interval = position - self._position
        self._steps += abs(abs(interval - self._interval) - self._sizes) < 0.25 * self._sizes
        self._position, self._interval = position, interval
        if self._count >= _ENOUGH:
            fitting = abs(self._sums) >= self._least * self._count
            found = fitting if self._certain else fitting & (self._steps >= self._enough_steps)
            if found.any() and self._sizes[found][-1] != self._size:
                self._size = int(self._sizes[found][-1])
                self._say()
            # Markers that have strayed from every grid will not come back to one.
            self._open = bool(self._size or self._certain or fitting.any())
        return 1000 * max(self._size - 1, 0) / self._rate_hz

    def _say(self) -> None:
        self._warn(
            "chunks",
            f"The markers of {self._name!r} are timed only to a chunk of {self._size} samples, so latencies "
            f"may be up to {1000 * (self._size - 1) / self._rate_hz:.0f} ms too short. The interval allows "
            "for that. Take onsets from a trigger channel or a light sensor, or send smaller chunks.",
        )
