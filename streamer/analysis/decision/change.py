"""Whether a response has changed since its baseline, and whether it has come back: cumulative sums.

Each sum adds how far a trial lies beyond a line, in deviations, and never falls below zero. No trial adds
over 1, so that a burst of artefacts raises no alarm. docs/monitoring.md has the method.
"""

from dataclasses import dataclass

from streamer.analysis.decision.baseline import LOOKS, Baseline
from streamer.inputs import Floats

# Real responses wander, so Gaussian theory cannot set these. tests.benchmarks.changes does.
THRESHOLDS = {"usual": 9.0, "strict": 16.0}
_RETURN_SHARE = 0.7
# A fall counts from this far below the baseline, or from further if the baseline's own size is uncertain.
_LEAST_FALL, _WANDER, _ERRORS = 0.3, 0.1, 2.4
# A rise, and a look to either side, count from so many times as far.
_RISE, _SHIFT = 1.7, 1.25
# The way back counts from this share of the change, and at the least from this near to the baseline.
_BACK_SHARE, _BACK_NEAR = 0.35, 0.2


@dataclass(slots=True)
class _Sum:
    """Of one of the baseline's three looks, beyond `line` in the direction of `sign`, over `trials`."""

    look: int
    sign: float
    line: float
    total: float = 0.0
    trials: int = 0


class Detector:
    """It looks for a change or, while `is_changed`, for the way back."""

    def __init__(self, baseline: Baseline, alarm: str) -> None:
        self.baseline, self._threshold = baseline, THRESHOLDS[alarm]
        self.is_changed = False
        self._sums = self._for_change()

    @property
    def is_quiet(self) -> bool:
        """Whether nothing points to a change."""
        return not self.is_changed and all(each.total < self._threshold / 3 for each in self._sums)

    def add(self, curve: Floats, loudness: float) -> int:
        """Gives 0 or, if the response has now changed or come back, how many trials ago it began to.

        `loudness` is the noise's amplitude, relative to the baseline's.
        """
        baseline, looks = self.baseline, (LOOKS @ curve).tolist()
        for each in self._sums:
            beyond = each.sign * (looks[each.look] - each.line) / (loudness * baseline.scatters[each.look])
            each.total = max(each.total + min(max(beyond, -1.0), 1.0) / loudness, 0.0)
            each.trials = each.trials + 1 if each.total else 0
        highest = max(self._sums, key=lambda each: each.total)
        if highest.total < self._threshold * (_RETURN_SHARE if self.is_changed else 1):
            return 0
        self.is_changed = not self.is_changed
        self._sums = [_Sum(highest.look, -highest.sign, 0.0)] if self.is_changed else self._for_change()
        return highest.trials

    def sharpen(self, baseline: Baseline) -> None:
        """Go on with the same trials, as a better model sees them."""
        self.baseline, before = baseline, self._sums
        self._sums = self._for_change()
        for each, old in zip(self._sums, before, strict=True):
            each.total, each.trials = old.total, old.trials

    def expect_return(self, mean: Floats) -> None:
        """From the mean curve of the trials since the change."""
        (back,) = self._sums
        level = self.baseline.levels[back.look]
        change = back.sign * (level - float(LOOKS[back.look] @ mean))
        back.line = level - back.sign * max(_BACK_SHARE * change, _BACK_NEAR)

    def _for_change(self) -> list[_Sum]:
        size, earlier, later = self.baseline.levels
        far = max(_LEAST_FALL, _WANDER + _ERRORS * self.baseline.error)
        amplitudes = [_Sum(0, -1.0, size - far), _Sum(0, 1.0, size + _RISE * far)]
        # A response that has gone looks the same from all sides. One that has moved is larger from one.
        shifts = [
            _Sum(look, 1.0, max(level + _SHIFT * far, 0.05)) for look, level in ((1, earlier), (2, later))
        ]
        return amplitudes + shifts
