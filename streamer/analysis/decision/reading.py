"""The peak's rule applied to every draw of a wave. The spread is the interval, and dissent a doubt."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.decision.peak_rule import AFTER, BEFORE, COLUMNS, PEAK, UPSIDE_DOWN, apply_rule
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats
from streamer.messages import Peak
from streamer.results.draws import BEFORE_MS, STEP_MS, interval_of, quantiles
from streamer.settings import P100, NamedPeak

# There is no doubt if this share of the draws names a time this near to their median.
_AGREEMENT, _SAME_WAVE_MS = 0.9, 20.0
# The peak is the first crest with this share of the largest rise, from the window's start to the wave's end.
_LEAST_SHARE = 0.15
# A peak that is sought only from this time on, such as P300, is the largest in its window.
_LATE_MS = 150.0
# Filtering and interpolation move even a noiseless peak by a little.
_LEAST_REACH_MS = 0.5


class Timing(NamedTuple):
    """When the draws have an extremum of this sign. `draws_ms` is None if too many have none."""

    sign: int
    median_ms: float
    draws_ms: Floats | None = None

    def on(self, wave: Floats, dt_ms: float) -> Peak:
        """An average's own extremum or, while its noise keeps that over a step away, the draws' median."""
        near_ms = self.median_ms - STEP_MS, self.median_ms + STEP_MS
        latency_ms, amplitude_uv = find_peak(wave, 0.0, dt_ms, *near_ms, float(self.sign))
        if math.isnan(latency_ms):
            latency_ms = self.median_ms
            amplitude_uv = float(np.interp(latency_ms / dt_ms, np.arange(len(wave)), wave))
        peak = Peak(round(latency_ms, 4), round(amplitude_uv, 4))
        if self.draws_ms is not None:
            peak.interval_ms = interval_of(self.draws_ms, latency_ms, _LEAST_REACH_MS)
        return peak


@dataclass(frozen=True)
class Reading:
    """Of one search. `second` is the wave that the dissenting draws name, and `later` the next of that sign.

    `times_ms` has each draw's times of the trough and of the peak, or NaN if it names another wave.
    """

    times_ms: Floats
    doubt: str | None
    peak: Timing | None = None
    before: Timing | None = None
    after: Timing | None = None
    second: Timing | None = None
    later: Timing | None = None


def read(draws: Floats, sought: NamedPeak, slack_ms: float = 0.0, *, is_upright: bool = False) -> Reading:
    """`slack_ms` is how far the onsets may all be off. `is_upright` says that blinks confirm the polarity."""
    (low_ms, high_ms), sign, waves = sought.window_ms, sought.sign, sought.sign * draws
    if low_ms >= _LATE_MS:
        answers = _answers(waves, low_ms, high_ms, 1.0)
    else:
        answers = _answers(waves, low_ms, math.inf, _LEAST_SHARE)
    times_ms = answers[:, PEAK]
    inside = times_ms < high_ms
    after_median_ms = np.where(inside, times_ms - _median(times_ms[inside]), math.nan)
    # A draw counts for the first of these that holds.
    dissent = {
        "earlier_peak": after_median_ms < -_SAME_WAVE_MS,
        "double_peak": after_median_ms > _SAME_WAVE_MS,
        "inverted": (answers[:, UPSIDE_DOWN] > 0) & (sought.name == P100 and not is_upright),
        "no_peak": np.isnan(times_ms),
        "late_peak": times_ms >= high_ms,
    }
    doubt, second = _commonest(dissent), None
    if doubt in ("earlier_peak", "double_peak", "late_peak"):
        second = Timing(sign, _median(times_ms[dissent[doubt]]))
    if doubt in ("no_peak", "late_peak") or inside.mean() < 0.5:
        return Reading(np.full((2, len(draws)), math.nan), doubt, second=second)
    same = np.abs(after_median_ms) <= _SAME_WAVE_MS
    peak = _timing(sign, times_ms[inside if doubt else same], slack_ms)
    assert peak
    before, after = (_timing(-sign, answers[same, column], slack_ms) for column in (BEFORE, AFTER))
    # The next wave has no interval, so a few draws will do.
    later_ms = _answers(waves[: len(waves) // 4], peak.median_ms + BEFORE_MS, math.inf, _LEAST_SHARE)[:, PEAK]
    later = _timing(sign, later_ms, 0.0)
    later = Timing(sign, later.median_ms) if later and later.draws_ms is not None else None
    return Reading(
        np.where(same, answers[:, [BEFORE, PEAK]].T, math.nan), doubt, peak, before, after, second, later
    )


def _commonest(dissent: dict[str, NDArray[np.bool_]]) -> str | None:
    """None if enough of the draws agree."""
    ways = np.array(list(dissent.values()))
    dissents = ways.any(axis=0)
    if dissents.mean() <= 1 - _AGREEMENT:
        return None
    return list(dissent)[np.bincount(ways.argmax(axis=0)[dissents]).argmax()]


def _answers(waves: Floats, low_ms: float, high_ms: float, least_share: float) -> Floats:
    answers = np.empty((len(waves), len(COLUMNS)))
    apply_rule(waves, float(low_ms), float(high_ms), least_share, np.empty((2, waves.shape[1])), answers)
    return answers


def _median(times_ms: Floats) -> float:
    """One of the times, so that it never lies between two waves."""
    return float(np.sort(times_ms)[len(times_ms) // 2]) if len(times_ms) else math.nan


def _timing(sign: int, times_ms: Floats, slack_ms: float) -> Timing | None:
    found_ms = times_ms[~np.isnan(times_ms)]
    if 2 * len(found_ms) < len(times_ms):
        return None
    median_ms = _median(found_ms)
    if len(found_ms) < _AGREEMENT * len(times_ms):
        return Timing(sign, median_ms)
    return Timing(sign, median_ms, quantiles(found_ms + slack_ms * np.sign(found_ms - median_ms)))
