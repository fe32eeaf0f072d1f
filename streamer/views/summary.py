"""A condition's result in a few words, for a card of the dashboard, the live terminal and Python."""

import msgspec

from streamer.errors import counted
from streamer.messages import Average, AverageChannel, Decision, LevelCurve, SteadyResponse
from streamer.results.series import Condition
from streamer.views import comparisons, wording
from streamer.views.wording import NOTHING, Tone
from streamer.visible import visible


class Summary(msgspec.Struct):
    """A condition's result on the deciding channel. `value` is of all its trials."""

    verdict: str
    tone: Tone
    value: str = NOTHING
    unit: str = ""
    interval: str = ""
    basis: str = ""
    now: str = ""
    flags: list[str] = []


def summarise(condition: Condition) -> Summary:
    """The figure is the finding's or, until a status has that, the latest average's."""
    average, decision, found = condition.average, condition.decision, condition.latency
    if average is None:
        verdict, tone = wording.verdict(decision) if decision else ("No accepted trial", "open")
        return Summary(verdict, tone, flags=wording.against(condition))
    channel, trials, name = average.deciding(), counted(average.k, "trial"), visible(average.main_peak)
    if condition.steady:
        return _flagged(_steady(condition, channel, trials), wording.against(condition))
    summary = Summary(*wording.verdict(decision)) if decision else _undecided(average)
    summary.basis = f"{trials} on {visible(channel.name)}"
    if average.level_curve:
        return _flagged(_of_curve(summary, condition, average.level_curve), wording.against(condition))
    peak = channel.conventional.peak(average.main_peak) if channel.detected else None
    latency_ms, interval_ms = (peak.latency_ms, peak.interval_ms) if peak else (None, None)
    if found:
        latency_ms, interval_ms = found.value, found.interval
    if latency_ms is not None:
        summary.value, summary.unit = wording.decimal(latency_ms), "ms"
        summary.basis = f"{name}, {summary.basis}"
        summary.interval = f"95%: {wording.span(interval_ms)}" if interval_ms else "corrected"
    if decision:
        summary.now = _decided(decision, average)
    summary = _flagged(summary, wording.against(condition, found))
    remarks = [(wording.judgement(found), wording.is_notable(found))]
    sizes = comparisons.sizes(condition.amplitude, condition.asymmetry, lateral_named=average.lateral_named)
    # A card has room for a size only where the lab has limits for it.
    remarks += [(each.text, each.flagged) for each in sizes if each.standing]
    summary.flags += [text for text, is_flagged in remarks if is_flagged]
    summary.basis = ". ".join(
        [summary.basis, *(text for text, is_flagged in remarks if text and not is_flagged)]
    )
    return summary


def at_present(condition: Condition) -> Summary:
    """For a live view. While a change lasts, the average of all trials is not the response that there is."""
    change = next((each for each in condition.changes if each.lasts and each.amplitude is not None), None)
    if change is None or change.amplitude is None:
        return summarise(condition)
    if change.shift_ms:
        verdict = "Response later" if change.shift_ms > 0 else "Response earlier"
        value, unit = wording.decimal(change.shift_ms, signed=True, digits=0), "ms"
    else:
        verdict = "Response fallen" if change.amplitude < 1 else "Response risen"
        value, unit = f"{100 * change.amplitude:.0f}", "%"
    return Summary(verdict, "caution", value, unit, basis="The latest trials, against the baseline")


def _of_curve(summary: Summary, condition: Condition, curve: LevelCurve) -> Summary:
    half, threshold = condition.half_level, condition.threshold_level
    if half and threshold and "not_detected" not in half.doubts:
        summary.value, summary.interval = wording.apart(half)
        summary.basis = f"Half level, {summary.basis}. {wording.level(threshold)}"
        summary.now = "" if half.value else curve.detail
    return summary


def _flagged(summary: Summary, doubts: list[str]) -> Summary:
    tone = "caution" if doubts and summary.tone != "open" else summary.tone
    return msgspec.structs.replace(summary, tone=tone, flags=doubts + summary.flags)


def _undecided(average: Average) -> Summary:
    if not average.deciding().detected:
        return Summary("Not detected so far", "open")
    return Summary("Response detected, undecided", "open", now=wording.forecast(average).capitalize())


def _decided(decision: Decision, average: Average) -> str:
    then = f", with {wording.latency(decision.peak)}" if decision.peak and average.k > decision.k else ""
    later = "a response was detected since" if average.deciding().detected and not decision.detected else ""
    return "; ".join(
        filter(None, (f"Decided at {counted(decision.k, 'trial')}{then}", wording.saving(decision), later))
    )


def _steady(condition: Condition, channel: AverageChannel, trials: str) -> Summary:
    if condition.decision is not None:
        summary = Summary(*wording.verdict(condition.decision))
    else:
        summary = Summary("Response detected" if channel.detected else "Not detected so far", "open")
    where = "All blocks" if condition.block is None else f"Block {condition.block}"
    if condition.response:
        latest = f"{where}, {trials}: {summary.verdict.lower()}"
        return _all_blocks(condition.response, condition.decision, latest)
    summary.basis = f"{where}, average of {trials} on {visible(channel.name)}"
    if channel.detected and (harmonic := wording.clearest(channel)) is not None:
        summary.value, summary.unit = wording.decimal(harmonic.amplitude_uv), "µV"
        summary.interval = f"at {harmonic.frequency_hz:g} Hz, SNR {wording.decimal(harmonic.snr)}"
        if condition.decision is not None and not condition.decision.detected:
            summary.flags.append("Detected only after the decision")
    if condition.earlier_blocks:
        blocks = counted(condition.earlier_blocks, "earlier block")
        summary.now = f"A response in {condition.earlier_detections} of {blocks}"
    return summary


def _all_blocks(response: SteadyResponse, decision: Decision | None, latest: str) -> Summary:
    blocks = f"{counted(response.blocks, 'block')} on {visible(response.channel)}"
    size, interval = wording.amplitude(response)
    if not response.detected:
        basis = f"At most {response.interval_uv[1]:.2f} µV in {blocks}"
        if decision and decision.verdict in ("no_response", "inconclusive"):
            return Summary(*wording.verdict(decision), basis=basis, now=latest)
        return Summary("Not detected", "open", basis=basis, now=latest)
    basis = f"Noise-corrected, {blocks}"
    return Summary("Response detected", "good", size, "µV", f"95%: {interval}", basis, latest)
