"""The straight line from sample number to time around one trial, from jittery stamps.

Lost samples raise every later stamp for good; a late burst raises a few and then they come back.
Stamps that fall can only be jitter, so the falls tell how much of a rise to tolerate.
"""

import math

import numpy as np

from streamer.analysis.timing.ring_buffer import CELL_INDEX, CELL_STAMP
from streamer.inputs import Floats

HISTORY_S = 20.0
_GROUP_S = 0.2
_LOOKBACK_GROUPS = 4
# The upper quartile of the falls, times this, is three standard deviations of a Gaussian step.
_FALLS_TO_TOLERANCE = 2.3
# How far a true rate is expected to lie from the declared one. It steadies the first seconds' fit.
_RATE_SPREAD = 1e-3


def _quantile(values: Floats, share: float) -> float:
    """As NumPy's, which takes ten times as long."""
    ordered, place = np.sort(values), share * (len(values) - 1)
    below, above = ordered.item(math.floor(place)), ordered.item(math.ceil(place))
    return below + place % 1 * (above - below)


def _level(x: Floats, delay: Floats, low: float, high: float) -> float:
    """The median delay of the cells from `low` to `high`, or that of the nearest cell."""
    begin = min(int(np.count_nonzero(x > high)), len(x) - 1)
    return _quantile(delay[begin : max(begin + 1, np.count_nonzero(x >= low))], 0.5)


def _groups(x: Floats, delay: Floats) -> tuple[Floats, Floats]:
    """Medians over short spans, which a single late chunk does not move."""
    ends, edges = np.searchsorted(-x, 0.95 * _GROUP_S - x).tolist(), [0]
    while edges[-1] < len(x):
        edges.append(ends[edges[-1]])
    begins, sizes = np.array(edges[:-1]), np.diff(edges)
    places = np.arange(sizes.max())
    ordered = np.where(places < sizes[:, None], delay.take(begins[:, None] + places, mode="clip"), np.inf)
    ordered.sort()
    below, above = ordered[np.arange(len(sizes)), ((sizes - 1) // 2, sizes // 2)]
    return 0.5 * (x[begins] + x[begins + sizes - 1]), 0.5 * (below + above)


def fit_line(
    cells: Floats, index: int, period_s: float, floor_s: float, spans_s: tuple[float, float, float, float]
) -> tuple[float, float, float, float]:
    """The time of sample `index`, the true period, the step in the stamps, and the step to tolerate.

    The step is between two spans, given in seconds from the sample: (from, to, from, to). The line goes
    through the stamps that carry on unbroken from the later span back into the past. Cells are newest first.
    """
    origin_s, x = cells.item(0, CELL_STAMP), (cells[:, CELL_INDEX] - index) * period_s
    delay = cells[:, CELL_STAMP] - origin_s - x
    group_x, group_delay = _groups(x, delay)
    groups = len(group_x)

    drift, jitter_s = 0.0, 0.0
    if groups > 1:
        # Over a second, where there is that much: the median slope then ignores both jitter and gaps.
        lag = max(1, min(5, groups // 8))
        slopes = (group_delay[:-lag] - group_delay[lag:]) / (group_x[:-lag] - group_x[lag:])
        drift = _quantile(slopes, 0.5)
        error = (_quantile(slopes, 0.75) - _quantile(slopes, 0.25)) / math.sqrt(len(slopes))
        if groups < 4 or abs(drift) < 4 * error:
            drift = 0.0
        group_delay -= drift * group_x
        delay -= drift * x
        nearby = np.arange(_LOOKBACK_GROUPS + 1)[:, None] + np.arange(groups - 1)
        jitter_s = _quantile(group_delay.take(nearby, mode="clip").max(axis=0) - group_delay[:-1], 0.75)
    if groups < 10 and len(cells) > 2:
        # Too few groups to tell; the steps between cells will do.
        jitter_s = max(jitter_s, _quantile(np.abs(np.diff(delay)), 0.5))
    tolerance_s = floor_s + _FALLS_TO_TOLERANCE * jitter_s
    level = _level(x, delay, spans_s[2], spans_s[3])
    step_s = level - _level(x, delay, spans_s[0], spans_s[1])

    n = sum_x = sum_y = sum_xx = sum_xy = running = 0.0
    strays = 0
    for at, y in zip(group_x.tolist(), (group_delay - level).tolist(), strict=True):
        if abs(y - running) > tolerance_s:
            strays += at < spans_s[2]
            if strays > _LOOKBACK_GROUPS:
                break
            continue
        strays = 0
        running += 0.2 * (y - running)
        n, sum_x, sum_y = n + 1, sum_x + at, sum_y + y
        sum_xx, sum_xy = sum_xx + at * at, sum_xy + at * y
    slope = 0.0
    if n > 0:
        ridge = (jitter_s / _RATE_SPREAD) ** 2 + 1e-9
        slope = (sum_xy - sum_x * sum_y / n) / (sum_xx - sum_x * sum_x / n + ridge)
        level += (sum_y - slope * sum_x) / n
    return origin_s + level, period_s * (1 + drift + slope), step_s, tolerance_s
