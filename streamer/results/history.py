"""What is kept of past trials. Each record covers the whole run in a bounded size."""

import math
from collections import deque
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamer.inputs import Floats
from streamer.messages import Trend

T = TypeVar("T")

MOST_POINTS = 200
MOST_ROWS = 200
MOST_COLUMNS = 128
_FEWEST_ROWS = 24
_ROWS_OF_ALL_CHANNELS = 12_800
_RHO_STEP = 1.04
WAVE_TRIALS, _MOST_WAVES = 16, 8


class Thinned(Generic[T]):
    """Every `stride`-th item and the latest one. The stride doubles whenever the list is full."""

    def __init__(self) -> None:
        self.stride = 1
        self._count = 0
        self._kept: list[T] = []
        self._latest: list[T] = []

    def add(self, item: T) -> None:
        if self._count % self.stride == 0 and len(self._kept) == MOST_POINTS:
            self._kept = self._kept[::2]
            self.stride *= 2
        if self._count % self.stride == 0:
            self._kept.append(item)
            self._latest = []
        else:
            self._latest = [item]
        self._count += 1

    def items(self) -> list[T]:
        return self._kept + self._latest


class Trends:
    """The whole run thinned out, and its end in full."""

    def __init__(self) -> None:
        self._all: Thinned[Trend] = Thinned()
        self.latest: deque[Trend] = deque(maxlen=MOST_POINTS // 2)

    def add(self, trend: Trend) -> None:
        if not self.latest or trend.k > self.latest[-1].k:
            self._all.add(trend)
            self.latest.append(trend)

    def items(self) -> list[Trend]:
        return [each for each in self._all.items() if each.k < self.latest[0].k] + list(self.latest)


class RecentMeans:
    """The `latest` means of a few trials each, as channels by samples, with their last trial's number."""

    def __init__(self) -> None:
        self.latest: deque[tuple[int, Floats]] = deque(maxlen=_MOST_WAVES)
        self._trials: list[Floats] = []

    def add(self, k: int, trial_uv: Floats) -> None:
        self._trials.append(trial_uv)
        if len(self._trials) == WAVE_TRIALS:
            self.latest.append((k, np.mean(self._trials, axis=0)))
            self._trials = []


class RhoTrack:
    """ρ by channel and kind of average, at values of k that are evenly spaced on a log axis."""

    def __init__(self) -> None:
        self.points: list[tuple[int, Floats]] = []

    def add(self, k: int, rho: Floats) -> None:
        if len(self.points) >= 2 and self.points[-1][0] < self.points[-2][0] * _RHO_STEP:
            self.points.pop()
        self.points.append((k, rho))


class TrialImage:
    """All trials, as rows. When the rows are full, neighbours are merged, so no trial is left out."""

    def __init__(self, channels: int, samples: int) -> None:
        self.shape = (channels, samples)
        self.count = 0
        self.per_row = 1
        self.per_column = math.ceil(samples / MOST_COLUMNS)
        self._starts = np.arange(0, samples, self.per_column)
        self._widths = np.diff(self._starts, append=samples)
        self._most_rows = min(MOST_ROWS, max(_FEWEST_ROWS, _ROWS_OF_ALL_CHANNELS // channels // 2 * 2))
        self._sums: list[NDArray[np.float32]] = []

    def add(self, trial_uv: Floats) -> None:
        """Take in one trial, channels by samples."""
        means = np.add.reduceat(trial_uv, self._starts, axis=1) / self._widths
        # Far beyond any EEG, yet a sum of them still fits single precision.
        row = np.clip(means, -1e20, 1e20).astype(np.float32)
        if self.count == self._most_rows * self.per_row:
            self._sums = [a + b for a, b in zip(self._sums[::2], self._sums[1::2], strict=True)]
            self.per_row *= 2
        if self.count % self.per_row == 0:
            self._sums.append(row)
        else:
            self._sums[-1] += row
        self.count += 1

    def rows_uv(self, channel: int) -> Floats:
        """The mean of each row's trials, oldest first."""
        trials = np.full(len(self._sums), self.per_row)
        trials[-1] = self.count - self.per_row * (len(trials) - 1)
        return np.array([row[channel] for row in self._sums], dtype=np.float64) / trials[:, None]
