"""Holds trials against a baseline: how large their response is beside its, and how much later.

A trial comes as its curve: its size at each shift, by the model of estimation/trial_model.py.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamer.analysis.estimation.cosines import MIDDLE, SHIFTS_MS, STEP_MS
from streamer.inputs import Floats

# The search for a change looks at the size in place, and at what this many steps to either side add to it.
_SIDE_STEPS = 3
LOOKS = np.eye(len(SHIFTS_MS))[[MIDDLE, MIDDLE - _SIDE_STEPS, MIDDLE + _SIDE_STEPS]]
LOOKS[1:] -= LOOKS[0]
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
        if abs(self.shift_ms) < max(1.5 * STEP_MS, 2 * self.shift_error_ms):
            return False
        return 2 * self.size - 1 > in_place**2 or self.size**2 - in_place**2 > (_PLAIN * self.error) ** 2

    @property
    def amplitude(self) -> float:
        return self.size if self.is_shifted else self.in_place

    @property
    def is_clear(self) -> bool:
        """Whether these trials show a response by themselves."""
        return self.amplitude > _CLEAR * self.error


class Baseline:
    """`curves` are its trials' own. `levels` and `scatters` are their means and deviations in the LOOKS."""

    def __init__(self, curves: Floats) -> None:
        self.count, self._sizes, curve = len(curves), curves[:, MIDDLE], curves.mean(axis=0)
        self.levels: list[float] = (LOOKS @ curve).tolist()
        self.scatters: list[float] = ((curves @ LOOKS.T).std(axis=0, ddof=1) + 1e-6).tolist()
        self.error = self.scatters[0] / math.sqrt(self.count)
        self.shows_response = self.levels[0] > _CLEAR * self.error
        self._width_ms = STEP_MS / math.sqrt(
            max(2 * curve[MIDDLE] - curve[MIDDLE - 1] - curve[MIDDLE + 1], 0.01)
        )

    def absent_trials(self) -> int:
        """How many of its first trials came before the response had appeared."""
        sizes, before = self._sizes, np.arange(1, self.count)
        early = sizes.cumsum()[:-1] / before
        late = (sizes.sum() - early * before) / (self.count - before)
        steps = (late - early) / np.sqrt(1 / before + 1 / (self.count - before))
        at, scatter = int(steps.argmax()), np.diff(sizes).std() / math.sqrt(2)
        is_step = steps[at] > _STEP * scatter and early[at] < _ABSENT_SHARE * late[at]
        return at + 1 if is_step and at + 1 >= FEWEST_TRIALS else 0

    def match(self, curve: Floats, count: int, loudness: float = 1.0) -> Match:
        """Of the mean curve of `count` other trials, whose noise is `loudness` times the baseline's."""
        at, in_place = min(max(int(curve.argmax()), 1), len(curve) - 2), curve.item(MIDDLE)
        before, middle, after = curve[at - 1 : at + 2].tolist()
        bend = 2 * middle - before - after
        steps = min(max((after - before) / (2 * bend), -1.0), 1.0) if bend > 0 else 0.0
        size, error = middle + (after - before) * steps / 4, loudness * self.scatters[0] / math.sqrt(count)
        # Noise moves a top by its own slope over the top's bend.
        shift_error_ms = self._width_ms * math.hypot(error / max(size, error), self.error)
        shift_ms = SHIFTS_MS.item(at) + STEP_MS * steps
        return Match(in_place, size, math.hypot(error, in_place * self.error), shift_ms, shift_error_ms)
