"""Where a recording's time stamps step for good, as opposed to jitter that they recover from.

Everything here works on lateness: a sample's stamp minus its place times the sampling period. Transport
can make a sample late, but later ones catch up, so the floor of the lateness stays level. Lost samples
raise the floor for good, and a clock that is set back lowers it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from streamer.inputs import Floats
from streamer.sources.files.recording import Indices, blocks

# Stamps that are still late after this long are not going to catch up.
_HORIZON_S = 2.0
_MIN_ANCHORS = 8
# The smallest step that counts, as a multiple of the floor's usual fall from one horizon to the next.
_WANDER_FACTOR = 8.0
_MAX_WANDER_S = 0.5


@dataclass(frozen=True)
class _Floor:
    """The lateness of the anchors, the samples that did not wait in a queue, and how much it varies."""

    anchors: Indices
    late: Floats
    width: int
    spread_s: float
    threshold_s: float
    # Per pair of anchors. A rise above the jitter shows at once, however close the next step is.
    rises: NDArray[np.bool_]


def _floor(lateness: Floats, period_s: float, least_s: float) -> _Floor:
    anchors = np.flatnonzero(np.append(np.diff(lateness) > -0.5 * period_s, True))
    late = lateness[anchors]
    width = max(round(_HORIZON_S / period_s * len(anchors) / len(lateness)), _MIN_ANCHORS)
    width = max(min(width, len(late) // 4), 1)
    ahead = _floor_ahead(late, width)
    spread_s = _spread(late - ahead, width)
    threshold_s = max(least_s, _wander(late, width)) + 0.15 * spread_s
    rises = ahead[1:] - late[:-1] > threshold_s + spread_s
    # In the last moments of a recording, a stall has no time to catch up.
    rises[-(width // 8 + 1) :] &= np.diff(late)[-(width // 8 + 1) :] > threshold_s + 3 * spread_s
    return _Floor(anchors, late, width, spread_s, threshold_s, rises)


def clear_stretches(lateness: Floats, period_s: float, least_s: float) -> tuple[Indices, Indices]:
    """The anchors, and for each a number that changes at every obvious step. The period may be rough."""
    floor = _floor(lateness, period_s, least_s)
    falls = np.diff(floor.late) < -(floor.threshold_s + 10 * floor.spread_s)
    return floor.anchors, np.append(0, np.cumsum(floor.rises | falls))


def find_breaks(lateness: Floats, period_s: float, least_s: float) -> Indices:
    """The index of the first sample after each step of more than `least_s`."""
    floor = _floor(lateness, period_s, least_s)
    edges = [0, *(np.flatnonzero(floor.rises) + 1), len(floor.late)]
    found = edges[1:-1]
    for start, stop in pairwise(edges):
        if stop - start > 2:
            steps = _steps(floor.late[start:stop], floor.width, floor.threshold_s, floor.spread_s)
            found += [start + at for at in steps]
    return np.array(
        [_first_after(lateness, *floor.anchors[at - 1 : at + 1]) for at in sorted(found)], np.intp
    )


def floor_range(lateness: Floats, duration_s: float) -> float:
    """How far the floor moves over a recording, its extremes aside."""
    floors = _by_block(lateness, max(round(len(lateness) * _HORIZON_S / duration_s), 1)).min(axis=1)
    return float(np.ptp(np.percentile(floors, [5, 95])))


def _floor_ahead(late: Floats, width: int) -> Floats:
    """The least of the `width` values from each one on. In blocks, since SciPy makes two more copies."""
    floor = np.empty(len(late))
    for block in blocks(len(late), 1):
        reach = late[block.start : block.stop + width]
        least = minimum_filter1d(reach, width, origin=-(width // 2), mode="nearest")
        floor[block] = least[: block.stop - block.start]
    return floor


def _by_block(series: Floats, width: int) -> Floats:
    width = min(width, len(series))
    return series[: len(series) // width * width].reshape(-1, width)


def _spread(above_floor: Floats, width: int) -> float:
    """How late the worst sample of a usual horizon is. Losses cannot inflate this."""
    return float(np.median(_by_block(above_floor, width).max(axis=1)))


def _wander(late: Floats, width: int) -> float:
    """Losses only ever raise the floor, so its falls measure how much it moves without them."""
    falls = -np.diff(_by_block(late, width).min(axis=1))
    falls = falls[falls > -1e-6]
    # One fall among few may be the very step that is sought.
    usual = np.quantile(falls, 0.5, method="lower") if len(falls) > 2 else 0.0
    return float(min(_WANDER_FACTOR * usual, _MAX_WANDER_S))


def _steps(late: Floats, width: int, threshold_s: float, spread_s: float) -> list[int]:
    """Steps down, and steps up that the jitter hides, by the floors on both sides of each sample."""
    behind = _floor_ahead(late[::-1], width)[::-1]
    change = _floor_ahead(late, width)[1:]
    change -= behind[:-1]
    np.abs(change, out=change)
    # Near either end one of the floors rests on few samples, and only a larger step is believed.
    stepped, inner = change > threshold_s + 3 * spread_s, slice(width - 1, max(len(late) - width, 0))
    stepped[inner] = change[inner] > threshold_s
    # Samples that are this near to each other show one region of steps.
    near, ats = width // 4 + 1, np.flatnonzero(stepped)
    found: set[int] = set()
    for region in np.split(ats, np.flatnonzero(np.diff(ats) > near) + 1) if len(ats) else ():
        first, last = region[0] - (near - 1) // 2, region[-1] + near // 2 + 1
        start, stop = max(first - width // 2, 0), min(last + width // 2 + 1, len(late))
        # Late spikes would draw the fit to themselves.
        ahead = _floor_ahead(late[start : stop + width], width)[: stop - start]
        ceiling = np.maximum(behind[start:stop], ahead)
        calm = np.minimum(late[start:stop], ceiling + spread_s + threshold_s)
        found.update(start + at for at in _splits(calm, threshold_s + 3 * spread_s))
    return sorted(found)


def _splits(late: Floats, clear_s: float) -> list[int]:
    """The best place for a change of level, and further places while the change at them is clear."""
    found: list[int] = []
    pending = [(0, len(late))]
    while pending:
        start, stop = pending.pop()
        if stop - start < 2:
            continue
        part = late[start:stop] - late[start:stop].mean()
        before = np.arange(1, len(part))
        at = int(np.argmax(np.cumsum(part)[:-1] ** 2 / (before * before[::-1]))) + 1
        if not found or abs(np.median(part[at:]) - np.median(part[:at])) > clear_s:
            found.append(start + at)
            pending += [(start, start + at), (start + at, stop)]
    return found


def _first_after(lateness: Floats, before: int, after: int) -> int:
    """Between two anchors, the break is where the stamps jump most."""
    return int(before + 1 + np.argmax(np.abs(np.diff(lateness[before : after + 1]))))
