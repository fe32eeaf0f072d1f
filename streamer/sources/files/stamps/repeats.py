"""Which samples of a recording came twice, and where its sample counter says that some are missing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.inputs import Floats
from streamer.sources.files.recording import Indices, blocks

Flags = NDArray[np.bool_]


def repeated(stamps: Floats, values: NDArray[Any]) -> Flags:
    """Samples with the stamp and the values of an earlier one."""
    again = np.zeros(len(stamps), bool)
    if np.all(np.diff(stamps) > 0):
        return again
    prints = _fingerprints(values)
    order = np.lexsort((prints, stamps))
    same_stamp = np.diff(stamps[order]) == 0
    same = same_stamp & (np.diff(prints[order]) == 0)
    again[order[1:][same]] = True
    if same.sum() >= 0.99 * same_stamp.sum():
        return again
    # The stamps are coarse, so different samples share one and may be equal by chance, or flat.
    # Only a changing run that comes again in the same order is then a repetition.
    lag = np.zeros(len(stamps), np.intp)
    lag[order[1:][same]] = np.diff(order)[same]
    continues = (lag[1:] > 2) & (lag[1:] == lag[:-1]) & (prints[1:] != prints[:-1])
    third = np.flatnonzero(continues[1:] & continues[:-1])
    again[:] = False
    again[np.concatenate([third, third + 1, third + 2])] = True
    return again


def _fingerprints(values: NDArray[Any]) -> NDArray[np.uint64]:
    weights = np.random.default_rng(0).integers(0, 2**63, values.shape[1], dtype=np.uint64) * 2 + 1
    prints = np.empty(len(values), np.uint64)
    for block in blocks(*values.shape):
        bits = np.ascontiguousarray(values[block], np.float64).view(np.uint64)
        prints[block] = ((bits ^ (bits >> 32)) * weights).sum(axis=1, dtype=np.uint64)
    return prints


def counted_positions(counter: Floats, rate_hz: float) -> Indices | None:
    """Each sample's place in the amplifier's sequence, or None if this channel does not count samples.

    The counter may rise by any constant and may wrap. Where it starts again, the places simply go on.
    """
    steps = np.diff(counter)
    if len(steps) < 8 or not np.all(np.isfinite(counter)) or np.mean(steps > 0) < 0.5:
        return None
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)
    unit = sizes[np.argmax(counts)]
    steps = steps / unit
    if counts.max() < 0.3 * len(steps) or np.abs(steps - np.rint(steps)).max() > 0.01:
        return None
    steps = np.rint(steps)
    cycle = round(np.ptp(counter) / unit) + 1
    if np.any(steps == 1 - cycle):
        steps = (steps + cycle // 4) % cycle - cycle // 4
    # A short step back is a chunk sent twice. A long step either way is a restart or a corrupt value.
    steps[(steps < -2 * rate_hz) | (steps > 3600 * rate_hz)] = 1
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.intp)
