"""What is read from the averages of a transient condition: whether there is a response, and its peaks."""

import math

import numpy as np

from streamer.analysis.averaging.moments import signal_to_noise
from streamer.analysis.averaging.transient import TransientAverage
from streamer.analysis.decision import intervals, naming, stopping
from streamer.analysis.decision.absence import Absence
from streamer.analysis.decision.detection import ResponseTest
from streamer.analysis.decision.doubts import DOUBTS, Reading
from streamer.analysis.decision.whole_wave import Wave
from streamer.analysis.rounding import decibels, listed, peak
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.findings.judge import judge
from streamer.inputs import Floats
from streamer.messages import AverageChannel, Curve, Interval, Peak, Verdict
from streamer.settings import Settings, main_peak, searches

# About how many numbers it takes to describe a VEP.
_DIMENSIONS = 6
# A further peak that is sought before this time is named as P100 is. A later one, such as P300, is slow.
_EARLY_MS = 150.0
# Beyond this share of trials with a neighbour's response in them, the average is of two responses.
_MOST_OVERLAPPED = 0.2

# One search's peaks, as `intervals.ROWS` by latency, amplitude, low and high.
Rows = list[list[float]]


class PeakReader:
    """Follows one condition's average, trial by trial. `limits_ms` are the lab's, for each channel."""

    def __init__(
        self,
        settings: Settings,
        grid: Grid,
        limits_ms: list[Interval | None],
        deciding: int,
        absence: Absence | None,
    ) -> None:
        n_channels, self._limits_ms = len(limits_ms), limits_ms
        self.test = ResponseTest(settings, grid, n_channels)
        self.rule = stopping.Rule(settings, grid, limits_ms[deciding])
        # Trials that hold a neighbour's response too, and how far the onsets may all be off.
        self.overlapped, self.slack_ms = 0, 0.0
        self._settings, self._grid, self._absence = settings, grid, absence
        self._times_ms = grid.times_ms
        self._searches, main = searches(settings), main_peak(settings)
        self._main = self._searches.index(main)
        by_complex = [
            i in (0, self._main) or each.window_ms[0] < _EARLY_MS for i, each in enumerate(self._searches)
        ]
        table = np.column_stack([[(each.sign, *each.window_ms) for each in self._searches], by_complex])
        self._naming = naming.Naming(grid, n_channels, table, settings.smallest_uv)
        self._spread = intervals.PeakSpread(grid, n_channels, table, main.window_ms)

    def update(self, epoch: Epoch, average: TransientAverage) -> list[AverageChannel]:
        """The channels of an average that has just taken in this trial."""
        k, channels, moments = average.k, average.channels(), average.filtered
        self.test.add(epoch.broadband, average.earlier, average.noise.coefficients)
        self.test.mark(channels)
        readings = self._naming.add(moments.mean, moments.innovation, k)
        found = self._spread.add(moments, average.estimate, readings, self.rule.critical(k))
        if self.slack_ms:
            found[..., intervals.LOW :] += (-self.slack_ms, self.slack_ms)
        scores_uv = readings[..., naming.SCORE_UV].tolist()
        for i, (channel, (plain, shrunk)) in enumerate(zip(channels, listed(found), strict=True)):
            self._read(channel, moments.mean[i], k, scores_uv[i], plain, shrunk)
            main = channel.conventional.peak(self._settings.main_peak)
            snr = signal_to_noise(average.rho_steady[0][i], k)
            if channel.detected:
                channel.snr_db = decibels(snr)
                channel.standing = judge(
                    main.interval_ms if main else None, self._limits_ms[i], channel.doubts
                )
                channel.trials_needed = self.rule.trials_needed(channel, main, k)
            else:
                focused = snr * self._grid.n_post / _DIMENSIONS
                channel.trials_needed = stopping.trials_to_detect(self._settings, k, focused, _DIMENSIONS)
        return channels

    def hold_against_parts(self, channel: AverageChannel, index: int, parts_ms: Interval) -> None:
        """The latency has changed, and the parts before and after may stand differently."""
        main = channel.conventional.peak(self._settings.main_peak)
        channel.standing = judge(
            main.interval_ms if main else None, self._limits_ms[index], channel.doubts, parts_ms
        )

    def verdict(
        self, channel: AverageChannel, index: int, average: TransientAverage
    ) -> tuple[Verdict, str] | None:
        """The rule's answer for the `index`-th channel."""
        absent, smallest_uv = False, self._settings.smallest_uv
        if self._absence and smallest_uv and average.k > 2 and not channel.detected:
            absent = self._absence.rules_out(average.subspace, index, smallest_uv)
        return self.rule.verdict(channel, average.filtered.mean[index], average.k, absent=absent)

    def wave(self, main: Peak, index: int, average: TransientAverage) -> Wave:
        """What other conditions' waves are compared with."""
        wave, subspace = average.filtered.mean[index], average.subspace
        spectrum = subspace.basis.frequencies_hz, subspace.noise[index]
        return Wave(main.latency_ms, self.slack_ms, self._times_ms, wave, *spectrum)

    def _read(
        self,
        channel: AverageChannel,
        wave: Floats,
        k: int,
        scores_uv: list[float],
        plain: list[Rows],
        shrunk: list[Rows],
    ) -> None:
        """Set the channel's peaks. P100 and the main peak are withdrawn unless the data backs them."""
        grid = self._grid
        # Two trials say little of their scatter, and one nothing. The time before the onset must do.
        error_uv = (channel.residual_noise_uv or 0.0) if k > 2 else float(wave[: grid.n_pre + 1].std())
        for index, sought in enumerate(self._searches):
            is_complex = not math.isnan(scores_uv[index])
            reading = Reading(
                sought, wave[grid.n_pre :], grid.dt_ms, error_uv, is_complex, *map(peak, plain[index])
            )
            others = [
                _within(*pair) for pair in zip(shrunk[index][: intervals.SECOND], plain[index], strict=False)
            ]
            if index in (0, self._main) and not reading.is_backed(detected=channel.detected):
                reading.withdraw()
                others = [None, None, None]
            if index == 0:
                _set_p100(channel.conventional, reading.before, reading.peak, reading.after)
                _set_p100(channel.subspace, *others)
            else:
                channel.conventional.peaks[sought.name] = reading.peak
                channel.subspace.peaks[sought.name] = others[intervals.PEAK]
            if index == self._main:
                self._set_doubts(channel, reading, k)

    def _set_doubts(self, channel: AverageChannel, reading: Reading, k: int) -> None:
        channel.second_peak, channel.later_peak = reading.second or reading.earlier, reading.later
        if not channel.detected:
            return
        if self.overlapped > max(_MOST_OVERLAPPED * k, 2):
            channel.doubts.append("overlap")
        if code := reading.doubt():
            channel.doubts.append(code)
            channel.doubt = DOUBTS[code][0]


def _within(row: list[float], plain: list[float]) -> Peak | None:
    """The conventional interval holds the truth, whichever average names the latency."""
    latency_ms, amplitude_uv, *_ = row
    return peak(
        (
            latency_ms,
            amplitude_uv,
            min(plain[intervals.LOW], latency_ms),
            max(plain[intervals.HIGH], latency_ms),
        )
    )


def _set_p100(curve: Curve, n75: Peak | None, p100: Peak | None, n135: Peak | None) -> None:
    curve.n75, curve.p100, curve.n135 = n75, p100, n135
    if p100 and n75:
        curve.n75_p100_uv = round(p100.amplitude_uv - n75.amplitude_uv, 4)
