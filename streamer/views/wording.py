"""Results in words. A latency that no detection backs never appears without saying so."""

from collections.abc import Iterable, Sequence
from typing import Literal

from streamer.errors import counted
from streamer.messages import (
    Average,
    AverageChannel,
    Change,
    Counts,
    Decision,
    Finding,
    Harmonic,
    Interval,
    Mean,
    Peak,
    Polarity,
    Quality,
    Status,
    SteadyResponse,
)
from streamer.results.judge import CHANGED
from streamer.results.problems import PROBLEMS
from streamer.results.series import Condition, find
from streamer.visible import visible

Tone = Literal["open", "good", "caution", "absent"]

NOTHING, CORRECTED = "—", "✎"
_REASONS = {
    "large": "too large",
    "non_finite": "invalid samples",
    "gap": "lost samples",
    "no_data": "no EEG",
    "late": "late marker",
    "dropped_frame": "dropped frame",
    "clock": "clock fault",
    "paused": "while paused",
    "not_attending": "while not looking",
    "blink": "with a blink",
    "flagged": "flagged by the amplifier",
    "no_light": "no light",
    "limit": "over a limit",
    "no_frequency": "no frequency",
}
_STANDINGS = {
    "within": "Within your lab's {}",
    "outside": "Outside your lab's {}",
    "borderline": "Borderline: the interval crosses your lab's {}",
}
# Why a value is not held against its limits. Any other code is a doubt about a peak.
_UNJUDGED = {
    "not_detected": "nothing was detected",
    "overlap": "the responses overlap",
    "combined": "a combined channel has its peak at another time",
    "same_eye": "the limit is between the eyes, and these are of one eye",
}
_DOUBTS = {
    "overlap": "In doubt: the stimuli come so fast that their responses overlap",
    "inverted": "In doubt: a larger trough lies where {name} is expected, as in a trace that is upside down",
    "late_peak": "In doubt: the first clear peak lies beyond the search window{near}",
    "no_peak": "A response, but no {name} in the search window",
    "earlier_peak": "In doubt: an earlier peak{near} is not ruled out",
    "double_peak": "In doubt: {name} may be another peak{near}",
    "levels": "The average mixes several levels, so its peaks are not filed",
    # Only stored sessions have these.
    "edge": "The time of {name} was not measured: its interval runs to the edge of the search",
    "deep_trough": "In doubt: it follows a larger trough, and may be the wave after {name}",
}
# Why a value is not given.
WITHHELD = {
    "bad_electrode": "a lateral electrode is bad",
    "other_wave": "the two peaks may be different waves",
    "other_shape": "the two waves differ too much in shape for one shift to describe them",
    "no_lateral_signal": "the lateral channels show too little signal",
}
_IN_DOUBT = ", in doubt"
_POLARITIES = {
    "confirmed": "Polarity confirmed by blinks",
    "reversed": "Polarity REVERSED, as blinks show",
    None: "Polarity not checked",
}
_MOST_FAULTS = 8
_SIGNED = ("latency_difference", "shift", "asymmetry", "asymmetry_difference", "misrouting")
LEVELS = {"half_level": "Half level", "threshold_level": "Threshold level"}
# The count that clinics usually average.
FIXED_TRIALS = 64


def decimal(number: float | None, *, signed: bool = False, digits: int = 1) -> str:
    """With a true minus sign and no negative zero."""
    if number is None:
        return NOTHING
    return f"{number:{'+' if signed else ''}z.{digits}f}".replace("-", "−")


def span(interval: Interval | None, *, signed: bool = False) -> str:
    if interval is None:
        return NOTHING
    return " to ".join(decimal(end, signed=signed) for end in interval)


