"""Which two responses go together, and how two findings differ."""

import math
from collections.abc import Sequence
from itertools import combinations

from msgspec.structs import replace

from streamer.findings.judge import judge
from streamer.findings.limits import Setup
from streamer.findings.response import Response
from streamer.messages import COMBINED, Finding

# A later response, and the earlier one that it is held against.
Pair = tuple[Response, Response]

# Beyond this many conditions, each is compared with the first alone.
_MOST_PAIRED = 12
# With one of these doubts the peak may be another wave altogether. A double peak's halves are one wave.
_OTHER_WAVE = frozenset({"earlier_peak", "deep_trough", "late_peak", "inverted"})
# A peak this near to the other eye's later wave may be that wave.
_SAME_WAVE_MS = 25.0


def every_pair(responses: Sequence[Response]) -> list[Pair]:
    if len(responses) > _MOST_PAIRED:
        return [(later, responses[0]) for later in responses[1:]]
    return [(later, earlier) for earlier, later in combinations(responses, 2)]


def pairs(responses: Sequence[Response]) -> list[Pair]:
    """For each stimulus, each later eye and the first. Where no two eyes saw one stimulus, all conditions."""
    firsts: dict[str, Response] = {}
    for response in responses:
        if response.eye is not None:
            firsts.setdefault(response.stimulus, response)
    eyes = [(each, firsts[each.stimulus]) for each in responses if each.eye is not None]
    return [(one, other) for one, other in eyes if one is not other] or every_pair(responses)


def mismatch(one: Response, other: Response, *, paired: bool) -> list[str]:
    """Why a limit between the eyes is not for these two. `paired` says that `pairs` has them."""
    if one.channel.name == COMBINED:
        return ["combined"]
    if (one.eye is None) != (other.eye is None):
        return ["unknown_eye"]
    if one.eye is not None and one.eye == other.eye:
        return ["same_eye"]
    return ["other_stimulus"] if one.eye is not None and one.stimulus != other.stimulus and not paired else []


def between(measure: str, one: Response, other: Response, own: Sequence[Finding]) -> Finding:
    """A pair's finding, with no unit and as yet no value. It has the doubts of their `own` findings."""
    found = one.finding(measure, "")
    found.other_eye, found.other_condition = other.eye, other.condition
    found.channel = own[0].channel if own else found.channel
    found.doubts = list(dict.fromkeys(code for each in own for code in each.doubts))
    found.doubts += mismatch(one, other, paired=True)
    found.corrected = any(each.corrected for each in own)
    found.changed_s = _changed_s(own)
    return found


def is_same_wave(one: Response, other: Response) -> bool:
    """Whether their main peaks can be taken for the same component. The operator's word is taken."""
    for own, partner in ((one, other), (other, one)):
        peak, later = own.peak(), partner.channel.later_peak
        if _OTHER_WAVE.intersection(own.doubts()):
            return False
        is_near = peak and later and abs(peak.latency_ms - later.latency_ms) < _SAME_WAVE_MS
        if is_near and not (one.is_corrected or other.is_corrected):
            return False
    return True


def compare(one: Finding, other: Finding) -> Finding:
    """The first less the second, with the doubts of both. The interval adds their errors in quadrature."""
    found = replace(one, value=None, low=None, high=None, standing=None, limits=None, reading=None)
    found.doubts = list(dict.fromkeys(one.doubts + other.doubts))
    found.corrected = one.corrected or other.corrected
    found.changed_s, found.parts = _changed_s((one, other)), None
    if one.value is None or other.value is None:
        return found
    found.value = round(one.value - other.value, 4)
    if one.parts or other.parts:
        ours, theirs = one.parts or (one.value, one.value), other.parts or (other.value, other.value)
        found.parts = round(ours[0] - theirs[1], 4), round(ours[1] - theirs[0], 4)
    if (a := one.interval) and (b := other.interval):
        found.low = round(one.value - other.value - math.hypot(one.value - a[0], b[1] - other.value), 4)
        found.high = round(one.value - other.value + math.hypot(a[1] - one.value, other.value - b[0]), 4)
    return found


def _changed_s(findings: Sequence[Finding]) -> float | None:
    return next((each.changed_s for each in findings if each.changed_s is not None), None)


def moved(found: Finding, by: float) -> Finding:
    value, low, high = (None if each is None else each + by for each in (found.value, found.low, found.high))
    return replace(found, value=value, low=low, high=high)


def is_clear(change: Finding) -> bool:
    """Whether a difference's interval excludes zero."""
    return change.interval is not None and not change.interval[0] <= 0 <= change.interval[1]


def tells_from_none(difference: Finding, size: float) -> bool:
    """Whether its interval excludes either zero, or a difference of this size in both directions."""
    return is_clear(difference) or judge(difference.interval, (-size, size)) == "within"


def unlike(one: Finding, ours: Setup, other: Finding, theirs: Setup) -> str | None:
    """Why two visits' findings cannot be held against each other. Only a latency depends on the delay."""
    if one.measure not in ("latency", "amplitude"):
        return None
    if one.measure == "latency" and ours.delay_measured != theirs.delay_measured:
        return "The display's delay is allowed for in only one of the two"
    if one.measure == "latency" and not ours.delay_measured and ours.rig != theirs.rig:
        return "Another rig, with no measured delay"
    differing = [] if one.channel == other.channel else ["channel"]
    differing += [key for key in ("reference", "band") if getattr(ours, key) != getattr(theirs, key)]
    return f"Recorded with another {' and '.join(differing)}" if differing else None
