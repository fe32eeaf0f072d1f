"""Peaks of an average, each with an interval that allows for rival peaks.

The true peak lies where the true slope is zero and nothing in the span that `naming` gives is higher. The
interval covers every time at which the average cannot rule that out: by the slope there, or by any other
point of the wave that is surely higher. Unlike a bootstrap, it does not look narrow just because noise has
sharpened a peak, and so it still holds when a session stops on it.
"""

import math

import numpy as np

from streamer.analysis.averaging.moments import Moments
from streamer.analysis.decision.naming import EARLIER_MS, FROM_MS, LATER_MS, RIVAL_SHARE, SLOPE, TO_MS
from streamer.analysis.jit import inner, kernel
from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats

# Filtering and interpolation move even a noiseless peak by a little.
_LEAST_HALF_WIDTH_MS = 0.5
_ROUNDING_MS = 1e-6
_POOL_MS = 20.0
_MOST_LAG_MS = 100.0
# How far from a peak its troughs are sought, and another wave's top from where `naming` has it.
_BEFORE_MS, _AFTER_MS, _TOP_MS = 65.0, 90.0, 16.0

LATENCY, AMPLITUDE, LOW, HIGH = range(4)
# For P100, BEFORE and AFTER are N75 and N135. SECOND is the other half of a double peak.
ROWS = BEFORE, PEAK, AFTER, SECOND, EARLIER, LATER = range(6)


