"""One condition's response against the level of its stimuli: their one shape, the curve, and what to show."""

import math
from collections import deque

import numpy as np

from streamer import capacity
from streamer.analysis.decision.level_fit import LevelFit
from streamer.analysis.estimation.cosines import MIDDLE, SHIFTS_MS
from streamer.analysis.estimation.learner import MOST_TRIALS, Learner
from streamer.analysis.estimation.trial_model import FEWEST_TRIALS
from streamer.analysis.growth import is_due
from streamer.inputs import Floats
from streamer.messages import LevelCurve, LevelEstimate, LevelPoint
from streamer.settings import Span

_KEPT_TRIALS, _RELEARNING = 2048, 3
# So many trials at the highest level come first, for the shape. Further advice is so many log units apart.
_FIRST_TRIALS, _LADDER_STEP = 24, 0.1
# A response drifts, so these shares of the latest trials keep measuring the curve's top and its foot.
_LATEST_TRIALS, _TOP_SHARE, _FOOT_SHARE = 16, 0.3, 0.1
_AT_TOP, _AT_FOOT = 0.9, 0.06
# Its sizes then say less than independent ones would, by this factor in their error.
_DRIFT = 1.15
# A smaller error of a trial's size would make the posterior sharper than its grid.
_LEAST_ERROR = 0.2
# The curve has reached its top where it has this share of the largest response.
_TOP = 0.75
_MOST_POINTS, _FIT_POINTS = 12, 25
# The mean of so many trials rules the curve out, if it misses it by this size and so many errors more.
_MISFIT_TRIALS, _MISFIT_SIZE, _MISFIT_ERRORS = 8, 0.2, 3.0
UNKNOWN = LevelEstimate(None, None, None)


