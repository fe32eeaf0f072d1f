"""The sampling period that a recording's time stamps show."""

import numpy as np
from numpy.typing import NDArray

from streamer.inputs import Floats
from streamer.sources.files.recording import Indices, blocks
from streamer.sources.files.stamps.breaks import clear_stretches

_USUAL_RATES_HZ = sorted(
    [*(base << shift for base in (100, 125, 128, 300) for shift in range(9)), 160, 2500, 5000, 10_000, 25_000]
)
# A crystal is within the first of its nominal rate. A software timer is within the second.
CRYSTAL_TOLERANCE = 0.002
RATE_TOLERANCE = 0.02
_ROUNDING_S = 0.001


def rough_period(stamps: Floats) -> float:
    """A first estimate, to tell seconds from milliseconds. It is not above 0 if the stamps stand still."""
    lag = max(min(2048, len(stamps) // 4), 1)
    return float(np.median(stamps[lag:] - stamps[:-lag])) / lag if len(stamps) > 1 else 0.0


def least_step(stamps: Floats, period_s: float) -> float:
    """The smallest step of the stamps that can be told from their rounding and means a lost sample."""
    return max(0.5 * period_s, (1.05 if _are_rounded(stamps) else 0.2) * _ROUNDING_S)


def _are_rounded(stamps: Floats) -> bool:
    """Whether the stamps are whole milliseconds, with steps that differ by one."""
    ticks = (stamps - stamps[0]) / _ROUNDING_S
    if any(np.abs(ticks[each] - np.rint(ticks[each])).max() >= 0.01 for each in blocks(len(ticks), 1)):
        return False
    steps = np.diff(np.rint(ticks, out=ticks))
    steps -= np.median(steps, overwrite_input=True)
    return bool(np.sum((steps == 1) | (steps == -1)) > 2)


def queued(stamps: Floats, period_s: float) -> NDArray[np.bool_]:
    """Samples that were stamped at the same moment as the next, so had been waiting for it."""
    return np.append(np.abs(np.diff(stamps)) < 0.25 * period_s, False)


def sampling_period(stamps: Floats, places: Indices, declared_hz: float) -> float:
    """The time from one sample to the next when none is lost, or 0 if the stamps do not advance.

    `places` counts the samples, with holes where some are known to be missing. `declared_hz` may be 0.
    """
    rough_s = rough_period(stamps)
    if rough_s <= 0:
        return 0.0
    fresh = np.flatnonzero(~queued(stamps, rough_s))
    if len(fresh) < 2:
        return rough_s
    # Gaps only ever make the period look longer, and one that is a little short still shows where they are.
    lag = max(min(round(0.5 / rough_s * len(fresh) / len(stamps)), len(fresh) // 4), 1)
    period_s = float(np.quantile(_periods(stamps[fresh], places[fresh], lag), 0.25))
    period_s = period_s if period_s > 0.1 * rough_s else rough_s
    if declared_hz and 0.4 < 1 / (declared_hz * period_s) < 1 and not ticks_evenly(stamps, period_s):
        period_s = 1 / declared_hz
    overall_s = float(np.median(_periods(stamps[fresh], places[fresh], max(len(fresh) // 4, 1))))
    del fresh  # an hour's is tens of MB
    least_s = least_step(stamps, period_s)
    for _ in range(2):
        period_s = _within_stretches(stamps, places, period_s, least_s) or period_s
    # Sawtooth jitter looks like a fast clock that keeps losing samples. Only the nominal rate can tell.
    nominal_hz = np.array([declared_hz] if declared_hz else _USUAL_RATES_HZ)
    found_off, overall_off = (np.abs(each_s * nominal_hz - 1).min() for each_s in (period_s, overall_s))
    return overall_s if overall_off < CRYSTAL_TOLERANCE < found_off else period_s


def _periods(stamps: Floats, places: Indices, lag: int) -> Floats:
    periods = stamps[lag:] - stamps[:-lag]
    periods /= places[lag:] - places[:-lag]
    return periods


def _within_stretches(stamps: Floats, places: Indices, period_s: float, least_s: float) -> float:
    """The usual time per sample between samples of one stretch, as far apart as there are enough of."""
    anchors, stretches = clear_stretches(stamps - places * period_s, period_s, least_s)
    stamps, places, lag = stamps[anchors], places[anchors], max(len(anchors) // 4, 1)
    del anchors
    while 0 < lag < len(stamps):
        together = stretches[lag:] == stretches[:-lag]
        if together.mean() > 0.2:
            return max(float(np.median(_periods(stamps, places, lag)[together])), 0.0)
        lag //= 2
    return 0.0


def stamped_places(stamps: Floats) -> Indices:
    """The samples' places in their sequence. Exact stamps show each loss, however many there are."""
    steps = np.diff(stamps)
    shortest_s = np.quantile(steps, 0.2, method="lower")
    longer = steps >= 1.55 * shortest_s
    catching_up = steps <= max(shortest_s - least_step(stamps, 0.2 * shortest_s), 0.5 * shortest_s)
    unbroken = np.arange(len(stamps))
    if (
        shortest_s <= 0
        or longer.sum() < max(0.002 * len(steps), 8)
        or catching_up.sum() > 0.02 * longer.sum()
    ):
        return unbroken
    period_s = steps[~longer & ~catching_up].mean()
    multiples = np.rint(steps / period_s)
    whole = np.quantile(np.abs(steps / period_s - multiples)[longer], 0.9) < 0.3
    # Bursts, a sawtooth and rounding make long steps too, but at even intervals.
    uneven = np.ptp(np.percentile(np.diff(np.flatnonzero(longer)), [10, 90])) > 1
    if not (whole and uneven and period_s > 0.2 * rough_period(stamps)):
        return unbroken
    return np.append(0, np.cumsum(np.where(longer & (multiples < 20), multiples, 1))).astype(np.intp)


def ticks_evenly(stamps: Floats, period_s: float) -> bool:
    """Whether the usual step from one stamp to the next is this period."""
    return bool(abs(np.median(np.diff(stamps)) / period_s - 1) < RATE_TOLERANCE)


def nominal_rate(period_s: float) -> float:
    """The rate that a file without a declared one was evidently meant to have."""
    rate_hz = 1 / period_s
    usual_hz = min(_USUAL_RATES_HZ, key=lambda usual: abs(usual - rate_hz))
    return float(usual_hz) if abs(usual_hz / rate_hz - 1) < CRYSTAL_TOLERANCE / 2 else float(f"{rate_hz:.6g}")
