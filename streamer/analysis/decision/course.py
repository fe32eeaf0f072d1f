"""One condition's response through time: its baseline, its trend, its changes and the parts between them."""

import math
from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamer.analysis.decision.baseline import FEWEST_TRIALS, Baseline, Match
from streamer.analysis.decision.change import Detector
from streamer.analysis.estimation.cosines import SHIFTS_MS
from streamer.analysis.estimation.learner import Learner
from streamer.inputs import Floats
from streamer.messages import Interval, Parts, Trend
from streamer.settings import Settings

_KEPT_TRIALS = 256
# A baseline that shows no response is lengthened, up to this many trials or twice its own.
_LONGEST_BASELINE = 128
TREND_TRIALS, _TREND_EVERY = 32, 4
# Below this share of the baseline, the latest trials back no response, however clear it is.
_GONE = 0.25
# Below this share of the earlier baseline, a new one that shows no response is given up.
_FALLEN = 0.5


class ChangePoint(NamedTuple):
    """A response has `changed`, `returned` or `appeared`, from this accepted trial on."""

    what: str
    since_trial: int
    since_s: float


class Course:
    """Of the deciding channel. Its memory does not grow. `latest` is the match of the latest trials.

    `is_unrenewed` says that a new baseline was asked for, and that its trials have shown no response.
    """

    def __init__(self, settings: Settings, learner: Learner) -> None:
        self.k = 0
        self.detector: Detector | None = None
        self.latest: Match | None = None
        self.trend: Trend | None = None
        self._settings, self._learner = settings, learner
        kept = max(_KEPT_TRIALS, 2 * settings.baseline_trials)
        self._curves: deque[Floats] = deque(maxlen=kept)
        self._times_s: deque[float] = deque(maxlen=kept)
        self.is_unrenewed = False
        # Until a new baseline is taken, the trend goes on against this one, from that trial on.
        self._earlier: Baseline | None = None
        self._earlier_from = 0
        self._was_changed = False
        # The present baseline's size, where the first one's is 1.
        self._strength = 1.0
        # The trials that have come for a baseline, and the first change.
        self._waiting = 0
        self._first: ChangePoint | None = None
        # The baseline's latency: the average's, until a shift takes the two apart.
        self._latency_ms: float | None = None
        self._has_shifted = False
        # The present part's trials after the baseline, and all of them.
        self._sum, self._later, self._count = np.zeros(len(SHIFTS_MS)), 0, 0
        # Of the parts that have ended: their extremes, and the sum of all their trials' sizes.
        self._sizes: list[float] = []
        self._shifted_ms: list[float] = []
        self._total = 0.0

    @property
    def is_gone(self) -> bool:
        is_changed = self.detector.is_changed if self.detector else self._was_changed
        if not (is_changed or self.is_unrenewed) or self.latest is None:
            return False
        return self.latest.amplitude < _GONE or not self.latest.is_clear

    @property
    def loudness(self) -> float:
        """The noise's amplitude, relative to that of the trials which the model was learned from."""
        return self._learner.loudness.item(self._learner.group)

    def renew_baseline(self) -> None:
        """The next trials become the baseline."""
        if self.detector:
            self._earlier, self._earlier_from = self.detector.baseline, self.k - self._later
            self._was_changed = self.detector.is_changed
            self._end_part(0)
        self.detector, self._waiting = None, 0
        self._learner.await_baseline()

    def stop(self) -> None:
        """It is followed no further, and what was taken for a change is forgotten."""
        self.detector = self.latest = self.trend = self._first = self._earlier = None
        self.is_unrenewed = False

    def add(
        self, time_s: float, detected: bool, any_detected: bool, latency_ms: float | None
    ) -> ChangePoint | None:
        """Take in the learner's latest trial, and let it learn. The other figures are the average's."""
        learner, curve, model = self._learner, self._learner.curve, self._learner.model
        self.k += 1
        if curve is not None:
            self._curves.append(curve.copy())
        self._times_s.append(time_s)
        detector, point = self.detector, None
        learner.add(is_detected=any_detected, is_steady=detector is not None and detector.is_quiet)
        if latency_ms is not None and not self._has_shifted and (detector is None or detector.is_quiet):
            self._latency_ms = latency_ms
        if detector is None:
            return self._await_baseline(detected=detected)
        assert curve is not None
        self._sum += curve
        self._later, self._count = self._later + 1, self._count + 1
        if ago := min(detector.add(curve, self.loudness), len(self._curves)):
            learner.close()
            self._end_part(ago)
            self.is_unrenewed &= detector.is_changed
            point = self._change_point("changed" if detector.is_changed else "returned", ago)
        if point or (self._later >= FEWEST_TRIALS and self.k % _TREND_EVERY == 0):
            self._follow(detector)
        if learner.model and learner.model is not model and not point:
            detector.sharpen(Baseline(learner.model.curves[:, learner.group]))
        return point

    def parts(self) -> Parts | None:
        """How far the parts between the changes lie apart."""
        if self._first is None:
            return None
        sizes, shifted_ms, total = self._with_part(self._sum, self._later, self._count)
        mean = max(total / self.k, 1e-9)
        amplitude = (round(min(sizes) / mean, 3), round(max(sizes) / mean, 3)) if total else None
        latency_ms = (round(min(shifted_ms), 2), round(max(shifted_ms), 2)) if shifted_ms else None
        is_apart = latency_ms and (self._has_shifted or latency_ms[0] < latency_ms[1])
        return Parts(
            self._first.since_trial, self._first.since_s, amplitude, latency_ms if is_apart else None
        )

    def _last(self, count: int) -> Floats:
        return np.array(list(islice(reversed(self._curves), count))[::-1])

    def _change_point(self, what: str, ago: int) -> ChangePoint:
        point = ChangePoint(what, self.k - ago + 1, round(self._times_s[-ago], 1))
        self._first = self._first or point
        return point

    def _await_baseline(self, *, detected: bool) -> ChangePoint | None:
        self._waiting += 1
        lacking, followed = self._settings.baseline_trials - self._waiting, self.k - self._earlier_from
        is_due = lacking <= 0 and lacking % _TREND_EVERY == 0
        if self._earlier and followed >= FEWEST_TRIALS and (is_due or self.k % _TREND_EVERY == 0):
            self._match(self._earlier, followed)
        point = self._take_baseline() if detected and is_due else None
        if is_due and self._earlier and not (self.detector or point):
            self.is_unrenewed, latest = True, self.latest
            if latest and latest.amplitude < min(_FALLEN, 1 - 2 * latest.error):
                # Nothing would ever be told against a baseline that does not come.
                self._learner.close()
                self.detector = Detector(self._earlier, self._settings.alarm)
        return point

    def _take_baseline(self) -> ChangePoint | None:
        learner, count = (
            self._learner,
            min(self._waiting, max(_LONGEST_BASELINE, 2 * self._settings.baseline_trials)),
        )
        model = learner.learned(count)
        baseline = Baseline(model.curves[:, learner.group])
        if not baseline.shows_response:
            return None
        if absent := baseline.absent_trials():
            self._waiting, self._sizes = count - absent, [0.0, *self._sizes[-1:]]
            return self._change_point("appeared", self._waiting)
        if self._earlier:
            before = self._earlier.match(self._last(count).mean(axis=0), count)
            self._strength *= max(before.amplitude, 0.01)
            if self._has_shifted and self._latency_ms is not None:
                self._latency_ms += before.shift_ms
        learner.take_baseline(model)
        self.is_unrenewed = False
        self.detector, self._count = Detector(baseline, self._settings.alarm), count
        return None

    def _match(self, baseline: Baseline, trials: int) -> Match:
        """Renew the trend, from the latest of so many trials."""
        count = min(trials, TREND_TRIALS)
        self.latest = match = baseline.match(self._last(count).mean(axis=0), count, self.loudness)
        self.trend = Trend(self.k, count, round(match.amplitude, 3), _interval(match.amplitude, match.error))
        self.trend.baseline = round(self._strength, 3)
        if match.is_clear and self._latency_ms is not None:
            self.trend.latency_ms = round(latency_ms := self._latency_ms + match.shift_ms, 2)
            self.trend.interval_ms = _interval(latency_ms, match.shift_error_ms)
        return match

    def _follow(self, detector: Detector) -> None:
        match = self._match(detector.baseline, self._later)
        if detector.is_changed:
            detector.expect_return(self._sum / self._later)
            self._has_shifted |= match.is_shifted

    def _end_part(self, ago: int) -> None:
        """The latest `ago` trials begin the next."""
        moved = self._last(ago).sum(axis=0) if ago else np.zeros(len(SHIFTS_MS))
        sizes, shifted_ms, self._total = self._with_part(
            self._sum - moved, self._later - ago, self._count - ago
        )
        self._sizes, self._shifted_ms = (
            [min(each), max(each)] if each else [] for each in (sizes, shifted_ms)
        )
        self._sum, self._later, self._count = moved, ago, ago

    def _with_part(self, summed: Floats, later: int, count: int) -> tuple[list[float], list[float], float]:
        """The parts' sizes, latencies and total, with one more that has `later` trials past the baseline."""
        if self.detector is None or not count:
            return self._sizes, self._shifted_ms, self._total
        baseline, amplitude, shift_ms = self.detector.baseline, 1.0, 0.0
        if later == count:
            match = baseline.match(summed / later, later)
            amplitude = max(match.amplitude, 0.0)
            shift_ms = match.shift_ms if match.is_shifted else math.nan
        size, latency_ms = amplitude * self._strength, (self._latency_ms or math.nan) + shift_ms
        latencies_ms = self._shifted_ms if math.isnan(latency_ms) else [*self._shifted_ms, latency_ms]
        return [*self._sizes, size], latencies_ms, self._total + count * size


def _interval(value: float, error: float) -> Interval:
    return round(value - 1.96 * error, 3), round(value + 1.96 * error, 3)
