"""Results in words. A latency that no detection backs never appears without saying so."""

import re
from collections.abc import Iterable
from typing import Literal

import msgspec

from streamer.errors import counted
from streamer.messages import (
    Average,
    AverageChannel,
    Counts,
    Decision,
    Difference,
    Harmonic,
    Interval,
    Peak,
    SpatialLimit,
    Standing,
    SteadyResponse,
)
from streamer.views.series import Condition

Tone = Literal["open", "good", "caution", "absent"]

NOTHING = "—"
_REASONS = {
    "large": "too large",
    "non_finite": "invalid samples",
    "gap": "lost samples",
    "no_data": "no EEG",
    "late": "late marker",
    "dropped_frame": "dropped frame",
    "clock": "clock fault",
    "paused": "while paused",
    "no_light": "no light",
    "limit": "over a limit",
    "no_frequency": "no frequency",
}
_STANDINGS = {
    "within": "Within your lab's {}",
    "outside": "Outside your lab's {}",
    "borderline": "Borderline: the interval crosses your lab's {}",
}
_DOUBTS = {
    "inverted": "In doubt: the trace looks upside down",
    "late_peak": "In doubt: a larger peak lies beyond the search window",
    "no_peak": "A response, but no {name} in the search window",
    "edge": "The time of {name} was not measured: its interval runs to the edge of the search",
    "deep_trough": "In doubt: it follows a larger trough, and may be the wave after {name}",
}
# The count that clinics usually average.
FIXED_TRIALS = 64
# Control characters, the marks that reorder text, and halves of characters.
_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Summary(msgspec.Struct):
    """A condition's result on the deciding channel. `basis` says which moment `value` is from."""

    verdict: str
    tone: Tone
    value: str = NOTHING
    unit: str = ""
    interval: str = ""
    basis: str = ""
    now: str = ""
    flags: list[str] = []


def visible(text: str) -> str:
    """A name with its invisible characters spelled out, so that it cannot reorder the figures beside it."""
    return _INVISIBLE.sub(lambda match: ascii(match.group())[1:-1], text)


def decimal(value: float | None, *, signed: bool = False) -> str:
    """One decimal, with a true minus sign and no negative zero."""
    if value is None:
        return NOTHING
    return f"{value:{'+' if signed else ''}z.1f}".replace("-", "−")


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


def standing(value: Standing | None, noun: str = "limits") -> str:
    return _STANDINGS[value].format(noun) if value else ""


def difference(item: Difference) -> str:
    return f"{decimal(item.difference_ms, signed=True)} ms (95%: {span(item.interval_ms, signed=True)})"


def shift(item: Difference) -> str:
    """The difference by the whole wave, or why there is none."""
    if item.shift_ms is None:
        return item.detail or ""
    interval = span(item.shift_interval_ms, signed=True)
    return f"Whole wave: {decimal(item.shift_ms, signed=True)} ms (95%: {interval})"


def comparison(item: Difference) -> str:
    return ". ".join(
        filter(None, (difference(item), shift(item).rstrip("."), standing(item.standing, "limit")))
    )


def doubts(found: AverageChannel | Decision, name: str = "P100") -> list[str]:
    """What speaks against the main peak of a detected response."""
    if not found.detected:
        return []
    peak = found.p100 if isinstance(found, Decision) else found.conventional.p100
    # Sessions of earlier releases have no `doubts`, or no `doubt` either.
    codes = found.doubts or [found.doubt or ("" if peak or name != "P100" else "no_peak")]
    texts = [double_peak(found.second_peak)] if found.second_peak else []
    return texts + [_DOUBTS[code].format(name=visible(name)) for code in codes if code in _DOUBTS]


def time_of(peak: Peak | None) -> str:
    """An average's peak without an interval has a depth, and no time."""
    if peak is None:
        return NOTHING
    return decimal(peak.latency_ms) if peak.interval_ms else "not measured"


def saving(decision: Decision) -> str:
    """The trials to a transient decision, against a fixed count."""
    saved = FIXED_TRIALS - decision.k
    return f"{counted(saved, 'trial')} saved against a fixed {FIXED_TRIALS}" if saved > 0 else ""


def latency(peak: Peak) -> str:
    interval = f" (95%: {span(peak.interval_ms)})" if peak.interval_ms else ""
    return f"{decimal(peak.latency_ms)} ms{interval}"


def double_peak(peak: Peak) -> str:
    return f"Double peak: another at {decimal(peak.latency_ms)} ms"


def verdict(decision: Decision) -> tuple[str, Tone]:
    if decision.verdict == "converged":
        return ("Converged" if decision.p100 else "Response detected"), "good"
    if decision.verdict == "no_response":
        return "No response", "absent"
    if not decision.detected:
        return "Block too short to tell", "caution"
    return ("P100 in doubt" if decision.doubt else "Trial limit: not converged"), "caution"


