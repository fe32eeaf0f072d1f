"""What is read from the averages of a transient condition: whether there is a response, and its peaks."""

import numpy as np

from streamer.analysis.averaging.moments import signal_to_noise
from streamer.analysis.averaging.transient import TransientAverage
from streamer.analysis.decision import intervals, stopping
from streamer.analysis.decision.detection import ResponseTest
from streamer.analysis.rounding import decibels, listed, peak
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.messages import AverageChannel, Curve
from streamer.settings import Settings, named_peaks

# About how many numbers it takes to describe a VEP.
_DIMENSIONS = 6


class TransientFindings:
    """Follows one condition's average, trial by trial."""

    def __init__(self, settings: Settings, grid: Grid, n_channels: int) -> None:
        self.test = ResponseTest(grid, n_channels, settings.peak_window, settings.alpha)
        self._settings, self._grid = settings, grid
        self._further = [further.name for further in named_peaks(settings)]
        searches = np.array([(each.sign, *each.window_ms) for each in named_peaks(settings)], dtype=float)
        self._spread = intervals.PeakSpread(grid, n_channels, settings.peak_window, searches.reshape(-1, 3))

    def update(self, epoch: Epoch, average: TransientAverage) -> list[AverageChannel]:
        """The channels of an average that has just taken in this trial."""
        k, settings, channels = average.k, self._settings, average.channels()
        self.test.add(epoch.wide, average.earlier, average.noise.coefficients)
        self._spread.add(average.filtered.innovation)
        found, shrunk = self._spread.peaks(average.filtered.mean, k), self._spread.peaks(average.estimate, 0)
        # The conventional interval holds the truth, whichever average names the latency.
        for end, outer in ((intervals.LOW, np.minimum), (intervals.HIGH, np.maximum)):
            shrunk[:, :, end] = outer(found[:, :, end], shrunk[:, :, intervals.LATENCY])
        self.test.mark(channels)
        for channel, rows, shrunk_rows, rho in zip(
            channels, listed(found), listed(shrunk), average.rho_steady[0], strict=True
        ):
            self._set_peaks(channel.conventional, rows)
            self._set_peaks(channel.subspace, shrunk_rows)
            channel.second_peak = peak(rows[intervals.SECOND])
            snr, p100 = signal_to_noise(rho, k), channel.conventional.p100
            if channel.detected:
                channel.snr_db = decibels(snr)
                channel.trials_needed = stopping.trials_to_precision(settings, k, p100)
                channel.standing = stopping.standing(
                    p100.interval_ms if p100 else None, settings.latency_limits
                )
            else:
                focused = snr * self._grid.n_post / _DIMENSIONS
                channel.trials_needed = stopping.trials_to_detect(settings, k, focused, _DIMENSIONS)
        return channels

    def _set_peaks(self, curve: Curve, rows: list[list[float]]) -> None:
        curve.n75, curve.p100, curve.n135 = map(peak, rows[: intervals.SECOND])
        if curve.p100 and curve.n75:
            curve.n75_p100_uv = round(curve.p100.amplitude_uv - curve.n75.amplitude_uv, 4)
        curve.peaks = dict(zip(self._further, map(peak, rows[intervals.FURTHER :]), strict=True))