class PeakSpread:
    """How the trials scatter about their mean: in slope, and in differences over each lag."""

    def __init__(self, grid: Grid, n_channels: int, searches: Floats, window_ms: tuple[float, float]) -> None:
        """`searches` are as for `Naming`. The differences are pooled over `window_ms`."""
        self._grid, self._searches, self._window_ms = grid, searches, window_ms
        self._slopes = np.zeros((n_channels, grid.n_post - 1))
        self._lags = np.zeros((n_channels, min(math.ceil(_MOST_LAG_MS / grid.dt_ms), grid.n_post // 2)))
        self._level, self._unknown = np.full((2, grid.n_post - 1), np.nan)
        self._slack = np.empty(self._lags.shape[1])

    def add(self, moments: Moments, estimate: Floats, readings: Floats, critical: float) -> Floats:
        """Take in the latest trial, and give the peaks of the mean and of its estimate.

        Channels by those two, by searches, by ROWS, by latency, amplitude, low and high. NaN stands for what
        is absent. Only the mean has intervals, from the third trial on.
        """
        k, n_pre, dt_ms, (low_ms, high_ms) = moments.k, self._grid.n_pre, self._grid.dt_ms, self._window_ms
        # Student's t, to first order. Pooling over time about doubles the degrees of freedom.
        critical *= (1 + (critical**2 + 1) / (8 * (k - 1))) / math.sqrt(k * (k - 1)) if k > 2 else math.nan
        found = np.full((len(estimate), 2, len(self._searches), len(ROWS), 4), math.nan)
        window, level, slack = (int(low_ms / dt_ms), int(high_ms / dt_ms)), self._level, self._slack
        pool = max(1, round(_POOL_MS / dt_ms))
        for i, reading in enumerate(readings):
            change, sums = moments.innovation[i, n_pre:], (self._slopes[i], self._lags[i])
            _accumulate(change, *window, pool, critical, *sums, level, slack)
            _peaks(moments.mean[i, n_pre:], dt_ms, self._searches, reading, level, slack, found[i, 0])
            _peaks(estimate[i, n_pre:], dt_ms, self._searches, reading, self._unknown, slack, found[i, 1])
        return found


@kernel
def _accumulate(
    change: Floats,
    first: int,
    last: int,
    pool: int,
    critical: float,
    slopes: Floats,
    lags: Floats,
    level: Floats,
    slack: Floats,
) -> None:
    """`level[i]` is the largest slope after sample i that may be noise; `slack` likewise for differences."""
    for i in range(len(slopes)):
        step = change[i + 1] - change[i]
        slopes[i] += step * step
    for i in range(len(level)):
        begin, end, total = max(i - pool, 0), min(i + pool + 1, len(level)), 0.0
        for j in range(begin, end):
            total += slopes[j]
        level[i] = critical * math.sqrt(total / (end - begin))
    for lag in range(len(lags)):
        begin = min(max(first - lag // 2, 0), len(change) - lag - 1)
        end, total = min(max(last - lag // 2, begin) + 1, len(change) - lag), 0.0
        for i in range(begin, end):
            step = change[i + lag] - change[i]
            total += step * step
        lags[lag] += total / (end - begin)
        slack[lag] = critical * math.sqrt(lags[lag])


@kernel
def _peaks(
    mean: Floats,
    dt_ms: float,
    searches: Floats,
    readings: Floats,
    level: Floats,
    slack: Floats,
    found: Floats,
) -> None:
    wave, end_ms = np.zeros(len(mean)), (len(mean) - 1) * dt_ms
    for search in range(len(searches)):
        sign, low_ms, high_ms = searches[search, 0], searches[search, 1], searches[search, 2]
        reading, rows = readings[search], found[search]
        from_ms, to_ms, middle_ms = reading[FROM_MS], reading[TO_MS], (reading[FROM_MS] + reading[TO_MS]) / 2
        for i in range(len(wave)):
            wave[i] = sign * (mean[i] - reading[SLOPE] * (i * dt_ms - middle_ms))
        _measure(wave, dt_ms, from_ms, to_ms, 1.0, level, slack, rows[PEAK])
        at_ms = rows[PEAK, LATENCY]
        if reading[SLOPE]:
            # Nobody can be sure what belongs to the slow wave, so the interval holds the visible top too.
            top_ms, _ = find_peak(mean, 0.0, dt_ms, at_ms - _TOP_MS, at_ms + _TOP_MS, sign)
            rows[PEAK, LOW] = top_ms if top_ms < rows[PEAK, LOW] else rows[PEAK, LOW]
            rows[PEAK, HIGH] = top_ms if top_ms > rows[PEAK, HIGH] else rows[PEAK, HIGH]
        _require_inside(rows[PEAK], at_ms - _BEFORE_MS, min(at_ms + _AFTER_MS, end_ms))
        # A sure slope may close an interval beyond the window. The window's own edge closes none.
        if min(abs(rows[PEAK, LOW] - low_ms), abs(rows[PEAK, HIGH] - high_ms)) < _ROUNDING_MS:
            rows[PEAK, LOW] = rows[PEAK, HIGH] = math.nan
        for row, first_ms, last_ms in (
            (BEFORE, at_ms - _BEFORE_MS, at_ms),
            (AFTER, at_ms, at_ms + _AFTER_MS),
        ):
            _measure(wave, dt_ms, first_ms, last_ms, -1.0, level, slack, rows[row])
            _require_inside(rows[row], first_ms, min(last_ms, end_ms))
        _find_second(wave, dt_ms, from_ms, to_ms, slack, rows)
        for row, near_ms in ((EARLIER, reading[EARLIER_MS]), (LATER, reading[LATER_MS])):
            top_ms, height = find_peak(wave, 0.0, dt_ms, near_ms - _TOP_MS, near_ms + _TOP_MS, 1.0)
            if math.isnan(top_ms) and not math.isnan(near_ms):
                top_ms, height = near_ms, wave[min(round(near_ms / dt_ms), len(wave) - 1)]
            rows[row, LATENCY], rows[row, AMPLITUDE] = top_ms, height
        # Amplitudes are those of the average as it is.
        for row in range(len(rows)):
            slow_uv = reading[SLOPE] * (rows[row, LATENCY] - middle_ms)
            rows[row, AMPLITUDE] = sign * rows[row, AMPLITUDE] + slow_uv


@inner
def _require_inside(row: Floats, low_ms: float, high_ms: float) -> None:
    """An interval that runs to the edge of the search is no measurement."""
    if row[LOW] < max(low_ms, 0.0) + _ROUNDING_MS or row[HIGH] > high_ms - _ROUNDING_MS:
        row[LOW] = row[HIGH] = math.nan


@inner
def _find_second(
    wave: Floats, dt_ms: float, low_ms: float, high_ms: float, slack: Floats, rows: Floats
) -> None:
    at_ms = rows[PEAK, LATENCY]
    for from_ms, to_ms in ((low_ms, at_ms - dt_ms), (at_ms + dt_ms, high_ms)):
        rival_ms, height = find_peak(wave, 0.0, dt_ms, from_ms, to_ms, 1.0)
        tall = height >= RIVAL_SHARE * rows[PEAK, AMPLITUDE] > 0
        if (tall or rows[PEAK, LOW] <= rival_ms <= rows[PEAK, HIGH]) and not height < rows[SECOND, AMPLITUDE]:
            # Noise puts notches into any broad top. Only a sure valley makes two peaks of it.
            dip_ms, dip = find_peak(wave, 0.0, dt_ms, min(at_ms, rival_ms), max(at_ms, rival_ms), -1.0)
            if math.isnan(dip_ms):
                continue  # a level step on the peak's own flank
            if not height - dip < slack[min(round(abs(dip_ms - rival_ms) / dt_ms), len(slack) - 1)]:
                rows[SECOND, LATENCY], rows[SECOND, AMPLITUDE] = rival_ms, height


@inner
def _measure(
    wave: Floats,
    dt_ms: float,
    low_ms: float,
    high_ms: float,
    sign: float,
    level: Floats,
    slack: Floats,
    out: Floats,
) -> None:
    at_ms, amplitude = find_peak(wave, 0.0, dt_ms, low_ms, high_ms, sign)
    out[LATENCY], out[AMPLITUDE] = at_ms, amplitude
    if math.isnan(at_ms) or math.isnan(level[0]):
        return
    top = round(at_ms / dt_ms)
    low, high = _flat_span(wave, sign, level, top)
    first = min(max(1, math.ceil(low_ms / dt_ms)), top)
    last = max(min(int(high_ms / dt_ms), len(wave) - 2), top)
    # Where this is positive, some point of the search is surely higher. That holds beside the search too.
    beaten, beside = np.zeros(len(wave)), len(slack) // 2
    begin, end = max(first - beside, 0), min(last + beside + 1, len(wave))
    for i in range(begin, end):
        beaten[i] = -np.inf
        for j in range(first, last + 1):
            if abs(i - j) > 1 and sign * wave[j] <= sign * amplitude:
                excess = sign * (wave[j] - wave[i]) - slack[min(abs(i - j), len(slack) - 1)]
                beaten[i] = max(beaten[i], excess)
    for i in range(top + 1, end):
        if beaten[i] > 0 >= beaten[i - 1]:
            high = min(high, i - beaten[i] / (beaten[i] - beaten[i - 1]))
    for i in range(begin, top):
        if beaten[i] > 0 >= beaten[i + 1]:
            low = max(low, i + beaten[i] / (beaten[i] - beaten[i + 1]))
    for i in range(first, min(last, len(wave) - 2) + 1):
        rise, fall = sign * (wave[i] - wave[i - 1]), sign * (wave[i] - wave[i + 1])
        if rise > -level[i - 1] and fall > -level[i] and beaten[i] <= 0 and abs(i - top) > 1:
            # Where the first or the last sample is not ruled out, neither is the edge.
            if i < low:
                low = i - 0.5 if i > first else low_ms / dt_ms
            elif i > high:
                high = i + 0.5 if i < last else high_ms / dt_ms
    out[LOW] = min(low * dt_ms, at_ms - _LEAST_HALF_WIDTH_MS)
    out[HIGH] = max(high * dt_ms, at_ms + _LEAST_HALF_WIDTH_MS)


@inner
def _flat_span(wave: Floats, sign: float, level: Floats, top: int) -> tuple[float, float]:
    """From where the rise toward a peak was last certain to where the fall from it first is, in samples."""
    low, high = 0.0, len(wave) - 1.0
    for i in range(top - 1, -1, -1):
        excess = sign * (wave[i + 1] - wave[i]) - level[i]
        if excess >= 0:
            inner = sign * (wave[i + 2] - wave[i + 1]) - level[i + 1] if i + 2 < len(wave) else -np.inf
            low = i + 0.5 + (excess / (excess - inner) if inner < 0 else 1.0)
            break
    for i in range(top, len(wave) - 1):
        excess = sign * (wave[i] - wave[i + 1]) - level[i]
        if excess >= 0:
            inner = sign * (wave[i - 1] - wave[i]) - level[i - 1] if i > 0 else -np.inf
            high = i + 0.5 - (excess / (excess - inner) if inner < 0 else 1.0)
            break
    return low, high
