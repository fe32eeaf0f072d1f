"""When to stop on a transient response, and why.

Its constants trade trials against wrong answers. tests.benchmarks.stopping set them, in its part `patients`.
"""

import math

import numpy as np

from streamer.analysis.decision.doubts import DOUBTS, late_peak
from streamer.analysis.signal.epochs import Grid
from streamer.inputs import Floats
from streamer.messages import AverageChannel, Interval, Peak, Verdict
from streamer.settings import P100, Settings, main_peak

# The intervals' critical value is above the 1.96 of a single look, because the rule stops at the first
# that will do. For a standing it starts there and grows with log k: only an eye near a limit takes long.
_CRITICAL, _FIRST_CRITICAL, _GROWTH, _FIRST_LOOK = 2.3, 1.96, 0.42, 16
# The log of evidence that a sequential test spends on not knowing the response's shape.
_LEARNING_COST = 3.0


class Rule:
    """`wave` is always a channel's conventional average, on this grid, after `k` accepted trials."""

    def __init__(self, settings: Settings, grid: Grid, limits_ms: Interval | None) -> None:
        self._settings, self._grid, self._sought = settings, grid, main_peak(settings)
        # With no limits to stand against, the goal is precision.
        self._limits_ms = limits_ms if settings.goal == "standing" else None

    def critical(self, k: int) -> float:
        if self._limits_ms is None:
            return _CRITICAL
        return _FIRST_CRITICAL + _GROWTH * math.log(max(k / _FIRST_LOOK, 1))

    def verdict(
        self, channel: AverageChannel, wave: Floats, k: int, *, absent: bool
    ) -> tuple[Verdict, str] | None:
        """The verdict and why, or None to go on. `absent` is as in `absence`."""
        settings, name = self._settings, self._sought.name
        if k < min(settings.min_trials, settings.max_trials):
            return None
        if not channel.detected:
            if absent:
                return "no_response", f"A {name} of {settings.smallest_uv:g} µV is ruled out."
            return ("no_response", "None was detected by --max-trials.") if k >= settings.max_trials else None
        if not channel.doubts:
            if self._limits_ms and channel.standing in ("within", "outside"):
                return "converged", f"{name} is known to lie {channel.standing} the limits."
            if not self._limits_ms and self._is_precise(channel):
                return "converged", f"{name} is known to within {settings.precision_ms:g} ms."
        if k < settings.max_trials:
            return None
        if channel.doubts:
            return "limit", f"{name} is in doubt: {self._advice(channel, wave)}"
        lacking = "too near a limit to tell" if self._limits_ms else "not yet precise enough"
        return "limit", f"{name} was {lacking} at --max-trials."

    def warning(self, channel: AverageChannel, wave: Floats, k: int) -> str | None:
        """A doubt for the operator. Early ones come and go with the noise, so those have to wait."""
        if not channel.doubts:
            return None
        settings, code = self._settings, channel.doubts[0]
        settled = channel.conventional.peak(self._sought.name) is None or self._is_precise(channel)
        is_plain = code in ("inverted", "late_peak") and settled and k >= settings.min_trials
        is_due = is_plain or 2 * k >= settings.max_trials or code == "overlap"
        return self._advice(channel, wave) if is_due else None

    def trials_needed(self, channel: AverageChannel, peak: Peak | None, k: int) -> int | None:
        """The interval narrows with the root of k."""
        settings, width_ms = self._settings, half_width_ms(peak)
        if peak is None or math.isinf(width_ms):
            return None
        wanted_ms = settings.precision_ms
        if self._limits_ms:
            wanted_ms = max(min(abs(peak.latency_ms - limit_ms) for limit_ms in self._limits_ms), 0.1)
            if channel.standing in ("within", "outside"):
                width_ms = 0.0
        return max(math.ceil(k * (width_ms / wanted_ms) ** 2) - k, settings.min_trials - k, 0)

    def _is_precise(self, channel: AverageChannel) -> bool:
        return half_width_ms(channel.conventional.peak(self._sought.name)) <= self._settings.precision_ms

    def _advice(self, channel: AverageChannel, wave: Floats) -> str:
        name = self._sought.name
        late_ms, _ = late_peak(self._sought, wave[self._grid.n_pre :], self._grid.dt_ms)
        return DOUBTS[channel.doubts[0]][1].format(
            name=name,
            window="--peak-window" if name == P100 else "the window of its --peak",
            late_ms=5 * round(np.nan_to_num(late_ms) / 5),
        )


def half_width_ms(peak: Peak | None) -> float:
    """How far the interval reaches from the latency, on its longer side."""
    if peak is None or peak.interval_ms is None:
        return math.inf
    return max(peak.latency_ms - peak.interval_ms[0], peak.interval_ms[1] - peak.latency_ms)


def trials_to_detect(settings: Settings, k: int, snr: float, dimensions: int) -> int | None:
    """A rough count of further trials, from a single trial's SNR in a subspace of so many dimensions."""
    if not snr > 0:
        return None
    needed = (1 + 2 * (_LEARNING_COST - math.log(settings.alpha)) / dimensions) / snr
    return max(math.ceil(min(needed, 1e9)) - k, settings.min_trials - k, 1)
