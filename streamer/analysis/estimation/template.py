"""The adaptive estimator's template: the mean of earlier trials, each moved back by its likely shift."""

import math

import numpy as np

from streamer.analysis.estimation.prior import REACH_MS, SHIFTS_MS
from streamer.analysis.estimation.toeplitz import largest
from streamer.analysis.jit import kernel
from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats
from streamer.settings import Settings

# Columns of `Template.peaks`. CREST_MS is the highest point; LATENCY_MS is the steadier centre of the top.
LATENCY_MS, VARIANCE_MS2, CREST_MS, HEIGHT_UV = range(4)
# Beyond this, squares and their sums could overflow.
HUGE_UV = 1e100
# Above this a mean of some dozens of trials holds noise, which a match would take for detail.
_TOP_HZ = 40.0
_SMOOTHING_SPAN_MS = 32.0
# A long session forgets, so that the template follows a changing shape.
_MEMORY_TRIALS = 300
# Noise moves a peak by tilting the wave over about this distance.
_TILT_MS = 12.0
# Points this many standard errors below the crest count 1/e as much as it does.
_SOFTNESS = 2.0
_TOP_REACH_MS = 25.0


class Template:
    """`waves` is channels by samples, in µV. A row of `peaks` is NaN while its wave has no P100."""

    def __init__(self, settings: Settings, grid: Grid, n_channels: int) -> None:
        self.waves = np.zeros((n_channels, grid.size))
        self.peaks = np.full((n_channels, 4), np.nan)
        self._grid, self._window_ms = grid, settings.peak_window
        # Sums of the weights, of their squares, and of the weighted noise power.
        self._sums = np.zeros((n_channels, 3))
        self._count = 0
        reach = math.ceil(REACH_MS / grid.dt_ms) + 1
        spike = np.array([0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0])
        lags = np.subtract.outer(SHIFTS_MS / grid.dt_ms, np.arange(-reach, reach + 1.0))
        self._taps_of_shift = _sampled(spike, (3 + lags).ravel()).reshape(lags.shape)
        self._smoothing = np.ones(1)
        if settings.no_filter or settings.band[1] > _TOP_HZ:
            half = round(_SMOOTHING_SPAN_MS / grid.dt_ms)
            taps = np.sinc(2 * _TOP_HZ / grid.rate_hz * np.arange(-half, half + 1)) * np.hanning(2 * half + 1)
            self._smoothing = taps / taps.sum()

    def add(self, trials: Floats, shifts: Floats, weights: Floats) -> None:
        """Take in a trial, given the chance of each shift. Later, better aligned trials weigh more."""
        self._count += 1
        tilt = max(1, round(_TILT_MS / self._grid.dt_ms))
        taps = shifts @ self._taps_of_shift
        kept = min((1 - 1 / self._count) ** 0.5, 1 - 1 / _MEMORY_TRIALS)
        _add(self.waves, self._sums, trials, taps, weights, kept, self._smoothing, self._grid.n_pre, tilt)

    def delay(self, channel: int, delay_ms: float) -> None:
        positions = np.arange(self._grid.size, dtype=np.float64) - delay_ms / self._grid.dt_ms
        self.waves[channel] = _sampled(self.waves[channel], positions)

    def measure(self, centre_ms: Floats) -> None:
        """Find each P100, such that it lies in the window once it is shifted by `centre_ms`."""
        low_ms, high_ms = self._window_ms
        grid = self._grid
        _measure(self.waves, self._sums, centre_ms, low_ms, high_ms, grid.n_pre, grid.dt_ms, self.peaks)


@kernel
def value_at(wave: Floats, position: float) -> float:
    """Cubic (Catmull-Rom) interpolation. Beyond its ends the wave keeps its last value."""
    last = len(wave) - 1
    position = min(max(position, 0.0), float(last))
    i = int(position)
    x = position - i
    a, b, c, d = wave[max(i - 1, 0)], wave[i], wave[min(i + 1, last)], wave[min(i + 2, last)]
    return b + 0.5 * x * (c - a + x * (2.0 * a - 5.0 * b + 4.0 * c - d + x * (3.0 * (b - c) + d - a)))


