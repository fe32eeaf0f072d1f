"""When an answer is good enough, and how it compares with others."""

import math

import numpy as np

from streamer.analysis.refusal import Warn
from streamer.analysis.signal.peaks import find_peak
from streamer.messages import Average, AverageChannel, Difference, Interval, Peak, Standing, Verdict
from streamer.settings import Settings

# The log of evidence that a sequential test spends on not knowing the response's shape.
_LEARNING_COST = 3.0
# A trough here that outweighs the peak looks like a normal P100 upside down.
_USUAL_P100_MS, _TROUGH_RATIO = (85.0, 125.0), 1.1
# A normal P200 can rival P100, but does not dwarf it.
_LATE_REACH_MS, _LATE_RATIO = 100.0, 3.0


def half_width_ms(peak: Peak | None) -> float:
    """How far the interval reaches from the latency, on its longer side."""
    if peak is None or peak.interval_ms is None:
        return math.inf
    return max(peak.latency_ms - peak.interval_ms[0], peak.interval_ms[1] - peak.latency_ms)


def verdict(settings: Settings, channel: AverageChannel, k: int, *, steady: bool) -> Verdict | None:
    """The stopping rule after `k` accepted trials; None means go on."""
    # Of two peaks nearly as tall, neither is the latency, however narrow its interval.
    single = channel.second_peak is None
    precise = steady or (single and half_width_ms(channel.conventional.p100) <= settings.precision_ms)
    if channel.detected and precise and k >= min(settings.min_trials, settings.max_trials):
        return "converged"
    if k >= settings.max_trials:
        return "limit" if channel.detected else "no_response"
    return None


class TransientRule:
    """The stopping rule for the conditions of one series. A doubted P100 does not converge."""

    def __init__(self, settings: Settings, warn: Warn) -> None:
        self._settings, self._warn = settings, warn
        self._doubted: str | None = None

    def verdict(self, average: Average, channel: AverageChannel) -> Verdict | None:
        settings = self._settings
        if (found := verdict(settings, channel, average.k, steady=False)) is None:
            return None
        if reason := doubt(settings, channel, average.t0_ms, average.dt_ms):
            self._doubted = average.condition
            self._warn("doubt", f"The P100 of {average.condition!r} is in doubt: {reason}")
            return "limit" if average.k >= settings.max_trials else None
        if self._doubted == average.condition:
            self._warn("doubt", None)
        return found


def doubt(settings: Settings, channel: AverageChannel, t0_ms: float, dt_ms: float) -> str | None:
    """Why the peak that was found, if any, may not be the P100 of a detected response."""
    if not channel.detected:
        return None
    curve, end_ms = channel.conventional, settings.peak_window[1]
    wave, own_uv = np.array(curve.waveform), max(curve.p100.amplitude_uv if curve.p100 else 0.0, 0.0)
    _, trough_uv = find_peak(wave, t0_ms, dt_ms, *_USUAL_P100_MS, -1.0)
    late_ms, late_uv = find_peak(wave, t0_ms, dt_ms, end_ms, end_ms + _LATE_REACH_MS, 1.0)
    if late_uv > _LATE_RATIO * own_uv and not -trough_uv > late_uv:
        return f"a far larger peak lies at {late_ms:.0f} ms. If that is P100, widen --peak-window."
    if -trough_uv > _TROUGH_RATIO * own_uv:
        return "its largest wave is a trough where P100 is expected. If polarity is reversed, give --invert."
    return None


def verdict_at_block_end(settings: Settings, channel: AverageChannel | None, k: int) -> Verdict:
    """A steady-state block is over. With too few trials, finding nothing does not mean no response."""
    if channel and channel.detected:
        return "converged"
    return "no_response" if k >= settings.min_trials else "limit"


def trials_to_detect(settings: Settings, k: int, snr: float, dimensions: int) -> int | None:
    """A rough count of further trials, from a single trial's SNR in a subspace of so many dimensions."""
    if not snr > 0:
        return None
    needed = (1 + 2 * (_LEARNING_COST - math.log(settings.alpha)) / dimensions) / snr
    return max(math.ceil(min(needed, 1e9)) - k, settings.min_trials - k, 1)


def trials_to_precision(settings: Settings, k: int, peak: Peak | None) -> int | None:
    """Once a response is detected: the average's SNR grows with k, and the interval narrows with its root."""
    width_ms = half_width_ms(peak)
    if math.isinf(width_ms):
        return None
    return max(math.ceil(k * (width_ms / settings.precision_ms) ** 2) - k, settings.min_trials - k, 0)


def standing(interval_ms: Interval | None, limits_ms: Interval | None) -> Standing | None:
    """Where an interval lies against a lab's limits."""
    if interval_ms is None or limits_ms is None:
        return None
    if limits_ms[0] <= interval_ms[0] and interval_ms[1] <= limits_ms[1]:
        return "within"
    return "outside" if interval_ms[1] < limits_ms[0] or interval_ms[0] > limits_ms[1] else "borderline"


def difference(settings: Settings, names: tuple[str, str], one: Peak, other: Peak) -> Difference | None:
    """The first latency minus the second. Each side of the interval adds the two errors in quadrature."""
    if one.interval_ms is None or other.interval_ms is None:
        return None
    gap_ms = one.latency_ms - other.latency_ms
    below_ms = math.hypot(one.latency_ms - one.interval_ms[0], other.interval_ms[1] - other.latency_ms)
    above_ms = math.hypot(one.interval_ms[1] - one.latency_ms, other.latency_ms - other.interval_ms[0])
    interval_ms = (round(gap_ms - below_ms, 4), round(gap_ms + above_ms, 4))
    limit_ms = settings.difference_limit
    limits_ms = None if limit_ms is None else (-limit_ms, limit_ms)
    return Difference(*names, round(gap_ms, 4), interval_ms, standing(interval_ms, limits_ms))
