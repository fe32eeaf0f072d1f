"""The straight line from sample number to time around one trial, from jittery stamps.

Lost samples raise every later stamp for good; a late burst raises a few and then they come back.
Stamps that fall can only be jitter, so the falls tell how much of a rise to tolerate.
"""

import numpy as np

from streamer.analysis.jit import inner, kernel
from streamer.analysis.timing.ring_buffer import CELL_END, CELL_INDEX, CELL_LONG, CELL_SHORT, CELL_STAMP
from streamer.inputs import Floats

HISTORY_S = 20.0
_GROUP_S = 0.2
_LOOKBACK_GROUPS = 4
# The upper quartile of the falls, times this, is three standard deviations of a Gaussian step.
_FALLS_TO_TOLERANCE = 2.3
# How far a true rate is expected to lie from the declared one. It steadies the first seconds' fit.
_RATE_SPREAD = 1e-3


@kernel
def recent_cells(cells: Floats, total: int, first: float, upto: int) -> Floats:
    """The cells that lie wholly from sample `first` to before sample `upto`, newest first."""
    found = np.empty_like(cells)
    count = 0
    for number in range(total - 1, max(total - len(cells), 0) - 1, -1):
        cell = cells[number % len(cells)]
        if cell[CELL_END] < first:
            break
        if cell[CELL_END] < upto:
            for column in range(len(cell)):
                found[count, column] = cell[column]
            count += 1
    return found[:count]


@kernel
def are_computed(cells: Floats) -> bool:
    """Whether the sender computes its stamps, rather than read a clock: they then never run short."""
    long, short = 0.0, 0.0
    for cell in cells:
        long += cell[CELL_LONG]
        short += cell[CELL_SHORT]
    return short <= long / 8 or (short <= 2 and len(cells) > 100 and short >= long + 1)


@inner
def _quantile(values: Floats, share: float) -> float:
    """By insertion sort: the arrays are short, and this compiles in a moment."""
    ordered = values.copy()
    for i in range(1, len(ordered)):
        value, j = ordered[i], i
        while j > 0 and ordered[j - 1] > value:
            ordered[j] = ordered[j - 1]
            j -= 1
        ordered[j] = value
    place = share * (len(ordered) - 1)
    below = int(place)
    above = min(below + 1, len(ordered) - 1)
    return ordered[below] + (place - below) * (ordered[above] - ordered[below])


@inner
def _level(x: Floats, delay: Floats, low: float, high: float) -> float:
    """The median delay of the cells from `low` to `high`, or that of the nearest cell."""
    begin = 0
    while begin < len(x) - 1 and x[begin] > high:
        begin += 1
    end = begin + 1
    while end < len(x) and x[end] >= low:
        end += 1
    return _quantile(delay[begin:end], 0.5)


@inner
def _groups(x: Floats, delay: Floats) -> tuple[Floats, Floats]:
    """Medians over short spans, which a single late chunk does not move."""
    group_x, group_delay = np.empty(len(x)), np.empty(len(x))
    begin = count = 0
    while begin < len(x):
        end = begin + 1
        while end < len(x) and x[begin] - x[end] < 0.95 * _GROUP_S:
            end += 1
        group_x[count] = 0.5 * (x[begin] + x[end - 1])
        group_delay[count] = _quantile(delay[begin:end], 0.5)
        begin, count = end, count + 1
    return group_x[:count], group_delay[:count]


@kernel
def fit_line(
    cells: Floats, index: int, period_s: float, floor_s: float, spans_s: tuple[float, float, float, float]
) -> tuple[float, float, float, float]:
    """The time of sample `index`, the true period, the step in the stamps, and the step to tolerate.

    The step is between two spans, given in seconds from the sample: (from, to, from, to). The line goes
    through the stamps that carry on unbroken from the later span back into the past.
    """
    count, origin_s = len(cells), cells[0, CELL_STAMP]
    x, delay = np.empty(count), np.empty(count)
    for i in range(count):
        x[i] = (cells[i, CELL_INDEX] - index) * period_s
        delay[i] = cells[i, CELL_STAMP] - origin_s - x[i]
    group_x, group_delay = _groups(x, delay)
    groups = len(group_x)

    drift, jitter_s = 0.0, 0.0
    if groups > 1:
        # Over a second, where there is that much: the median slope then ignores both jitter and gaps.
        lag = max(1, min(5, groups // 8))
        slopes = np.empty(groups - lag)
        for g in range(groups - lag):
            slopes[g] = (group_delay[g] - group_delay[g + lag]) / (group_x[g] - group_x[g + lag])
        drift = _quantile(slopes, 0.5)
        error = (_quantile(slopes, 0.75) - _quantile(slopes, 0.25)) / np.sqrt(len(slopes))
        if groups < 4 or abs(drift) < 4 * error:
            drift = 0.0
        for g in range(groups):
            group_delay[g] -= drift * group_x[g]
        for i in range(count):
            delay[i] -= drift * x[i]
        falls = np.zeros(groups - 1)
        for g in range(groups - 1):
            for earlier in range(g + 1, min(g + 1 + _LOOKBACK_GROUPS, groups)):
                falls[g] = max(falls[g], group_delay[earlier] - group_delay[g])
        jitter_s = _quantile(falls, 0.75)
    if groups < 10 and count > 2:
        # Too few groups to tell; the steps between cells will do.
        steps = np.empty(count - 1)
        for i in range(count - 1):
            steps[i] = abs(delay[i] - delay[i + 1])
        jitter_s = max(jitter_s, _quantile(steps, 0.5))
    tolerance_s = floor_s + _FALLS_TO_TOLERANCE * jitter_s
    level = _level(x, delay, spans_s[2], spans_s[3])
    step_s = level - _level(x, delay, spans_s[0], spans_s[1])

    n = sum_x = sum_y = sum_xx = sum_xy = 0.0
    running, strays = level, 0
    for g in range(groups):
        if abs(group_delay[g] - running) > tolerance_s:
            strays += group_x[g] < spans_s[2]
            if strays > _LOOKBACK_GROUPS:
                break
            continue
        strays = 0
        running += 0.2 * (group_delay[g] - running)
        y = group_delay[g] - level
        n, sum_x, sum_y = n + 1, sum_x + group_x[g], sum_y + y
        sum_xx, sum_xy = sum_xx + group_x[g] ** 2, sum_xy + group_x[g] * y
    slope = 0.0
    if n > 0:
        ridge = (jitter_s / _RATE_SPREAD) ** 2 + 1e-9
        slope = (sum_xy - sum_x * sum_y / n) / (sum_xx - sum_x**2 / n + ridge)
        level += (sum_y - slope * sum_x) / n
    return origin_s + level, period_s * (1 + drift + slope), step_s, tolerance_s
