"""What every single-trial estimator takes and gives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.analysis.signal.peaks import find_peaks
from streamer.inputs import Floats
from streamer.messages import Interval
from streamer.results.measurement import Measurement
from streamer.settings import NamedPeak, Settings

Flags = NDArray[np.bool_]


class Estimates(NamedTuple):
    """One trial's estimates, a row for each channel.

    `waveforms` is channels × n_post, in µV. The columns of `p100` are latency_ms, amplitude_uv and the
    95% interval's low_ms and high_ms, NaN where absent. `methods` names the method really used.
    """

    waveforms: Floats
    p100: Floats
    methods: list[str]


class Estimator:
    """The estimator of one condition, and itself the method `none`: the trial is its own estimate.

    `detected` says which channels showed a response in earlier trials.
    """

    def __init__(self, settings: Settings, grid: Grid) -> None:
        self._grid = grid
        self._window_ms = settings.peak_window
        # The channels in which the latest trial does not back a response.
        self.absent: list[int] = []

    def estimate(self, epoch: Epoch, detected: Flags) -> Estimates:
        """Subscribers wait for this, so it does the least it can."""
        return self.measured(np.array(epoch.filtered[:, self._grid.n_pre :], order="C"), "none")

    def further(self, estimates: Estimates, sought: NamedPeak) -> Floats:
        """The latest trial's peak of --peak, in the form of `p100`."""
        return find_peaks(estimates.waveforms, self._grid.dt_ms, *sought.window_ms, float(sought.sign))

    def lasts(self, channel: int) -> bool:
        """Whether this channel's own latest trials still show a response."""
        return False

    def shift(self) -> tuple[float, Interval] | None:
        """How much later than the template the latest trial came, in ms, if the method has one."""
        return None

    def measured(self, waveforms: Floats, method: str) -> Estimates:
        """These waveforms, with their peaks."""
        p100 = find_peaks(waveforms, self._grid.dt_ms, *self._window_ms, 1.0)
        return Estimates(waveforms, p100, [method] * len(waveforms))

    def learn(self, epoch: Epoch, averages: list[Measurement]) -> None:
        """Take in an accepted trial, after it is published. `averages` already include it."""