class Levels:
    """`offered` is --levels. It keeps the trials that have a level, and teaches `learner` once `is_curve`."""

    def __init__(self, offered: Span | None, learner: Learner) -> None:
        self.is_curve = False
        self._offered, self._learner = offered, learner
        self._trials: deque[Floats] = deque(maxlen=_KEPT_TRIALS)
        self._levels: deque[float] = deque(maxlen=_KEPT_TRIALS)
        # Each trial's size at each shift, by a filter that has not seen it.
        self._curves: deque[Floats] = deque(maxlen=_KEPT_TRIALS)
        self._count, self._lowest, self._highest = 0, 0.0, 0.0
        self._fit: LevelFit | None = None
        self._error = 1.0

    def expect(self, level: float | None) -> None:
        """Tell the learner when the response to the next stimulus is due."""
        self._learner.expected_ms = 0.0
        if self._fit and level is not None:
            self._learner.expected_ms = self._fit.shift_ms(min(float(self._fit.gains(np.array(level))), 1.0))

    def add(self, level: float | None, *, is_detected: bool) -> None:
        """Take in the learner's latest trial."""
        learner, lowest, highest = self._learner, self._lowest, self._highest
        if level is None:
            return
        self.is_curve |= self._offered is not None or (bool(self._levels) and level != self._levels[-1])
        self._trials.append(learner.latest)
        self._levels.append(level)
        self._count += 1
        if not self.is_curve:
            return
        learner.follow_noise()
        levels = np.array(self._levels)
        self._highest = float(levels.max())
        # Any that are lower still count as blanks, which keeps the grid small.
        self._lowest = float(levels[levels * capacity.MAX_LEVEL_RATIO >= self._highest].min())
        if not (self._highest and len(levels) >= FEWEST_TRIALS and (is_detected or learner.mixer)):
            self._fit = None
        elif self._fit is None or self._highest != highest:
            # The first round has only the prior's curve to weigh the trials by.
            self._fit = None
            self._relearn()
            self._relearn()
        elif self._lowest != lowest or is_due(self._count, _RELEARNING):
            self._relearn()
        else:
            assert learner.curve is not None
            self._curves.append(learner.curve.copy())
            self._fit.add(level, self._curves[-1])
            self._fit.weigh()

    @property
    def share_at_highest(self) -> float:
        """Of the trials. The others may add nothing to the average."""
        return self._levels.count(self._highest) / len(self._levels) if self.is_curve else 1.0

    def next_level(self, *, is_detected: bool) -> float | None:
        if self._offered is None:
            return None
        low, high = self._offered
        if not (self._fit and is_detected) or self._count < _FIRST_TRIALS:
            return high
        ladder = np.geomspace(low, high, 1 + math.ceil(math.log10(high / low) / _LADDER_STEP))
        gains, latest = self._fit.gains(ladder), np.array(self._levels)[-_LATEST_TRIALS:]
        top, foot = ladder[np.argmax(gains >= _AT_TOP)], ladder[max(int(np.sum(gains < _AT_FOOT)) - 1, 0)]
        if np.mean(latest >= top) < _TOP_SHARE:
            return high
        level = foot if np.mean(latest <= 1.3 * foot) < _FOOT_SHARE else self._fit.most_telling(ladder)
        return min(max(_rounded(level), low), high)

    def curve(self, *, is_detected: bool) -> LevelCurve:
        if not (self._fit and is_detected):
            return LevelCurve(UNKNOWN, UNKNOWN, "No response has been detected.")
        half, threshold, detail = self._estimates(self._fit)
        points, is_misfit = self._points(self._fit)
        levels = np.geomspace(self._lowest, self._highest, _FIT_POINTS if self._lowest < self._highest else 0)
        fitted = list(zip(map(_rounded, levels), self._fit.gains(levels).round(3).tolist(), strict=True))
        if is_misfit:
            detail = "The sizes do not follow a curve that rises and levels off."
            return LevelCurve(UNKNOWN, UNKNOWN, detail, points)
        return LevelCurve(half, threshold, detail, points, fitted)

    def _relearn(self) -> None:
        """The shape is learned from the strongest trials, each by its expected size."""
        learner, levels, trials = self._learner, np.array(self._levels), np.array(self._trials)
        distinct, places = np.unique(levels, return_inverse=True)
        offered = (
            max(self._offered[0], self._highest / capacity.MAX_LEVEL_RATIO) if self._offered else math.inf
        )
        span = min(self._lowest, offered), self._highest
        gains = (self._fit or LevelFit(*span)).gains(distinct)
        gains = (gains / gains[-1])[places]
        chosen = np.sort(np.argsort(levels, kind="stable")[-MOST_TRIALS:])
        model = learner.learned_from(trials[chosen], gains[chosen])
        rows = trials.reshape(len(trials), len(model.filters), -1)[:, learner.group]
        curves = rows @ model.filters[learner.group, : len(SHIFTS_MS)].T
        curves[chosen] = model.curves[:, learner.group]

        error = max(float(np.std(curves[:, MIDDLE] - gains, ddof=1)), _LEAST_ERROR)
        lateness = float(np.average(1 - gains[chosen], weights=gains[chosen] ** 2))
        self._fit = fit = LevelFit(*span, _DRIFT * error, lateness)
        for place, level in enumerate(distinct.tolist()):
            fit.add(level, curves[places == place].sum(axis=0), int(np.sum(places == place)))
        fit.weigh()
        self._curves, self._error = deque(curves, maxlen=_KEPT_TRIALS), error
        learner.use(model, trials[chosen])

    def _estimates(self, fit: LevelFit) -> tuple[LevelEstimate, LevelEstimate, str]:
        """A level has a value only where the levels shown lie on both sides of it, and reach the top."""
        has_top = float(fit.mean(fit.shares(np.array(self._highest)))) >= _TOP
        found = []
        for logs in (fit.log_halves, fit.log_thresholds):
            low, middle, high = map(_rounded, fit.quantiles(logs))
            # Beyond the levels shown, an end says more of the prior than of the trials.
            has_low, has_high = low > self._lowest / 2, has_top and high < 2 * self._highest
            value = middle if has_low and has_high and middle >= self._lowest else None
            is_low_bound = has_low and not has_high
            found.append(
                LevelEstimate(value, low if value or is_low_bound else None, high if has_high else None)
            )
        half, threshold = found
        detail = f"From {len(self._levels)} trials at levels of {self._lowest:g} to {self._highest:g}."
        if half.high is None:
            detail += " The response has not clearly levelled off at the highest."
        elif threshold.value is None:
            detail += " The response has not clearly fallen to its foot at the lowest."
        return half, threshold, detail

    def _points(self, fit: LevelFit) -> tuple[list[LevelPoint], bool]:
        """The mean sizes of neighbouring levels, and whether those rule the curve out."""
        levels, curves, points, is_misfit = np.array(self._levels), np.array(self._curves), [], False
        distinct = np.unique(levels)
        groups = np.searchsorted(distinct, levels)
        if len(distinct) > _MOST_POINTS:
            edges = np.geomspace(self._lowest, self._highest, _MOST_POINTS + 1)[:-1]
            groups = np.searchsorted(edges, levels, side="right")
        members = [groups == group for group in np.unique(groups)]
        with np.errstate(divide="ignore"):
            middles = np.array([np.exp(np.log(levels[own]).mean()) for own in members])
        top = max(fit.top, 1e-9)
        for own, level, gain in zip(members, middles.tolist(), fit.gains(middles).tolist(), strict=True):
            size = float(np.interp(fit.shift_ms(gain), SHIFTS_MS, curves[own].mean(axis=0))) / top
            error = self._error / top / math.sqrt(own.sum())
            interval = round(size - 1.96 * error, 3), round(size + 1.96 * error, 3)
            points.append(LevelPoint(_rounded(level), int(own.sum()), round(size, 3), interval))
            is_misfit |= (
                own.sum() >= _MISFIT_TRIALS and abs(size - gain) > _MISFIT_SIZE + _MISFIT_ERRORS * error
            )
        return points, bool(is_misfit)


def _rounded(level: float) -> float:
    return float(f"{level:.4g}")
