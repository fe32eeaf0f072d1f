"""The adaptive estimator's template: the mean of earlier trials, each moved back by its likely shift."""

import math

import numpy as np

from streamer.analysis.estimation.prior import REACH_MS, SHIFTS_MS
from streamer.analysis.estimation.toeplitz import largest
from streamer.analysis.jit import inner, kernel
from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats
from streamer.settings import Settings

# Columns of `Template.peaks`.
LATENCY_MS, HEIGHT_UV = range(2)
# Beyond this, squares and their sums could overflow.
HUGE_UV = 1e100
# Above this a mean of some dozens of trials holds noise, which a match would take for detail.
_TOP_HZ = 40.0
_SMOOTHING_SPAN_MS = 32.0
# A long session forgets, so that the template follows a changing shape.
_MEMORY_TRIALS = 300


class Template:
    """`waves` is channels by samples, in µV. A row of `peaks` is NaN while its wave has no P100."""

    def __init__(self, settings: Settings, grid: Grid, n_channels: int) -> None:
        self.waves = np.zeros((n_channels, grid.size))
        self.peaks = np.full((n_channels, 2), np.nan)
        self._grid, self._window_ms = grid, settings.peak_window
        self._weights = np.zeros(n_channels)
        self._count = 0
        reach = math.ceil(REACH_MS / grid.dt_ms) + 1
        spikes = np.zeros((len(SHIFTS_MS), 2 * reach + 1))
        spikes[:, reach] = 1.0
        self._taps_of_shift = delayed(spikes, np.ones(len(spikes)), SHIFTS_MS, grid.dt_ms, 0)
        self._smoothing = np.ones(1)
        if settings.no_filter or settings.band[1] > _TOP_HZ:
            half = round(_SMOOTHING_SPAN_MS / grid.dt_ms)
            taps = np.sinc(2 * _TOP_HZ / grid.rate_hz * np.arange(-half, half + 1)) * np.hanning(2 * half + 1)
            self._smoothing = taps / taps.sum()

    def add(self, trials: Floats, shifts: Floats, weights: Floats) -> None:
        """Take in a trial, given the chance of each shift. Later, better aligned trials weigh more."""
        self._count += 1
        taps = shifts @ self._taps_of_shift
        kept = min((1 - 1 / self._count) ** 0.5, 1 - 1 / _MEMORY_TRIALS)
        _add(self.waves, self._weights, trials, taps, weights, kept, self._smoothing)

    def delay(self, channel: int, delay_ms: float) -> None:
        self.waves[channel] = delayed(
            self.waves[[channel]], np.ones(1), np.array([delay_ms]), self._grid.dt_ms, 0
        )

    def measure(self, centre_ms: Floats) -> None:
        """Find each P100, such that it lies in the window once it is shifted by `centre_ms`."""
        (low_ms, high_ms), dt_ms = self._window_ms, self._grid.dt_ms
        for wave, peak, shift_ms in zip(self.waves, self.peaks, centre_ms.tolist(), strict=True):
            peak[:] = find_peak(
                wave, -self._grid.n_pre * dt_ms, dt_ms, low_ms - shift_ms, high_ms - shift_ms, 1.0
            )


@inner
def value_at(wave: Floats, position: float) -> float:
    """Cubic (Catmull-Rom) interpolation. Beyond its ends the wave keeps its last value."""
    last = len(wave) - 1
    position = min(max(position, 0.0), float(last))
    i = int(position)
    x = position - i
    a, b, c, d = wave[max(i - 1, 0)], wave[i], wave[min(i + 1, last)], wave[min(i + 2, last)]
    return b + 0.5 * x * (c - a + x * (2.0 * a - 5.0 * b + 4.0 * c - d + x * (3.0 * (b - c) + d - a)))


@kernel
def delayed(waves: Floats, gains: Floats, delays_ms: Floats, dt_ms: float, first: int) -> Floats:
    """Each row, scaled and delayed, from sample `first` on."""
    moved = np.zeros((len(waves), waves.shape[1] - first))
    for row in range(len(waves)):
        wave, start = waves[row], first - delays_ms[row] / dt_ms
        for i in range(moved.shape[1]):
            moved[row, i] = gains[row] * value_at(wave, start + i)
    return moved


@inner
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
    totals: Floats,
    trials: Floats,
    taps: Floats,
    weights: Floats,
    kept: float,
    smoothing: Floats,
) -> None:
    for channel in range(len(waves)):
        weight = weights[channel]
        if not (weight > 0.0 and largest(trials[channel]) < HUGE_UV):
            continue
        totals[channel] = kept * totals[channel] + weight
        aligned = _correlated(_correlated(trials[channel], smoothing), taps[channel])
        share = weight / totals[channel]
        for i in range(len(aligned)):
            waves[channel, i] += share * (aligned[i] - waves[channel, i])
