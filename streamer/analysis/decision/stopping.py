"""When to stop on a transient response, and why."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from streamer.messages import Interval, LevelCurve, Peak, Standing, Verdict
from streamer.results.judge import judge
from streamer.results.measurement import Measurement
from streamer.results.measures.levels import OF_SIZES
from streamer.results.problems import PROBLEMS
from streamer.settings import P100, Settings

# The log of evidence that a sequential test spends on not knowing the response's shape.
_LEARNING_COST = 3.0
# Without --smallest-uv, this much must be ruled out.
_SMALLEST_UV = 3.0
_ADVICE = {
    "overlap": "the stimuli come so fast that their responses overlap. Slow them, or give --frequency.",
    "bad_electrode": "its channel counted as zero in many trials. Reattach its electrodes.",
    "inverted": (
        "a larger wave of the other sign lies where {name} is expected. "
        "If polarity is reversed, give --invert."
    ),
    "no_peak": "there is a response, but no peak in {window} is clear of the noise. See the trace.",
    "late_peak": "the first clear peak lies near {other_ms} ms. If that is {name}, widen {window}.",
    "earlier_peak": "an earlier peak near {other_ms} ms, which would be {name}, is not ruled out.",
    "double_peak": "it may be a later peak, near {other_ms} ms. See the trace.",
}


class Outcome(NamedTuple):
    """`causes` say why it is inconclusive."""

    verdict: Verdict
    detail: str
    causes: tuple[str, ...] = ()


class Rule:
    """For one channel of one condition. `limits_ms` are the lab's."""

    def __init__(self, settings: Settings, limits_ms: Interval | None) -> None:
        self._settings, self._limits_ms = settings, limits_ms
        # With no limits to stand against, the goal is precision.
        self._goal_ms = limits_ms if settings.goal == "standing" else None

    def standing(self, measured: Measurement) -> Standing | None:
        if not measured.detected or measured.main is None:
            return None
        parts_ms = measured.parts.latency_ms if measured.parts else None
        return judge(measured.main.interval_ms, self._limits_ms, measured.doubts, parts_ms)

    def verdict(self, measured: Measurement, largest_uv: float) -> Outcome | None:
        """None means go on. `largest_uv` is the size that is ruled out, if nothing is detected."""
        settings, name, k = self._settings, measured.main_peak, measured.k
        if k < min(settings.min_trials, settings.max_trials):
            return None
        if not measured.detected:
            if k >= settings.max_trials or (largest_uv < (settings.smallest_uv or 0) and not measured.doubts):
                return undetected(settings, name, measured.doubts, largest_uv)
            return None
        if measured.level_curve:
            return self._of_curve(measured, measured.level_curve)
        if not measured.doubts:
            if self._goal_ms and (standing := self.standing(measured)) in ("within", "outside"):
                return Outcome("converged", f"{name} is known to lie {standing} the limits.")
            if not self._goal_ms and self._is_precise(measured):
                return Outcome("converged", f"{name} is known to within {settings.precision_ms:g} ms.")
        if k < settings.max_trials:
            return None
        if measured.doubts:
            return in_doubt(measured)
        lacking = "too near a limit to tell" if self._goal_ms else "not yet precise enough"
        return Outcome("limit", f"{name} was {lacking} at --max-trials.")

    def warning(self, measured: Measurement) -> str | None:
        """A doubt for the operator. Early ones come and go with the noise, so those have to wait."""
        if not measured.doubts or measured.level_curve:
            return None
        settings, code, k = self._settings, measured.doubts[0], measured.k
        settled = measured.main is None or self._is_precise(measured)
        is_plain = (
            code in PROBLEMS or (code in ("inverted", "late_peak") and settled)
        ) and k >= settings.min_trials
        return _advice(measured) if is_plain or 2 * k >= settings.max_trials or code == "overlap" else None

    def trials_needed(self, measured: Measurement) -> int | None:
        """For a detected response. The interval narrows with the root of k."""
        settings, peak, k = self._settings, measured.main, measured.k
        if peak is None or measured.level_curve:
            return None
        width_ms, wanted_ms = _half_width_ms(peak), settings.precision_ms
        if self._goal_ms:
            wanted_ms = max(min(abs(peak.latency_ms - limit_ms) for limit_ms in self._goal_ms), 0.1)
            if self.standing(measured) in ("within", "outside"):
                width_ms = 0.0
        return max(math.ceil(k * (width_ms / wanted_ms) ** 2) - k, settings.min_trials - k, 0)

    def _of_curve(self, measured: Measurement, curve: LevelCurve) -> Outcome | None:
        settings, half = self._settings, curve.half
        if any(code in OF_SIZES for code in measured.doubts):
            return in_doubt(measured) if measured.k >= settings.max_trials else None
        reach = math.log10(half.high / half.low) / 2 if half.value and half.low and half.high else math.inf
        if reach <= settings.level_precision:
            text = f"The half level is known to within {settings.level_precision:g} log units."
            return Outcome("converged", text)
        if measured.k < settings.max_trials:
            return None
        return Outcome("limit", f"The half level was not known well enough at --max-trials. {curve.detail}")

    def _is_precise(self, measured: Measurement) -> bool:
        return measured.main is not None and _half_width_ms(measured.main) <= self._settings.precision_ms


def undetected(settings: Settings, name: str, problems: Sequence[str], largest_uv: float) -> Outcome:
    """The last word where nothing is detected. It is absent only if the EEG was sound, and rules it out."""
    smallest_uv = settings.smallest_uv or _SMALLEST_UV
    if not problems and largest_uv < smallest_uv:
        return Outcome("no_response", f"A {name} of {smallest_uv:g} µV is ruled out.")
    codes = tuple(problems or ["noise"])
    bound = (
        f" A {name} of {largest_uv:.1f} µV could be there." if not problems and largest_uv < math.inf else ""
    )
    return Outcome("inconclusive", f"None was detected, but {PROBLEMS[codes[0]].advice}{bound}", codes)


def in_doubt(measured: Measurement) -> Outcome:
    what = "The curve" if measured.level_curve else measured.main_peak
    return Outcome("limit", f"{what} is in doubt: {_advice(measured)}")


def _advice(measured: Measurement) -> str:
    if problem := PROBLEMS.get(measured.doubts[0]):
        return problem.advice
    name, other = measured.main_peak, measured.second_peak
    return _ADVICE[measured.doubts[0]].format(
        name=name,
        window="--peak-window" if name == P100 else "the window of its --peak",
        other_ms=other and 5 * round(other.latency_ms / 5),
    )


def _half_width_ms(peak: Peak) -> float:
    """How far a main peak's interval reaches from the latency, on its longer side."""
    assert peak.interval_ms
    return max(peak.latency_ms - peak.interval_ms[0], peak.interval_ms[1] - peak.latency_ms)


def trials_to_detect(settings: Settings, k: int, snr: float, dimensions: int) -> int | None:
    """A rough count of further trials, from a single trial's SNR in a subspace of so many dimensions."""
    if not snr > 0:
        return None
    needed = (1 + 2 * (_LEARNING_COST - math.log(settings.alpha)) / dimensions) / snr
    return max(math.ceil(min(needed, 1e9)) - k, settings.min_trials - k, 1)