@kernel
def _sampled(wave: Floats, positions: Floats) -> Floats:
    values = np.zeros(len(positions))
    for i in range(len(positions)):
        values[i] = value_at(wave, positions[i])
    return values


@kernel
def _correlated(wave: Floats, taps: Floats) -> Floats:
    """Each sample becomes the sum of its neighbours times the taps, whose middle one is its own."""
    n, reach = len(wave), len(taps) // 2
    padded, result = np.zeros(n + 2 * reach), np.zeros(n)
    for i in range(len(padded)):
        padded[i] = wave[min(max(i - reach, 0), n - 1)]
    for lag in range(len(taps)):
        later, tap = padded[lag:], taps[lag]
        for i in range(n):
            result[i] += tap * later[i]
    return result


@kernel
def _add(
    waves: Floats,
    sums: Floats,
    trials: Floats,
    taps: Floats,
    weights: Floats,
    kept: float,
    smoothing: Floats,
    n_pre: int,
    tilt: int,
) -> None:
    for channel in range(len(waves)):
        weight = weights[channel]
        if not (weight > 0.0 and largest(trials[channel]) < HUGE_UV):
            continue
        trial = _correlated(trials[channel], smoothing)
        power = 0.0
        for i in range(n_pre - tilt):
            change = trial[i + tilt] - trial[i]
            power += 0.5 * change * change / (n_pre - tilt)
        sums[channel, 0] = kept * sums[channel, 0] + weight
        sums[channel, 1] = kept * kept * sums[channel, 1] + weight * weight
        sums[channel, 2] = kept * sums[channel, 2] + weight * power
        aligned, share = _correlated(trial, taps[channel]), weight / sums[channel, 0]
        for i in range(len(aligned)):
            waves[channel, i] += share * (aligned[i] - waves[channel, i])


@kernel
def _measure(
    waves: Floats,
    sums: Floats,
    centre_ms: Floats,
    low_ms: float,
    high_ms: float,
    n_pre: int,
    dt_ms: float,
    peaks: Floats,
) -> None:
    for channel in range(len(waves)):
        wave, first_ms, last_ms = waves[channel], low_ms - centre_ms[channel], high_ms - centre_ms[channel]
        crest_ms, height_uv = find_peak(wave, -n_pre * dt_ms, dt_ms, first_ms, last_ms, 1.0)
        peaks[channel, LATENCY_MS] = peaks[channel, CREST_MS] = crest_ms
        peaks[channel, HEIGHT_UV], peaks[channel, VARIANCE_MS2] = height_uv, 0.0
        total = sums[channel, 0]
        soft_uv = _SOFTNESS * math.sqrt(sums[channel, 2] * sums[channel, 1] / total) / total
        if not (math.isfinite(crest_ms) and soft_uv > 0.0):
            continue
        # Noise picks the crest of a broad top almost at random, so every point votes by its height.
        top_uv = value_at(wave, n_pre + crest_ms / dt_ms)
        votes, moment, square, rivals, rival_square = 0.0, 0.0, 0.0, 0.0, 0.0
        first, last = min(first_ms - crest_ms, -_TOP_REACH_MS), max(last_ms - crest_ms, _TOP_REACH_MS)
        for step in range(int(first), int(last) + 1):
            below = min(0.0, value_at(wave, n_pre + (crest_ms + step) / dt_ms) - top_uv) / soft_uv
            if abs(step) <= _TOP_REACH_MS:
                vote = math.exp(below)
                votes, moment, square = votes + vote, moment + vote * step, square + vote * step * step
            else:
                # The chance that noise alone has put a far point below the crest.
                vote = math.exp(-0.25 * _SOFTNESS * _SOFTNESS * below * below + _SOFTNESS * below)
                rivals, rival_square = rivals + vote, rival_square + vote * step * step
        mean_ms = moment / votes
        # The votes' variance is soft_uv over the top's curvature; a tilt moves it by slope over curvature.
        error_ms = (square / votes - mean_ms * mean_ms) * math.sqrt(2.0) / (_TILT_MS * _SOFTNESS)
        peaks[channel, LATENCY_MS] = crest_ms + mean_ms
        peaks[channel, VARIANCE_MS2] = error_ms * error_ms + rival_square / (votes + rivals)
