"""Mean amplitudes over windows of time."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from streamer.analysis.averaging.moments import Moments
from streamer.analysis.rounding import listed
from streamer.analysis.signal.epochs import Grid
from streamer.inputs import Floats
from streamer.messages import Mean
from streamer.settings import NamedPeak


class Means:
    """Of one condition, for each channel. The trials are channels by samples."""

    def __init__(self, sought: Sequence[NamedPeak], grid: Grid) -> None:
        self._names, self._moments = [each.name for each in sought], Moments()
        # Those of the average.
        self.latest: list[dict[str, Mean]] = []
        low_ms, high_ms = np.array([each.window_ms for each in sought]).T
        times_ms = grid.times_ms[:, None]
        # A sample counts by how much of its own interval lies in the window.
        shares = (
            np.minimum(times_ms + grid.dt_ms / 2, high_ms) - np.maximum(times_ms - grid.dt_ms / 2, low_ms)
        ).clip(0)
        self._weights = shares / shares.sum(axis=0)

    def of(self, trial: Floats) -> list[dict[str, float]]:
        return [dict(zip(self._names, row, strict=True)) for row in listed(trial @ self._weights)]

    def add(self, trial: Floats) -> None:
        moments = self._moments
        moments.add(trial @ self._weights)
        reach = stdtrit(max(moments.k - 1, 1), 0.975) * np.sqrt(moments.variance_of_mean())
        rows = listed(np.stack([moments.mean, moments.mean - reach, moments.mean + reach], axis=2))
        self.latest = [
            {
                name: Mean(uv, (low, high) if moments.k > 1 else None)
                for name, (uv, low, high) in zip(self._names, row, strict=True)
            }
            for row in rows
        ]