def probability(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def p_figure(p_value: float) -> str:
    """For a column that is headed p."""
    return probability(p_value).removeprefix("p ").removeprefix("= ")


def reason(code: str | None) -> str:
    return _REASONS.get(code or "", code or "unknown")


def reasons(counts: Counts) -> str:
    """Why trials were rejected, commonest first."""
    ranked = sorted(counts.reasons.items(), key=lambda item: -item[1])
    return ", ".join(f"{number:,} {reason(code)}" for code, number in ranked)


def sentences(*texts: str) -> str:
    return " ".join(f"{text}." for text in texts if text)


def _number(finding: Finding, number: float | None, signed: bool) -> str:
    if finding.measure in LEVELS and number is not None:
        return f"{float(f'{number:.3g}'):{'+' if signed else ''}g}".replace("-", "−" if signed else "-")
    digits = 2 if finding.unit in ("", "logMAR") else 1
    return decimal(number, signed=signed or finding.measure in _SIGNED, digits=digits)


def value(finding: Finding, *, signed: bool = False) -> str:
    """With its unit, and the mark of a correction. A difference always has its sign."""
    parts = _number(finding, finding.value, signed), finding.unit, CORRECTED if finding.corrected else ""
    return " ".join(filter(None, parts))


def figure(finding: Finding, *, signed: bool = False) -> str:
    """The value with its interval or, without a value, what is known."""
    low, high = (_number(finding, end, signed) for end in (finding.low, finding.high))
    if finding.low is None:
        known = "" if finding.high is None else f"at most {high}"
    else:
        known = f"at least {low}" if finding.high is None else f"{low} to {high}"
    if finding.value is None:
        doubt = _IN_DOUBT if problems(finding.doubts) else ""
        return f"{known} {finding.unit}".strip() + doubt if known else "not found"
    text = value(finding, signed=signed) + (f" (95%: {known})" if known else "")
    return text + _IN_DOUBT if _is_peak_in_doubt(finding) else text


def _is_peak_in_doubt(finding: Finding) -> bool:
    return bool(set(finding.doubts) - {*_UNJUDGED, CHANGED})


def judgement(finding: Finding | None, *, brief: bool = False) -> str:
    """How a value stands against the lab's limits, or why it is not held against them."""
    if finding is None or finding.limits is None or (finding.value is None and finding.standing is None):
        return ""
    if finding.standing is None:
        causes = [_UNJUDGED[code] for code in finding.doubts if code in _UNJUDGED]
        if finding.doubts == [CHANGED] and finding.parts:
            ends = " to ".join(_number(finding, end, False) for end in finding.parts)
            spread = f"{ends} {finding.unit}".strip()
            return (
                f"Not judged, because its parts before and after a change, {spread}, would stand differently"
            )
        if set(finding.doubts) <= {CHANGED}:
            return "Not judged, because it has no interval"
        return f"Not judged, because {causes[0] if causes else 'the peak is in doubt'}"
    low, high = finding.limits
    limits = f"limit of {high:g}" if low == -high else f"limits of {round(low, 2):g} to {high:g}"
    limits = f"{limits} {finding.unit}".strip()
    return f"{finding.standing.title()} ({limits})" if brief else _STANDINGS[finding.standing].format(limits)


def is_notable(finding: Finding | None) -> bool:
    """Whether its judgement is to be flagged."""
    return bool(finding and judgement(finding) and finding.standing != "within")


def pair(difference: Finding, *, whole: bool = False, word: str = "minus") -> str:
    """By their eyes or, where those do not tell them apart or `whole` asks, by their conditions."""
    names = difference.eye, difference.other_eye
    if whole or None in names or names[0] == names[1]:
        names = difference.condition, difference.other_condition
    return f" {word} ".join(visible(name or "") for name in names)


def remarks(difference: Finding, findings: Iterable[Finding]) -> list[str]:
    """Why a difference is withheld; or its judgement, and the whole wave's shift."""
    if "other_wave" in difference.doubts:
        return ["Not given, because the two peaks may be different waves"]
    if difference.value is None:
        return [f"Needs a {visible(difference.peak or '')} of each"]
    texts = [judgement(difference)]
    shift = find(findings, "shift", difference.condition, difference.other_condition)
    if _is_peak_in_doubt(difference):
        return [texts[0] or "A peak is in doubt"]
    if CHANGED in difference.doubts:
        texts.append("A response changed during its trials")
    if shift and shift.value is not None:
        texts.append(f"Whole wave: {figure(shift)}")
    elif shift and "other_shape" in shift.doubts:
        texts.append("The two waves differ too much in shape for one shift to describe them")
    return list(filter(None, texts))


def figure_and_interval(finding: Finding, *, signed: bool = False) -> tuple[str, str]:
    """The value and its interval or, without a value, what is known and nothing."""
    if finding.value is None:
        return figure(finding).removesuffix(_IN_DOUBT), ""
    ends = (_number(finding, end, signed) for end in finding.interval or ())
    return value(finding, signed=signed), " to ".join(ends)


def apart(finding: Finding) -> tuple[str, str]:
    """For a card, whose interval says what it is."""
    text, interval = figure_and_interval(finding)
    return (text, f"95%: {interval}") if interval else (figure(finding), "")


def level(finding: Finding) -> str:
    return f"{LEVELS[finding.measure]} {figure(finding)}"


def spatial_limits(findings: Sequence[Finding], status: Status | None) -> list[tuple[Finding, str]]:
    """Each with what its fit has to say, and its logMAR where the lab has given a factor."""
    details = {each.label: each.detail for each in status.spatial_limits} if status else {}
    for each in [each for each in findings if each.measure == "logmar" and figure(each) != "not found"]:
        details[each.eye] = f"By your lab's factor: {figure(each)}. {details[each.eye]}"
    return [(each, details[each.eye]) for each in findings if each.measure == "spatial_limit"]


def problems(codes: Iterable[str]) -> list[str]:
    """The cause and the cure of each doubt that is about the set-up."""
    return [PROBLEMS[code].remark.rstrip(".") for code in codes if code in PROBLEMS]


def doubts(codes: Sequence[str], name: str, rival: Peak | None) -> list[str]:
    """What speaks against the main peak, or against its absence."""
    near = f" near {decimal(rival.latency_ms)} ms" if rival else ""
    of_peak = [_DOUBTS[code].format(name=visible(name), near=near) for code in codes if code in _DOUBTS]
    return problems(codes) + of_peak


def against(condition: Condition, found: Finding | None = None) -> list[str]:
    """All the doubts of a condition, which are its finding's if it has one, and why it is inconclusive."""
    channel, decision, texts = condition.channel(), condition.decision, []
    if channel:
        texts = doubts(
            (found or condition.half_level or channel).doubts, condition.main_peak, channel.second_peak
        )
    if decision and decision.verdict == "inconclusive" and not (channel and channel.detected):
        texts += problems(decision.doubts) or [visible(decision.detail or "").rstrip(".")]
    return list(dict.fromkeys(filter(None, texts + changed(condition.average))))


def polarity(found: Polarity | None) -> str:
    return _POLARITIES[found]


def fault(item: Quality) -> str:
    """An electrode's problems. A status from an earlier release has only `railed` and `flat`."""
    codes = item.problems or [code for code in ("railed", "flat") if getattr(item, code)][:1]
    return visible(" and ".join(codes).replace("_", " "))


def faults(status: Status) -> str:
    """The electrodes that have a problem, in one line however many they are."""
    texts = [f"{visible(item.name)}: {text}" for item in status.quality if (text := fault(item))]
    more = [f"and {len(texts) - _MOST_FAULTS} more"] if texts[_MOST_FAULTS:] else []
    return ", ".join(texts[:_MOST_FAULTS] + more)


def changed(average: Average | None) -> list[str]:
    """The doubt of an average whose response changed, if it has that."""
    if average is None or average.parts is None or not average.deciding().detected:
        return []
    when = _since(average.parts.since_trial, average.parts.since_s)
    return [f"The response changed during its trials, first {when}"]


def change(found: Change) -> str:
    return f"{visible(found.condition)}: {found.detail} It began {_since(found.since_trial, found.since_s)}."


def _since(trial: int, time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"at trial {trial}, after {f'{minutes} min ' if minutes else ''}{seconds} s"


def time_of(peak: Peak | None) -> str:
    """An average's peak without an interval has a depth, and no time."""
    if peak is None:
        return NOTHING
    return decimal(peak.latency_ms) if peak.interval_ms else "not measured"


def saving(decision: Decision) -> str:
    """The trials to a transient decision, against a fixed count."""
    saved = 0 if decision.half_level else FIXED_TRIALS - decision.k
    return f"{counted(saved, 'trial')} saved against a fixed {FIXED_TRIALS}" if saved > 0 else ""


def step_saving(trials: int, steps: int = 1) -> str:
    """All the runs of some steps, against a clinic's two runs each."""
    usual = 2 * FIXED_TRIALS * steps
    if trials > usual:
        return f"none saved, and {trials - usual} more than a clinic's {usual}"
    return f"{usual - trials or 'none'} saved against a clinic's {usual}"


def forecast(average: Average) -> str:
    """For a detected response. A count far beyond the limit of trials is no forecast."""
    if not (needed := average.deciding().trials_needed):
        return ""
    if average.max_trials and average.k + needed > average.max_trials:
        return f"at this rate it will not converge within the limit of {average.max_trials} trials"
    return f"about {counted(needed, 'more trial')} needed"


def latency(peak: Peak) -> str:
    """Of an average's peak."""
    return (
        f"{decimal(peak.latency_ms)} ms (95%: {span(peak.interval_ms)})"
        if peak.interval_ms
        else time_of(peak)
    )


def mean_amplitude(mean: Mean) -> str:
    return f"{decimal(mean.amplitude_uv)} µV" + (
        f" (95%: {span(mean.interval_uv)})" if mean.interval_uv else ""
    )


def further(peaks: dict[str, Peak | None], means: dict[str, Mean]) -> list[str]:
    """A text for each --peak."""
    texts = [
        f"{visible(name)} {f'{latency(peak)}, {decimal(peak.amplitude_uv)} µV' if peak else 'not found'}"
        for name, peak in peaks.items()
    ]
    return texts + [f"{visible(name)}, mean {mean_amplitude(mean)}" for name, mean in means.items()]


def verdict(decision: Decision) -> tuple[str, Tone]:
    if decision.verdict == "converged":
        return ("Converged" if decision.peak or decision.half_level else "Response detected"), "good"
    if decision.verdict == "no_response":
        return "No response", "absent"
    if decision.verdict == "inconclusive":
        return "Inconclusive", "caution"
    if not decision.detected:
        return "Block too short to tell", "caution"
    if set(decision.doubts) - {CHANGED}:
        is_of_peak = decision.block is None and not decision.half_level
        return f"{visible(decision.main_peak) if is_of_peak else 'Response'} in doubt", "caution"
    return "Trial limit: not converged", "caution"


def clearest(channel: AverageChannel) -> Harmonic | None:
    """The harmonic that stands highest above its noise."""
    return max(channel.conventional.harmonics or [], key=lambda item: item.snr or 0.0, default=None)


def amplitude(response: SteadyResponse) -> tuple[str, str]:
    """The noise-corrected amplitude and its interval, in µV."""
    return f"{response.amplitude_uv:.2f}", "{:.2f} to {:.2f}".format(*response.interval_uv)


def mixtures(averages: Iterable[Average]) -> list[str]:
    """What the channel of `--combine` was in the end. Each steady-state frequency has its own."""
    latest = {item.frequency_hz: item.channels[-1] for item in sorted(averages, key=lambda item: item.seq)}
    texts = []
    for hz, channel in latest.items():
        if count := sum(map(bool, (channel.weights or {}).values())):
            scale = visible(channel.scale_channel or "")
            what = f"mixes {count} channels, and has the response's size at {scale}"
            what = what if count > 1 else f"is {scale} alone, as no mixture promised much less noise"
            texts.append(f"The channel {channel.name}{f' at {hz:g} Hz' if hz else ''} {what}.")
    return texts
