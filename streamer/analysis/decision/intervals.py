"""Peaks of an average, each with an interval that allows for rival peaks.

The true peak lies where the true slope is zero and nothing in the window is higher. The interval spans
every time at which the average cannot rule that out: by the slope there, or by any other point of the wave
that is surely higher. Unlike a bootstrap, it does not look narrow just because noise has sharpened a peak,
and so it still holds when a session stops on it.
"""

import math

import numpy as np

from streamer.analysis.jit import inner, kernel
from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats

# Filtering and interpolation move even a noiseless peak by a little.
_LEAST_HALF_WIDTH_MS = 0.5
_POOL_MS = 20.0
_MOST_LAG_MS = 100.0
_N75_REACH_MS, _N135_REACH_MS = 65.0, 90.0
_RIVAL_SHARE = 0.8

LATENCY, AMPLITUDE, LOW, HIGH = range(4)
N75, P100, N135, SECOND, FURTHER = range(5)


class PeakSpread:
    """How the trials scatter about their mean: in slope, and in differences over each lag."""

    def __init__(self, grid: Grid, n_channels: int, window_ms: tuple[float, float], further: Floats) -> None:
        self._grid = grid
        self._window_ms = window_ms
        self._further = further
        self._slopes = np.zeros((n_channels, grid.n_post - 1))
        self._lags = np.zeros((n_channels, min(math.ceil(_MOST_LAG_MS / grid.dt_ms), grid.n_post // 2)))

    def add(self, innovation: Floats) -> None:
        first = int(self._window_ms[0] / self._grid.dt_ms)
        last = int(self._window_ms[1] / self._grid.dt_ms)
        _accumulate(innovation, self._grid.n_pre, first, last, self._slopes, self._lags)

    def peaks(self, means: Floats, k: int, critical: float) -> Floats:
        """Channels by N75, P100, N135, a second P100 and the further peaks, by latency, amplitude, low, high.

        NaN stands for what is absent. With `k` below 3 there are no intervals.
        """
        if k < 3:
            critical = np.nan
        else:
            # Student's t, to first order. Pooling over time about doubles the degrees of freedom.
            critical = critical * (1 + (critical**2 + 1) / (8 * (k - 1))) / math.sqrt(k * (k - 1))
        grid = self._grid
        return _peaks(
            means, grid.n_pre, grid.dt_ms, *self._window_ms, self._further, self._slopes, self._lags, critical
        )


@kernel
def _accumulate(innovation: Floats, n_pre: int, first: int, last: int, slopes: Floats, lags: Floats) -> None:
    for channel in range(len(innovation)):
        wave = innovation[channel, n_pre:]
        for i in range(len(wave) - 1):
            slopes[channel, i] += (wave[i + 1] - wave[i]) ** 2
        for lag in range(1, lags.shape[1]):
            begin = min(max(first - lag // 2, 0), len(wave) - lag - 1)
            end = min(max(last - lag // 2, begin) + 1, len(wave) - lag)
            total = 0.0
            for i in range(begin, end):
                total += (wave[i + lag] - wave[i]) ** 2
            lags[channel, lag] += total / (end - begin)


@kernel
def _peaks(
    means: Floats,
    n_pre: int,
    dt_ms: float,
    low_ms: float,
    high_ms: float,
    further: Floats,
    slopes: Floats,
    lags: Floats,
    critical: float,
) -> Floats:
    found = np.full((len(means), FURTHER + len(further), 4), np.nan)
    level, slack = np.empty(slopes.shape[1]), np.empty(lags.shape[1])
    pool = max(1, round(_POOL_MS / dt_ms))
    for channel in range(len(means)):
        wave, rows = means[channel, n_pre:], found[channel]
        for i in range(len(level)):
            begin, end, total = max(i - pool, 0), min(i + pool + 1, len(level)), 0.0
            for j in range(begin, end):
                total += slopes[channel, j]
            level[i] = critical * math.sqrt(total / (end - begin))
        for lag in range(len(slack)):
            slack[lag] = critical * math.sqrt(lags[channel, lag])
        _measure(wave, dt_ms, low_ms, high_ms, 1.0, level, slack, rows[P100])
        at_ms = rows[P100, LATENCY]
        _measure(wave, dt_ms, at_ms - _N75_REACH_MS, at_ms, -1.0, level, slack, rows[N75])
        _measure(wave, dt_ms, at_ms, at_ms + _N135_REACH_MS, -1.0, level, slack, rows[N135])
        for index in range(len(further)):
            sign, from_ms, to_ms = further[index, 0], further[index, 1], further[index, 2]
            _measure(wave, dt_ms, from_ms, to_ms, sign, level, slack, rows[FURTHER + index])
        for from_ms, to_ms in ((low_ms, at_ms - dt_ms), (at_ms + dt_ms, high_ms)):
            rival_ms, height = find_peak(wave, 0.0, dt_ms, from_ms, to_ms, 1.0)
            tall = height >= _RIVAL_SHARE * rows[P100, AMPLITUDE] > 0
            if (tall or rows[P100, LOW] <= rival_ms <= rows[P100, HIGH]) and not height < rows[
                SECOND, AMPLITUDE
            ]:
                # Noise puts notches into any broad top. Only a sure valley makes two peaks of it.
                dip_ms, dip = find_peak(wave, 0.0, dt_ms, min(at_ms, rival_ms), max(at_ms, rival_ms), -1.0)
                if not height - dip < slack[min(round(abs(dip_ms - rival_ms) / dt_ms), len(slack) - 1)]:
                    rows[SECOND, LATENCY], rows[SECOND, AMPLITUDE] = rival_ms, height
    return found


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
    """`level[i]` is the largest slope after sample i that may be noise; `slack` likewise for differences."""
    at_ms, amplitude = find_peak(wave, 0.0, dt_ms, low_ms, high_ms, sign)
    out[LATENCY], out[AMPLITUDE] = at_ms, amplitude
    if math.isnan(at_ms) or math.isnan(level[0]):
        return
    top = round(at_ms / dt_ms)
    low, high = _flat_span(wave, sign, level, top)
    first = min(max(1, math.ceil(low_ms / dt_ms)), top)
    last = max(min(int(high_ms / dt_ms), len(wave) - 2), top)
    # Where this is positive, some other point is surely higher.
    beaten = np.full(len(wave), -np.inf)
    for i in range(first, last + 1):
        for j in range(first, last + 1):
            if abs(i - j) > 1 and sign * wave[j] <= sign * amplitude:
                excess = sign * (wave[j] - wave[i]) - slack[min(abs(i - j), len(slack) - 1)]
                beaten[i] = max(beaten[i], excess)
    for i in range(top + 1, last + 1):
        if beaten[i] > 0 >= beaten[i - 1]:
            high = min(high, i - beaten[i] / (beaten[i] - beaten[i - 1]))
    for i in range(first, top):
        if beaten[i] > 0 >= beaten[i + 1]:
            low = max(low, i + beaten[i] / (beaten[i] - beaten[i + 1]))
    for i in range(first, min(last, len(wave) - 2) + 1):
        rise, fall = sign * (wave[i] - wave[i - 1]), sign * (wave[i] - wave[i + 1])
        if rise > -level[i - 1] and fall > -level[i] and beaten[i] <= 0 and abs(i - top) > 1:
            low, high = min(low, i - 0.5 * (i < low)), max(high, i + 0.5 * (i > high))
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
