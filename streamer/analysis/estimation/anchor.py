"""Ties the adaptive estimator's latencies to the conventional average's P100.

A match says how far a trial lies from the others, and little of where they all lie: the template is an
aligned mean, whose top wanders. The average is made of the same trials, so its P100 is where their usual
shift belongs. That P100 moves as trials come in, so what earlier answers owe it is slowly made good.
"""

import numpy as np

from streamer.analysis.estimation.prior import SHIFTS_MS
from streamer.inputs import Floats
from streamer.messages import AverageChannel

# A trial much further than this from the average's P100 has no part in placing it, as after a large step.
_PULL_MS = 16.0
# The average's interval allows for stopping on it. This share of it is a plain 95% one.
_SHARE = 0.7
# Each answer makes good this share of what is owed, up to a limit. More holds the mean closer to the average
# and costs each trial some accuracy, as the parts `wander` and `left-out` of tests.benchmarks.accuracy show.
REPAID, _MOST_REPAID_MS = 1 / 40, 3.0
# After a step of more than this the mean is not where the peak is, and nothing is owed.
_STEP_MS = 7.0


class Anchor:
    """For each channel: the latency of a trial without shift, or NaN, and its interval's half-width."""

    def __init__(self, n_channels: int) -> None:
        self.latencies_ms, self.reaches_ms = np.full((2, n_channels), np.nan)
        self._answers, self._total_ms = np.zeros((2, n_channels))
        self._shifts = np.zeros((n_channels, len(SHIFTS_MS)))

    def add(self, posterior: Floats, answers_ms: Floats) -> None:
        """Take in the chance of each shift of one more trial, and the latency that it was given."""
        self._answers += np.isfinite(answers_ms)
        self._total_ms += np.where(np.isfinite(answers_ms), answers_ms, 0.0)
        self._shifts += posterior

    def delay(self, channel: int, delay_ms: float) -> None:
        """The template was delayed, so every shift is that much less."""
        self._shifts[channel] = np.interp(SHIFTS_MS + delay_ms, SHIFTS_MS, self._shifts[channel], 0, 0)

    def place(self, crests_ms: Floats, centres_ms: Floats, averages: list[AverageChannel]) -> None:
        """`crests_ms` are the template's own peaks; `centres_ms` the next trial's likely shifts."""
        peaks = [each.conventional.p100 for each in averages]
        rows = [
            (peak.latency_ms, *peak.interval_ms) if peak and peak.interval_ms else (np.nan,) * 3
            for peak in peaks
        ]
        p100_ms, low_ms, high_ms = np.array(rows).T
        apart_ms = SHIFTS_MS - (p100_ms - crests_ms)[:, None]
        weights = self._shifts * np.exp(-0.5 * (apart_ms / _PULL_MS) ** 2)
        self.latencies_ms = crests_ms - (weights * apart_ms).sum(axis=1) / (weights.sum(axis=1) + 1e-3)
        owed_ms = np.clip(
            REPAID * (self._answers * p100_ms - self._total_ms), -_MOST_REPAID_MS, _MOST_REPAID_MS
        )
        self.latencies_ms += owed_ms * np.exp(-(((self.latencies_ms + centres_ms - p100_ms) / _STEP_MS) ** 2))
        self.reaches_ms = _SHARE * (high_ms - low_ms) / 2
