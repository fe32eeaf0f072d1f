"""Holds trials against a baseline: how large their response is beside its, and how much later.

A trial is whitened, and reduced to a few slow sines over the response, at each of many shifts. Its match is
the product of those with the baseline's mean. No trial is ever matched with itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamer.analysis.signal.epochs import Grid
from streamer.inputs import Floats
from streamer.messages import Interval

_STEP_MS, _MIDDLE = 4.0, 10
_SHIFTS_MS = _STEP_MS * np.arange(-_MIDDLE, _MIDDLE + 1)
# The search for a change looks at the match in place, and at this many steps to either side.
_SIDE_STEPS = 3
# The sines span the search for the main peak, and the troughs beside it.
_EARLIEST_MS, _BEFORE_MS, _AFTER_MS = 35.0, 30.0, 70.0
_TOP_HZ, _MOST_SINES = 30.0, 32
# Standard errors: of a match that shows a response, and of what a shift adds to a match.
_CLEAR, _PLAIN = 3.0, 3.5
# The step at which a response appears is sought many times, so it must be larger.
_STEP = 4.2
# Before a response has appeared, trials match by less than this share of the later ones.
_ABSENT_SHARE = 0.35
FEWEST_TRIALS = 8


@dataclass(frozen=True)
class Match:
    """Of a stretch of trials. Sizes are relative to the baseline, and `error` is their standard error.

    `in_place` is the size at the baseline's latency, and `size` that at `shift_ms`, where it is largest.
    """

    in_place: float
    size: float
    error: float
    shift_ms: float
    shift_error_ms: float

    @property
    def is_shifted(self) -> bool:
        """Whether a shift explains it better than another size does, or adds much to that."""
        in_place = max(self.in_place, 0.0)
        if abs(self.shift_ms) < max(1.5 * _STEP_MS, 2 * self.shift_error_ms):
            return False
        return 2 * self.size - 1 > in_place**2 or self.size**2 - in_place**2 > (_PLAIN * self.error) ** 2

    @property
    def amplitude(self) -> float:
        return self.size if self.is_shifted else self.in_place

    @property
    def is_clear(self) -> bool:
        """Whether these trials show a response by themselves."""
        return self.amplitude > _CLEAR * self.error


def reduction(grid: Grid, window_ms: Interval, taps: Floats) -> Floats:
    """Shifts by sines by samples. The `taps` that whiten are fixed in it, so more noise changes no size."""
    low_ms = max(window_ms[0] - _BEFORE_MS, min(_EARLIEST_MS, window_ms[0]))
    span_ms = min(window_ms[1] + _AFTER_MS, grid.n_post * grid.dt_ms) - low_ms
    count = min(max(round(2 * _TOP_HZ * span_ms / 1000), 3), _MOST_SINES)
    order = len(taps) - 1
    places = (grid.times_ms[order:] - _SHIFTS_MS[:, None, None] - low_ms) / span_ms
    sines = np.sin(np.pi * np.arange(1, count + 1)[:, None] * places) * ((places > 0) & (places < 1))
    reducing = np.zeros((len(_SHIFTS_MS), count, grid.size))
    for lag, tap in enumerate(taps.tolist()):
        reducing[..., order - lag : grid.size - lag] += tap * sines
    return reducing


class Baseline:
    """`trials` are broadband rows of one channel. Unless it `shows_response`, it holds nothing else.

    `filters` take a trial to its size in place, to what an earlier and a later look add to that, and to its
    sines. `levels` and `scatters` are the baseline's own means and deviations of the first three.
    """

    def __init__(self, trials: Floats, reducing: Floats) -> None:
        self.count, reduced = len(trials), np.moveaxis(reducing @ trials.T, 2, 0)
        in_place = reduced[:, _MIDDLE]
        others = (in_place.sum(axis=0) - in_place) / (self.count - 1)
        matches = np.einsum("tsd,td->ts", reduced, others)
        curve, self._sizes = matches.mean(axis=0), matches[:, _MIDDLE]
        self.shows_response = bool(curve[_MIDDLE] > _CLEAR * self._sizes.std(ddof=1) / math.sqrt(self.count))
        if not self.shows_response:
            return
        level = curve.item(_MIDDLE)
        # The response's size in whitened units, which baselines of one `reducing` share.
        self.strength = math.sqrt(level)
        self._matching = in_place.mean(axis=0) @ reducing / level
        looks = np.eye(len(curve))[[_MIDDLE, _MIDDLE - _SIDE_STEPS, _MIDDLE + _SIDE_STEPS]]
        looks[1:] -= looks[0]
        self.filters = np.vstack([looks @ self._matching, reducing[_MIDDLE]])
        self.levels: list[float] = (looks @ curve / level).tolist()
        self.scatters: list[float] = ((matches @ looks.T).std(axis=0, ddof=1) / level + 1e-6).tolist()
        self.noise_power = float(in_place.var(axis=0, ddof=1).sum()) + 1e-12 * level
        self.error = self.scatters[0] / math.sqrt(self.count)
        bend = 2 * level - curve.item(_MIDDLE - 1) - curve.item(_MIDDLE + 1)
        self._width_ms = _STEP_MS * math.sqrt(level / max(bend, 0.01 * level))

    def absent_trials(self) -> int:
        """How many of its first trials came before the response had appeared."""
        sizes, before = self._sizes, np.arange(1, self.count)
        early = sizes.cumsum()[:-1] / before
        late = (sizes.sum() - early * before) / (self.count - before)
        steps = (late - early) / np.sqrt(1 / before + 1 / (self.count - before))
        at, scatter = int(steps.argmax()), np.diff(sizes).std() / math.sqrt(2)
        is_step = steps[at] > _STEP * scatter and early[at] < _ABSENT_SHARE * late[at]
        return at + 1 if is_step and at + 1 >= FEWEST_TRIALS else 0

    def match(self, mean: Floats, count: int, loudness: float = 1.0) -> Match:
        """Of the mean of `count` other trials, whose noise is `loudness` times the baseline's."""
        curve = self._matching @ mean
        at, in_place = min(max(int(curve.argmax()), 1), len(curve) - 2), curve.item(_MIDDLE)
        before, middle, after = curve[at - 1 : at + 2].tolist()
        bend = 2 * middle - before - after
        steps = min(max((after - before) / (2 * bend), -1.0), 1.0) if bend > 0 else 0.0
        size, error = middle + (after - before) * steps / 4, loudness * self.scatters[0] / math.sqrt(count)
        # Noise moves a top by its own slope over the top's bend.
        shift_error_ms = self._width_ms * math.hypot(error / max(size, error), self.error)
        shift_ms = _SHIFTS_MS.item(at) + _STEP_MS * steps
        return Match(in_place, size, math.hypot(error, in_place * self.error), shift_ms, shift_error_ms)
