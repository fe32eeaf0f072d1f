"""The whole rule for a transient response: which peak is P100, what puts it in doubt, and when to stop.

Its constants trade trials against wrong answers. tests.benchmarks.stopping set them, in its part `patients`.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamer.analysis.decision.comparison import standing
from streamer.analysis.loops import largest
from streamer.analysis.signal.peaks import find_peak
from streamer.inputs import Floats
from streamer.messages import AverageChannel, Curve, Doubt, Peak, Verdict
from streamer.settings import Settings

# The intervals' critical value is above the 1.96 of a single look, because the rule stops at the first
# that will do. For a standing it starts there and grows with log k: only an eye near a limit takes long.
_CRITICAL, _FIRST_CRITICAL, _GROWTH, _FIRST_LOOK = 2.3, 1.96, 0.42, 16
# A peak is backed if it stands this many standard errors above baseline: with a detection, and without.
_BACKED, _BACKED_UNDETECTED = 3.0, 4.0
# It also has to rise from the troughs on both sides, which noise alone sets 3 errors lower.
_PROMINENT = 4.0
# And it is more than the ripple that a filter leaves beside the largest wave after a trigger's leak.
_RIPPLE, _LEAK_MS = 0.12, 50.0
# A trough here that outweighs the peak looks like a normal P100 upside down.
_USUAL_P100_MS, _TROUGH_RATIO = (85.0, 130.0), 1.1
# A normal P200 can rival P100, but does not dwarf it.
_LATE_RATIO = 3.0
# The peak must be clear of those two ratios by this many errors.
_CLEAR = 2.0
# Beyond this share of trials with a neighbour's response in them, the average is of two responses.
_MOST_OVERLAPPED = 0.2
# The log of evidence that a sequential test spends on not knowing the response's shape.
_LEARNING_COST = 3.0
COMBINED = "combined"

_ADVICE: dict[Doubt, str] = {
    "double_peak": "it has two peaks, and neither is the latency. Judge the trace by eye.",
    "inverted": "its main wave is a trough where P100 is expected. If polarity is reversed, give --invert.",
    "late_peak": "a far larger peak lies near {late_ms} ms. If that is P100, widen --peak-window.",
    "no_peak": "there is a response, but no peak in --peak-window is clear of the noise. See the trace.",
}
_OVERLAP = "the stimuli come so fast that their responses overlap. Slow them, or give --frequency."


@dataclass(frozen=True, slots=True)
class Rule:
    """For averages whose first sample is at `t0_ms`."""

    settings: Settings
    t0_ms: float
    dt_ms: float

    def critical(self, k: int) -> float:
        if self.settings.goal == "precision":
            return _CRITICAL
        return _FIRST_CRITICAL + _GROWTH * math.log(max(k / _FIRST_LOOK, 1))

    def judge(self, channel: AverageChannel, wave: Floats, k: int, overlapped: int) -> None:
        """Withdraw a P100 that the data does not back, and set the channel's doubt and standing."""
        # Two trials say little of their scatter, and one nothing. The time before the onset must do.
        onset = round(-self.t0_ms / self.dt_ms)
        error_uv = (channel.residual_noise_uv or 0.0) if k > 2 else float(wave[: onset + 1].std())
        largest_uv = largest(wave[onset + round(_LEAK_MS / self.dt_ms) :])
        least_uv = max((_BACKED if channel.detected else _BACKED_UNDETECTED) * error_uv, _RIPPLE * largest_uv)
        if not _is_backed(channel.conventional, error_uv, least_uv):
            for curve in (channel.conventional, channel.subspace):
                curve.n75 = curve.p100 = curve.n135 = curve.n75_p100_uv = None
            channel.second_peak = None
        if channel.detected:
            p100, channel.doubt = channel.conventional.p100, self._doubt(channel, wave, error_uv, largest_uv)
            if p100 and may_be_compared(channel, k, overlapped):
                channel.standing = standing(p100.interval_ms, self.settings.latency_limits)
            channel.trials_needed = self._trials_needed(p100, k)

    def verdict(
        self, channel: AverageChannel, wave: Floats, k: int, overlapped: int, *, absent: bool
    ) -> tuple[Verdict, str] | None:
        """After `k` accepted trials: the verdict and why, or None to go on. `absent` is as in `absence`."""
        settings, p100 = self.settings, channel.conventional.p100
        if k < min(settings.min_trials, settings.max_trials):
            return None
        if not channel.detected:
            if absent:
                return "no_response", f"A P100 of {settings.smallest_uv:g} µV is ruled out."
            return ("no_response", "None was detected by --max-trials.") if k >= settings.max_trials else None
        if not (objection := self._objection(channel, wave, k, overlapped)):
            if settings.goal == "standing" and channel.standing in ("within", "outside"):
                return "converged", f"P100 is known to lie {channel.standing} the limits."
            if settings.goal == "precision" and half_width_ms(p100) <= settings.precision_ms:
                return "converged", f"P100 is known to within {settings.precision_ms:g} ms."
        if k < settings.max_trials:
            return None
        if objection:
            return "limit", f"P100 is in doubt: {objection}"
        lacking = "too near a limit to tell" if settings.goal == "standing" else "not yet precise enough"
        return "limit", f"P100 was {lacking} at --max-trials."

    def warning(self, channel: AverageChannel, wave: Floats, k: int, overlapped: int) -> str | None:
        """A doubt for the operator. Early ones come and go with the noise, so those have to wait."""
        settings, p100 = self.settings, channel.conventional.p100
        settled = p100 is None or half_width_ms(p100) <= settings.precision_ms
        is_plain = channel.doubt in ("inverted", "late_peak") and settled and k >= settings.min_trials
        is_due = is_plain or 2 * k >= settings.max_trials or _is_overlapped(k, overlapped)
        return self._objection(channel, wave, k, overlapped) if is_due else None

    def _objection(self, channel: AverageChannel, wave: Floats, k: int, overlapped: int) -> str | None:
        """What speaks against a detected response's P100, and what to do about it."""
        if _is_overlapped(k, overlapped):
            return _OVERLAP
        if channel.doubt is None:
            return None
        late_ms, _ = self._late(wave)
        return _ADVICE[channel.doubt].format(late_ms=5 * round(np.nan_to_num(late_ms) / 5))

    def _late(self, wave: Floats) -> tuple[float, float]:
        settings = self.settings
        return find_peak(wave, self.t0_ms, self.dt_ms, settings.peak_window[1], settings.post_ms, 1.0)

    def _doubt(
        self, channel: AverageChannel, wave: Floats, error_uv: float, largest_uv: float
    ) -> Doubt | None:
        trough_ms, trough_uv = find_peak(wave, self.t0_ms, self.dt_ms, *_USUAL_P100_MS, -1.0)
        late_uv, depth_uv = self._late(wave)[1], -trough_uv
        if p100 := channel.conventional.p100:
            least_uv = p100.amplitude_uv - _CLEAR * error_uv
            is_late = late_uv > max(_LATE_RATIO * least_uv, _BACKED * error_uv)
            # A trough before the peak is as a rule its N75, and needs no such margin.
            is_inverted = depth_uv > _TROUGH_RATIO * (
                least_uv if trough_ms > p100.latency_ms else p100.amplitude_uv
            )
        else:
            # Either stands in for a missing P100 only if it is a main wave of the response.
            main_uv = max(_BACKED * error_uv, 0.6 * largest_uv)
            is_late, is_inverted = late_uv > main_uv, depth_uv > main_uv
        if is_late and not depth_uv > late_uv:
            return "late_peak"
        if is_inverted:
            return "inverted"
        return "no_peak" if p100 is None else "double_peak" if channel.second_peak else None

    def _trials_needed(self, p100: Peak | None, k: int) -> int | None:
        """The interval narrows with the root of k."""
        settings, width_ms = self.settings, half_width_ms(p100)
        if p100 is None or math.isinf(width_ms):
            return None
        wanted_ms = settings.precision_ms
        if settings.goal == "standing" and settings.latency_limits:
            wanted_ms = max(min(abs(p100.latency_ms - limit_ms) for limit_ms in settings.latency_limits), 0.1)
            if standing(p100.interval_ms, settings.latency_limits) != "borderline":
                width_ms = 0.0
        return max(math.ceil(k * (width_ms / wanted_ms) ** 2) - k, settings.min_trials - k, 0)


def _is_backed(curve: Curve, error_uv: float, least_uv: float) -> bool:
    if curve.p100 is None or curve.p100.amplitude_uv <= least_uv:
        return False
    troughs = filter(None, (curve.n75, curve.n135))
    return all(curve.p100.amplitude_uv - trough.amplitude_uv > _PROMINENT * error_uv for trough in troughs)


def _is_overlapped(k: int, overlapped: int) -> bool:
    """`overlapped` counts the trials that hold another stimulus's response too."""
    return overlapped > max(_MOST_OVERLAPPED * k, 2)


def may_be_compared(channel: AverageChannel, k: int, overlapped: int) -> bool:
    """Whether a lab's limits apply to its P100. A spatial filter moves peaks, so they do not to that."""
    return not (channel.doubt or _is_overlapped(k, overlapped) or channel.name == COMBINED)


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