def clearest(channel: AverageChannel) -> Harmonic | None:
    """The harmonic that stands highest above its noise."""
    return max(channel.conventional.harmonics or [], key=lambda item: item.snr or 0.0, default=None)


def amplitude(response: SteadyResponse) -> tuple[str, str]:
    """The noise-corrected amplitude and its interval, in µV."""
    return f"{response.amplitude_uv:.2f}", "{:.2f} to {:.2f}".format(*response.interval_uv)


def spatial_limit(limit: SpatialLimit) -> str:
    if limit.cpd is None:
        return f"at least {limit.at_least_cpd:g} cpd" if limit.at_least_cpd else "not found"
    return f"{decimal(limit.cpd)} cpd (95%: {span(limit.interval_cpd)})"


def limit_title(limit: SpatialLimit) -> str:
    return "Spatial-frequency limit" + (f" of {visible(limit.label)}" if limit.label else "")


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


def summarise(condition: Condition) -> Summary:
    """The decision's figures if there is one, with the running average's beneath them."""
    channel, decision = condition.channel(), condition.decision
    if condition.average is None or channel is None:
        if decision is not None:
            return _decided(decision)
        return Summary("No accepted trial", "open")
    trials = counted(condition.average.k, "trial")
    if condition.steady:
        return _steady(condition, channel, trials)
    peak = channel.conventional.p100
    if decision is not None:
        summary = _decided(decision)
        if condition.average.k > decision.k:
            summary.now = f"All {trials}: {_running(channel)}"
            if channel.doubt != decision.doubt or not decision.second_peak:
                summary.flags += [
                    f"{text}, since the decision" for text in doubts(channel) if text not in summary.flags
                ]
        return summary
    if not channel.detected:
        return Summary("No response detected so far", "open", basis=f"{trials} on {visible(channel.name)}")
    basis = f"Running P100, {trials} on {visible(channel.name)}"
    summary = Summary("Response detected, undecided", "open", basis=basis)
    _show_peak(summary, peak, channel)
    if channel.trials_needed:
        summary.now = f"About {counted(channel.trials_needed, 'more trial')} needed"
    return summary


def _running(channel: AverageChannel) -> str:
    if not channel.detected:
        return "no response detected"
    peak = channel.conventional.p100
    return latency(peak) if peak else "a response, but no P100"


def _decided(decision: Decision) -> Summary:
    subject = "P100 at the decision," if decision.p100 else "Decided at"
    basis = f"{subject} {counted(decision.k, 'trial')} on {visible(decision.channel)}"
    saved = saving(decision) if decision.block is None else ""
    summary = Summary(*verdict(decision), basis=f"{basis}; {saved}" if saved else basis)
    if decision.detected:
        _show_peak(summary, decision.p100, decision)
    return summary


def _show_peak(summary: Summary, peak: Peak | None, found: AverageChannel | Decision) -> None:
    summary.flags += doubts(found)
    if peak is None:
        return
    summary.value, summary.unit = decimal(peak.latency_ms), "ms"
    summary.interval = f"95%: {span(peak.interval_ms)}" if peak.interval_ms else "no interval"
    place = found.standing
    if place == "within":
        summary.basis += f". {standing(place)}"
    elif place is not None:
        summary.flags.append(standing(place))


def _steady(condition: Condition, channel: AverageChannel, trials: str) -> Summary:
    if condition.decision is not None:
        summary = Summary(*verdict(condition.decision))
    else:
        summary = Summary("Response detected" if channel.detected else "No response detected so far", "open")
    where = "All blocks" if condition.block is None else f"Block {condition.block}"
    if condition.response:
        return _all_blocks(condition.response, f"{where}, {trials}: {summary.verdict.lower()}")
    summary.basis = f"{where}, average of {trials} on {visible(channel.name)}"
    if channel.detected and (harmonic := clearest(channel)) is not None:
        summary.value, summary.unit = decimal(harmonic.amplitude_uv), "µV"
        summary.interval = f"at {harmonic.frequency_hz:g} Hz, SNR {decimal(harmonic.snr)}"
        if condition.decision is not None and not condition.decision.detected:
            summary.flags.append("Detected only after the decision")
    if condition.earlier_blocks:
        blocks = counted(condition.earlier_blocks, "earlier block")
        summary.now = f"A response in {condition.earlier_detections} of {blocks}"
    return summary


def _all_blocks(response: SteadyResponse, latest: str) -> Summary:
    blocks = f"{counted(response.blocks, 'block')} on {visible(response.channel)}"
    value, interval = amplitude(response)
    if not response.detected:
        basis = f"At most {response.interval_uv[1]:.2f} µV in {blocks}"
        return Summary("No response detected", "absent", basis=basis, now=latest)
    basis = f"Noise-corrected, {blocks}"
    return Summary("Response detected", "good", value, "µV", f"95%: {interval}", basis, latest)
