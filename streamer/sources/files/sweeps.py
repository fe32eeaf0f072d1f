"""Sweeps that are already cut, as a recording that the engine takes like any other."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.errors import UserError, counted
from streamer.inputs import Stream
from streamer.sources.files.recording import Indices, Recording, Track, allocate, label_track

UNLABELLED = "sweep"
# No window reaches across a gap, and after this one no response can be taken to overlap the next.
_GAP_S = 2.0


def unflagged(is_bad: NDArray[np.bool_], warnings: list[str]) -> Indices:
    """The numbers of the sweeps to keep."""
    if is_bad.any():
        warnings.append(f"Left out {counted(int(is_bad.sum()), 'sweep')} that the file marks as bad.")
    return np.flatnonzero(~is_bad)


def lay_out(
    stream: Stream, sweeps: NDArray[Any], zero: float, labels: list[str], warnings: list[str]
) -> Recording:
    """Sweeps by samples by channels, one after the other with a gap in time between them.

    The stimulus is at position `zero` among a sweep's samples, which need not be a whole number.
    """
    count, size, width = sweeps.shape
    period_ms = 1000 / stream.rate_hz
    if not count:
        raise UserError(f"{stream.name!r} holds no sweep that can be used.")
    # Some systems number a sweep's samples from 1.
    if not -1.01 <= zero < size:
        raise UserError(
            f"The sweeps of {stream.name!r} run from {-zero * period_ms:g} to "
            f"{(size - 1 - zero) * period_ms:g} ms. They must include the stimulus, at 0 ms."
        )
    # The first and the last value are held, so that rounding cannot push a window over an end.
    rows = np.arange(min(math.floor(zero), 0) - 1, size + 1)
    values = allocate((count * len(rows), width), sweeps.dtype)
    for index, sweep in enumerate(sweeps):
        values[index * len(rows) :][: len(rows)] = sweep[rows.clip(0, size - 1)]
    onsets_s = np.arange(1, count + 1) * math.ceil(len(rows) / stream.rate_hz + _GAP_S) * 1.0
    stamps = (onsets_s[:, None] + (rows - zero) / stream.rate_hz).ravel()
    return Recording(
        Track(stream, values, stamps),
        label_track(stream.name, labels, onsets_s),
        warnings=warnings,
        sweep_ms=(max(zero, 0) * period_ms, (size - 1 - zero) * period_ms),
    )
