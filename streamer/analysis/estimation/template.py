"""The adaptive estimator's template: the mean of earlier trials, each moved back by its likely shift."""

import math

import numpy as np
from numba import uintp

from streamer.analysis.estimation.prior import REACH_MS, SHIFTS_MS
from streamer.analysis.jit import kernel
from streamer.analysis.loops import largest
from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats
from streamer.results.measurement import Measurement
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
# The template's crest lies within this of the average's P100.
_SAME_WAVE_MS = 32.0


class Template:
    """`waves` is channels by samples, in µV. A row of `peaks` is NaN while its wave has no P100."""

    def __init__(self, settings: Settings, grid: Grid, n_channels: int) -> None:
        self.waves = np.zeros((n_channels, grid.size))
        self.peaks = np.full((n_channels, 2), np.nan)
        self._grid, self._window_ms = grid, settings.peak_window
        self._weights = [0.0] * n_channels
        self._count = 0
        reach = math.ceil(REACH_MS / grid.dt_ms) + 1
        spike = np.eye(1, 2 * reach + 1, reach)[0]
        moves = np.empty((len(SHIFTS_MS), len(spike)))
        for taps, shift_ms in zip(moves, SHIFTS_MS.tolist(), strict=True):
            interpolate(taps, 1.0, spike, -shift_ms / grid.dt_ms, 1.0)
        if settings.no_filter or settings.band[1] > _TOP_HZ:
            half = round(_SMOOTHING_SPAN_MS / grid.dt_ms)
            taps = np.sinc(2 * _TOP_HZ / grid.rate_hz * np.arange(-half, half + 1)) * np.hanning(2 * half + 1)
            moves, reach = np.array([np.convolve(move, taps / taps.sum()) for move in moves]), reach + half
        self._taps_of_shift = moves
        # Beyond its ends a trial keeps its last value.
        self._padded = np.arange(-reach, grid.size + reach).clip(0, grid.size - 1)

    def add(self, trials: Floats, shifts: Floats, weights: Floats) -> None:
        """Take in a trial, given the chance of each shift. Later, better aligned trials weigh more."""
        self._count += 1
        taps = shifts.dot(self._taps_of_shift)
        kept = min((1 - 1 / self._count) ** 0.5, 1 - 1 / _MEMORY_TRIALS)
        for channel, weight in enumerate(weights.tolist()):
            if weight > 0 and largest(trial := trials[channel]) < HUGE_UV:
                wave, aligned = self.waves[channel], np.correlate(trial[self._padded], taps[channel])
                self._weights[channel] = kept * self._weights[channel] + weight
                wave += weight / self._weights[channel] * (aligned - wave)

    def delay(self, channel: int, delay_ms: float) -> None:
        interpolate(self.waves[channel], 1.0, self.waves[channel].copy(), -delay_ms / self._grid.dt_ms, 1.0)

    def measure(self, centre_ms: Floats, averages: list[Measurement]) -> None:
        """Find each P100: the crest that, once shifted by `centre_ms`, is the wave that the average names."""
        dt_ms = self._grid.dt_ms
        for channel, (shift_ms, average) in enumerate(zip(centre_ms.tolist(), averages, strict=True)):
            low_ms, high_ms = self._window_ms[0] - shift_ms, self._window_ms[1] - shift_ms
            if p100 := average.peaks.p100:
                # The average holds the earlier trials too, so its peak may not have shifted yet.
                low_ms = max(low_ms, p100.latency_ms - max(shift_ms, 0) - _SAME_WAVE_MS)
                high_ms = min(high_ms, p100.latency_ms - min(shift_ms, 0) + _SAME_WAVE_MS)
            wave = self.waves[channel]
            self.peaks[channel] = find_peak(wave, -self._grid.n_pre * dt_ms, dt_ms, low_ms, high_ms, 1.0)


@kernel
def interpolate(out: Floats, gain: float, wave: Floats, start: float, step: float) -> None:
    """The wave at `start + i * step`, by Catmull-Rom's cubic. Beyond its ends it keeps its last value."""
    last, i, b, slope, bend, twist = len(wave) - 1, -1, 0.0, 0.0, 0.0, 0.0
    for n in range(len(out)):
        position = min(max(start + n * step, 0.0), float(last))
        if int(position) != i:
            i = int(position)
            a, b = wave[uintp(max(i - 1, 0))], wave[uintp(i)]
            c, d = wave[uintp(min(i + 1, last))], wave[uintp(min(i + 2, last))]
            slope, bend, twist = c - a, 2.0 * a - 5.0 * b + 4.0 * c - d, 3.0 * (b - c) + d - a
        x = position - i
        out[n] = gain * (b + 0.5 * x * (slope + x * (bend + x * twist)))
