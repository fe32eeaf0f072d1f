"""The posterior of a response's curve against level, on a grid.

A trial at level c has the size A·cⁿ / (cⁿ + c₅₀ⁿ), and comes later by D times what it lacks of the highest
level's size. A is integrated out. The constants were chosen on two recordings of tests.benchmarks.levels.
"""

import math

import numpy as np

from streamer.analysis.estimation.cosines import SHIFTS_MS
from streamer.inputs import Floats

# Half levels are equally likely, in log units, from so far below the levels to so far above them.
_BELOW, _ABOVE, _STEP = 0.7, 0.8, 0.025
# Exponents are log-normal.
_EXPONENTS, _USUAL_EXPONENT, _EXPONENT_LOG_SD = np.geomspace(1.0, 5.0, 9)[:, None], 2.2, 0.35
_DELAYS_MS = np.array([0.0, 8.0, 16.0, 24.0])[:, None, None]
_DELAY_PRIORS = np.array([0.3, 0.3, 0.3, 0.1])[:, None, None]
# No response follows the formula exactly, so an interval reaches this far at the least, in log units.
_LEAST_REACH = 0.05
_LOG_PRIORS = np.log(_DELAY_PRIORS) - 0.5 * (np.log(_EXPONENTS / _USUAL_EXPONENT) / _EXPONENT_LOG_SD) ** 2


class LevelFit:
    """Arrays are delays by exponents by half levels. A gain of 1 is the response at the `highest` level.

    `error` is the scatter of one trial's size. The template has a delay of its own: `lateness` is what its
    trials lack of the highest level's size.
    """

    def __init__(self, lowest: float, highest: float, error: float = 1.0, lateness: float = 0.0) -> None:
        self._highest, self._error, self._lateness = highest, error, lateness
        self.log_halves: Floats = np.arange(math.log10(lowest) - _BELOW, math.log10(highest) + _ABOVE, _STEP)
        self.log_thresholds: Floats = self.log_halves - math.log10(9) / _EXPONENTS
        self._half_powers = (10**self.log_halves / highest) ** _EXPONENTS
        self._full = self.shares(np.array(highest))
        self._products = np.zeros((len(_DELAYS_MS), *self.log_thresholds.shape))
        self._squares = np.full(self.log_thresholds.shape, 1e-9)
        self.weigh()

    def shares(self, levels: Floats) -> Floats:
        """Of the largest response that any level could give. The levels' own axes come first."""
        powers = np.minimum(levels / self._highest, 1e6)[..., None, None] ** _EXPONENTS
        return np.asarray(powers / (powers + self._half_powers))

    def add(self, level: float, summed: Floats, count: int = 1) -> None:
        """Take in trials of one level, as the sum of their sizes at each shift. Then call `weigh`."""
        gains = self.shares(np.array(level)) / self._full
        self._products += gains * np.interp(_DELAYS_MS * (1 - gains - self._lateness), SHIFTS_MS, summed)
        self._squares += count * gains**2

    def weigh(self) -> None:
        """Renew `chances`, and the `tops`, which are the sizes at the highest level."""
        self.tops = np.maximum(self._products, 0.0) / self._squares
        logs = _LOG_PRIORS + 0.5 * (self.tops**2 * self._squares / self._error**2 - np.log(self._squares))
        self.chances = np.exp(logs - logs.max())
        self.chances /= self.chances.sum()

    def mean(self, values: Floats) -> Floats:
        """Of values whose last axes are exponents by half levels."""
        return np.tensordot(values, self.chances.sum(axis=0), 2)

    @property
    def top(self) -> float:
        return float((self.chances * self.tops).sum())

    def gains(self, levels: Floats) -> Floats:
        return self.mean(self.shares(levels) / self._full)

    def shift_ms(self, gain: float) -> float:
        """How much later than the template a trial with this gain is expected."""
        return float((self.chances * _DELAYS_MS).sum()) * (1 - gain - self._lateness)

    def quantiles(self, logs: Floats) -> list[float]:
        """The median of `log_halves` or `log_thresholds` between the ends of its 95% interval, as levels."""
        chances = self.chances.sum(axis=0).ravel()
        logs = np.broadcast_to(logs, self._squares.shape).ravel()
        order = logs.argsort()
        low, middle, high = np.interp(
            (0.025, 0.5, 0.975), (np.cumsum(chances[order]) - chances[order] / 2), logs[order]
        )
        below, above = math.hypot(middle - low, _LEAST_REACH), math.hypot(high - middle, _LEAST_REACH)
        return [10.0**each for each in (middle - below, middle, middle + above)]

    def most_telling(self, levels: Floats) -> float:
        """The one of these at which a trial is expected to narrow the half level most."""
        gains, chances = self.shares(levels) / self._full, self.chances.sum(axis=0)
        tops = (self.chances * self.tops).sum(axis=0) / np.maximum(chances, 1e-300)
        sizes = tops * gains
        sizes -= self.mean(sizes)[:, None, None]
        variances = self.mean(sizes**2) + self._error**2 * (1 + self.mean(gains**2 / self._squares))
        return float(levels[np.argmax(self.mean(sizes * self.log_halves) ** 2 / variances)])
