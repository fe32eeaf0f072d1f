"""Ties the adaptive estimator's latencies to the conventional average's P100.

A match says how far a trial lies from the others, and little of where they all lie: the template is an
aligned mean, whose top wanders. So a trial lies about the average's P100, unless all the latest ones have
stepped away from that. The less a person's template tells of time, the less a trial's own shift is trusted.
"""

import math

import numpy as np

from streamer.analysis.estimation.prior import SHIFTS_MS
from streamer.inputs import Floats
from streamer.results.measurement import Measurement

# A trial much further than this from the average's P100 has no part in placing it, as after a large step.
_PULL_MS = 16.0
# The average's interval allows for stopping on it. This share of it is a plain 95% one.
_SHARE = 0.7
# How far to either side an average's P100 may lie when it has no interval.
_UNTIMED_MS = 65.0
# A shift is half trusted where one trial, by itself, would give it to this many ms. The part `left-out` of
# tests.benchmarks.accuracy chooses it, and GAIN.
HALF_TRUST_MS = 16.0
# The average's P100 moves as trials come in. The next answer is moved by this many times what their
# mean lacks, up to a limit. That costs each trial some accuracy, so it falls steeply with the trust.
GAIN, _MOST_REPAID_MS = 2.0, 6.0
# The mean of fewer answers is mostly noise, and counts for less.
_FULL_ANSWERS = 80
# After a step of more than this the mean is not where the peak is, and nothing is owed.
_STEP_MS = 7.0
# A trial has no field for a doubt, so it gets no P100 while the average's may be a later wave.
_LATER_WAVE = frozenset({"earlier_peak", "inverted"})


class Anchor:
    """A row of `places_ms` is the latency without shift, or NaN; its interval's half-width; and the trust."""

    def __init__(self, n_channels: int) -> None:
        self.places_ms = np.full((n_channels, 3), np.nan)
        self._answers, self._totals_ms = [0] * n_channels, [0.0] * n_channels
        self._shifts = np.zeros((n_channels, len(SHIFTS_MS)))

    def add(self, posterior: Floats, answers_ms: Floats) -> None:
        """Take in the chance of each shift of one more trial, and the latency that it was given."""
        for i, answer_ms in enumerate(answers_ms.tolist()):
            if math.isfinite(answer_ms):
                self._answers[i] += 1
                self._totals_ms[i] += answer_ms
        self._shifts += posterior

    def delay(self, channel: int, delay_ms: float) -> None:
        """The template was delayed, so every shift is that much less."""
        self._shifts[channel] = np.interp(SHIFTS_MS + delay_ms, SHIFTS_MS, self._shifts[channel], 0, 0)

    def place(
        self, crests_ms: Floats, centres_ms: Floats, bends: Floats, averages: list[Measurement]
    ) -> None:
        """`crests_ms` are the template's own peaks, and `centres_ms` the next trial's likely shifts.

        `bends` are what one trial tells of its shift, in 1/ms².
        """
        for i, (crest_ms, centre_ms, bend, average) in enumerate(
            zip(crests_ms.tolist(), centres_ms.tolist(), bends.tolist(), averages, strict=True)
        ):
            p100 = average.peaks.p100
            if p100 is None or _LATER_WAVE.intersection(average.doubts):
                self.places_ms[i, 0] = math.nan
                continue
            trust, count = bend / (bend + HALF_TRUST_MS**-2), self._answers[i]
            step_ms = (
                crest_ms + centre_ms - p100.latency_ms - _pull_ms(self._shifts[i], p100.latency_ms - crest_ms)
            )
            in_step = math.exp(-((step_ms / _STEP_MS) ** 2))
            owed_ms = GAIN * (count * p100.latency_ms - self._totals_ms[i]) / max(count, _FULL_ANSWERS)
            repaid_ms = in_step * trust**4 * min(max(owed_ms, -_MOST_REPAID_MS), _MOST_REPAID_MS)
            usual_ms = p100.latency_ms + (1 - in_step) * step_ms + repaid_ms
            self.places_ms[i, 0], self.places_ms[i, 2] = usual_ms - trust * centre_ms, trust
            low_ms, high_ms = p100.interval_ms or (-_UNTIMED_MS, _UNTIMED_MS)
            self.places_ms[i, 1] = _SHARE * (high_ms - low_ms) / 2


def _pull_ms(shifts: Floats, centre_ms: float) -> float:
    """How far the shifts near a centre lie from it, on average."""
    apart_ms = SHIFTS_MS - centre_ms
    weights = np.exp(-0.5 / _PULL_MS**2 * apart_ms**2)
    return float(shifts.dot(weights * apart_ms) / (shifts.dot(weights) + 1e-3))
