"""Packets that came out of order, each with its true stamps.

Jitter makes stamps step back too, but sorting its packets leaves them overlapping. A packet that was only
overtaken fits the hole that it left.
"""

import numpy as np

from streamer.inputs import Floats
from streamer.sources.files.recording import Indices
from streamer.sources.files.stamps.period import least_step, rough_period

# Fewer overlaps than this are single faults, and show no jitter.
_LEAST_OVERLAPS = 10
# As multiples of the jitter: the least step back of a packet that was overtaken, and the most once in order.
_OVERTAKEN, _FITTING = 3.0, 1.9


def packet_order(stamps: Floats) -> Indices | None:
    """The samples in the order in which they were taken, or None if they are in it."""
    if np.all(np.diff(stamps) >= 0) or (period_s := rough_period(stamps)) <= 0:
        return None
    jitter_s = least_step(stamps, period_s)
    starts = np.append(0, np.flatnonzero(np.abs(np.diff(stamps) - period_s) > jitter_s) + 1)
    sizes = np.diff(starts, append=len(stamps))
    begins_s, ends_s = stamps[starts], stamps[starts + sizes - 1] + period_s
    given, order = np.arange(len(starts)), np.argsort(begins_s, kind="stable")
    # How far each run of samples reaches back into the one before it, as they came and once sorted.
    before_s, after_s = (np.append(0.0, ends_s[each[:-1]] - begins_s[each[1:]]) for each in (given, order))
    if len(overlaps_s := after_s[after_s > jitter_s]) >= _LEAST_OVERLAPS:
        jitter_s = float(np.quantile(overlaps_s, 0.95))
        if jitter_s > 0.4 * np.median(sizes) * period_s:
            return None
    # A group is runs that change places only among themselves. Its joint with the next one counts too.
    firsts = np.flatnonzero(np.append(True, (np.maximum.accumulate(order) == given)[:-1]))
    left_s = np.maximum.reduceat(np.maximum(after_s, np.append(after_s[1:], 0.0)), firsts)
    fits = (np.maximum.reduceat(before_s, firsts) > _OVERTAKEN * jitter_s) & (left_s <= _FITTING * jitter_s)
    order = np.where(np.repeat(fits, np.diff(firsts, append=len(order))), order, given)
    if np.array_equal(order, given):
        return None
    sizes = sizes[order]
    return np.arange(len(stamps)) + np.repeat(starts[order] - (np.cumsum(sizes) - sizes), sizes)
