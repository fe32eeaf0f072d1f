"""What is read from the averages of a transient condition: whether there is a response, and its peaks."""

import numpy as np

from streamer.analysis.averaging.moments import signal_to_noise
from streamer.analysis.averaging.transient import TransientAverage
from streamer.analysis.decision import intervals, stopping
from streamer.analysis.decision.absence import Absence
from streamer.analysis.decision.detection import ResponseTest
from streamer.analysis.decision.differences import Response
from streamer.analysis.rounding import decibels, listed, peak
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.messages import AverageChannel, Curve, Verdict
from streamer.settings import Settings, named_peaks

# About how many numbers it takes to describe a VEP.
_DIMENSIONS = 6


class TransientFindings:
    """Follows one condition's average, trial by trial."""

    def __init__(self, settings: Settings, grid: Grid, n_channels: int, absence: Absence | None) -> None:
        self.test = ResponseTest(settings, grid, n_channels)
        self.rule = stopping.Rule(settings, -grid.n_pre * grid.dt_ms, grid.dt_ms)
        # Trials that hold a neighbour's response too, and how far the onsets may all be off.
        self.overlapped, self.slack_ms = 0, 0.0
        self._settings, self._grid, self._absence = settings, grid, absence
        self._times_ms = grid.times_ms
        self._further = [further.name for further in named_peaks(settings)]
        searches = np.array([(each.sign, *each.window_ms) for each in named_peaks(settings)], dtype=float)
        self._spread = intervals.PeakSpread(grid, n_channels, settings.peak_window, searches.reshape(-1, 3))

    def update(self, epoch: Epoch, average: TransientAverage) -> list[AverageChannel]:
        """The channels of an average that has just taken in this trial."""
        k, settings, channels = average.k, self._settings, average.channels()
        self.test.add(epoch.wide, average.earlier, average.noise.coefficients)
        found = self._spread.add(average.filtered, average.estimate, self.rule.critical(k))
        if self.slack_ms:
            found[:, 0, :, intervals.LOW :] += (-self.slack_ms, self.slack_ms)
        self.test.mark(channels)
        for i, (channel, (rows, shrunk_rows)) in enumerate(zip(channels, listed(found), strict=True)):
            # The conventional interval holds the truth, whichever average names the latency.
            for (_, _, low_ms, high_ms), row in zip(rows, shrunk_rows, strict=True):
                row[intervals.LOW :] = min(low_ms, row[0]), max(high_ms, row[0])
            self._set_peaks(channel.conventional, rows)
            self._set_peaks(channel.subspace, shrunk_rows)
            channel.second_peak = peak(rows[intervals.SECOND])
            self.rule.judge(channel, average.filtered.mean[i], k, self.overlapped)
            snr = signal_to_noise(average.rho_steady[0][i], k)
            if channel.detected:
                channel.snr_db = decibels(snr)
            else:
                focused = snr * self._grid.n_post / _DIMENSIONS
                channel.trials_needed = stopping.trials_to_detect(settings, k, focused, _DIMENSIONS)
        return channels

    def verdict(
        self, channel: AverageChannel, index: int, average: TransientAverage
    ) -> tuple[Verdict, str] | None:
        """The rule's answer for the `index`-th channel."""
        absent, smallest_uv = False, self._settings.smallest_uv
        if self._absence and smallest_uv and average.k > 2 and not channel.detected:
            absent = self._absence.rules_out(average.subspace, index, smallest_uv)
        return self.rule.verdict(
            channel, average.filtered.mean[index], average.k, self.overlapped, absent=absent
        )

    def response(self, channel: AverageChannel, index: int, average: TransientAverage) -> Response | None:
        """What other conditions are compared with, if that channel has a P100."""
        if not (channel.detected and (p100 := channel.conventional.p100)):
            return None
        trusted, subspace = stopping.may_be_compared(channel, average.k, self.overlapped), average.subspace
        wave, noise = average.filtered.mean[index], subspace.noise[index]
        return Response(
            p100, trusted, self.slack_ms, self._times_ms, wave, subspace.bumps.frequencies_hz, noise
        )

    def _set_peaks(self, curve: Curve, rows: list[list[float]]) -> None:
        curve.n75, curve.p100, curve.n135 = map(peak, rows[: intervals.SECOND])
        if curve.p100 and curve.n75:
            curve.n75_p100_uv = round(curve.p100.amplitude_uv - curve.n75.amplitude_uv, 4)
        if self._further:
            curve.peaks = dict(zip(self._further, map(peak, rows[intervals.FURTHER :]), strict=True))
