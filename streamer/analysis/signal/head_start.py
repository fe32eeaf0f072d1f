"""Cutting is linear, so most of a live window can be cut while its last samples are on their way."""

import numpy as np

from streamer.analysis.jit import kernel
from streamer.analysis.loops import add_scaled
from streamer.analysis.signal.epochs import Epoch
from streamer.analysis.signal.windows import TransientWindow
from streamer.inputs import Floats

# Longer would help amplifiers with larger chunks, but each sample of it costs as much as a channel.
TAIL_S = 0.02


class HeadStart:
    """`epoch` is the trial that the samples so far would give if zeros followed. `tail` more are due."""

    def __init__(
        self, window: TransientWindow, head: Floats, tail: int, onset: float, period_s: float
    ) -> None:
        count, size = head.shape
        waves = np.zeros((count + tail, size + tail))
        waves[:count, :size], waves[count:, size:] = head, np.eye(tail)
        # The samples are not screened yet.
        with np.errstate(all="ignore"):
            cut = window.cut(waves, onset, period_s)
        # Below the channels' rows, each row is what one sample of the tail adds.
        self._rows, self._next = np.stack((cut.filtered, cut.broadband)), count
        self.epoch = Epoch(self._rows[0, :count], self._rows[1, :count])

    def add(self, waves: Floats) -> None:
        """Take in the next samples. It goes one by one, so that their chunks make no difference."""
        _add(self._rows, waves, self._next)
        self._next += waves.shape[1]


@kernel
def _add(rows: Floats, waves: Floats, first: int) -> None:
    for kind in range(len(rows)):
        for channel in range(len(waves)):
            for i in range(waves.shape[1]):
                add_scaled(rows[kind, channel], waves[channel, i], rows[kind, first + i], 0)
