"""Cutting is linear, so most of a live window can be cut while its last samples are on their way."""

from dataclasses import fields
from typing import Generic, Protocol, TypeVar

import numpy as np

from streamer.analysis.signal.epochs import Epoch
from streamer.inputs import Floats

# Longer would help amplifiers with larger chunks, but each sample of it costs as much as a channel.
TAIL_S = 0.02

Cut = TypeVar("Cut", bound=Epoch, covariant=True)


class Cutter(Protocol[Cut]):
    """A transient or a steady window."""

    def samples(self, position: float, period_s: float) -> tuple[int, int]: ...
    def cut(self, waves: Floats, onset: float, period_s: float) -> Cut: ...


class HeadStart(Generic[Cut]):
    """The trial that `head` would give if zeros followed, and what each of the `tail` samples adds to it."""

    def __init__(self, window: Cutter[Cut], head: Floats, tail: int, onset: float, period_s: float) -> None:
        count, size = head.shape
        waves = np.zeros((count + tail, size + tail))
        waves[:count, :size], waves[count:, size:] = head, np.eye(tail)
        # The samples are not screened yet.
        with np.errstate(all="ignore"):
            epoch = window.cut(waves, onset, period_s)
        arrays = [getattr(epoch, each.name) for each in fields(epoch)]
        self._parts = [(rows[:count], rows[count:]) for rows in arrays]
        self._epoch = type(epoch)(*(own for own, _ in self._parts))

    def finish(self, tail: Floats, dead: list[int]) -> Cut:
        """The whole trial, in which the `dead` channels are zero."""
        for own, effects in self._parts:
            if dead:
                own[dead] = 0.0
            own += tail.dot(effects)
        return self._epoch
