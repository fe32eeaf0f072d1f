"""The findings that a status carries, and its `differences`, which are filled from them."""

from collections.abc import Collection

from streamer.analysis.decision.difference_wave import difference_wave
from streamer.analysis.decision.whole_wave import whole_wave_shift
from streamer.analysis.engine.event_rules import loose
from streamer.analysis.engine.message_log import MessageLog
from streamer.findings.compare import every_pair, pairs
from streamer.findings.gather import gather
from streamer.findings.latency_difference import latency_difference
from streamer.findings.limits import Limits
from streamer.findings.response import responses_of
from streamer.findings.shift import published_shifts
from streamer.messages import Difference, Status
from streamer.settings import Settings

_DETAILS = {
    "same_eye": "These two are of one eye, so a limit between the eyes is not for them.",
    "unknown_eye": "The eye of one of these two is not known.",
    "changed": "One of these responses changed during its trials.",
    "other_stimulus": "These two differ in their stimulus as well as their eye.",
}
_IN_DOUBT = "One of these peaks is in doubt, or from a combined channel."


def add_findings(
    status: Status, log: MessageLog, limits: Limits, settings: Settings, discarded: Collection[str]
) -> None:
    averages = [log.averages[name] for name in log.counts if name in log.averages]
    responses = responses_of(averages, settings.event, discarded, trials=log.trials)
    every, paired = (
        {(one.average.condition, other.average.condition): (one, other) for one, other in chosen(responses)}
        for chosen in (every_pair, pairs)
    )
    for names, pair in (every | paired).items():
        found = latency_difference(*pair, limits, paired=names in paired)
        if found.value is None or found.interval is None:
            continue
        difference = Difference(*names, found.value, found.interval, found.standing)
        if shift := whole_wave_shift(*(log.waves[name] for name in names)):
            difference.shift_ms, difference.shift_interval_ms = shift
            difference.detail = _DETAILS.get(found.doubts[0], _IN_DOUBT) if found.doubts else None
        else:
            difference.detail = "The two waves differ too much in shape for one shift to describe them."
        status.differences.append(difference)
    known = [each for each in log.findings if log.changed.isdisjoint((each.condition, each.other_condition))]
    status.findings = gather(responses, limits, published_shifts(status.differences), status, known)
    log.findings, log.changed = status.findings, set()
    if settings.difference_wave:
        named = {loose(each.condition): each for each in responses} | {
            each.condition: each for each in responses
        }
        one, other = (named.get(name) or named.get(loose(name)) for name in settings.difference_wave)
        status.difference_wave = difference_wave(one, other, settings) if one and other else None
