"""Which two responses go together, and what a finding about two has of each."""

from collections.abc import Sequence
from itertools import combinations

from msgspec.structs import replace

from streamer.inputs import Floats
from streamer.messages import COMBINED, Finding
from streamer.results.draws import PAIRED_ROWS, implied_draws, interval_of, quantiles
from streamer.results.filing import eye_key
from streamer.results.response import Response

# A later response, and the earlier one that it is held against.
Pair = tuple[Response, Response]

# Beyond this many, each is compared with the first alone.
_MOST_PAIRED = 12
# With one of these doubts the peak may be another wave altogether. Only stored sessions have the last.
_OTHER_WAVE = frozenset({"earlier_peak", "late_peak", "inverted", "deep_trough"})
# A peak this near to the other eye's later wave may be that wave.
_SAME_WAVE_MS = 25.0


def pairs(responses: Sequence[Response]) -> list[Pair]:
    """For each stimulus, its eyes. Where no two eyes saw one stimulus, the conditions.

    One eye, both eyes together and trials without an eye are three kinds, and each is compared with its own.
    """
    kinds: dict[str | None, list[Response]] = {}
    eyes: dict[str, list[Response]] = {}
    for each in responses:
        kind = each.eye and ("both" if eye_key(each.eye) == "both" else "one")
        kinds.setdefault(kind, []).append(each)
        if kind == "one":
            eyes.setdefault(each.stimulus, []).append(each)
    between_eyes = [pair for group in eyes.values() for pair in _each_two(group)]
    return between_eyes or [pair for group in kinds.values() for pair in _each_two(group)]


def _each_two(group: Sequence[Response]) -> list[Pair]:
    """Two labels of one eye with one stimulus have nothing to compare."""
    every = combinations(group, 2) if len(group) <= _MOST_PAIRED else ((group[0], each) for each in group[1:])
    return [(one, other) for other, one in every if (one.eye, one.stimulus) != (other.eye, other.stimulus)]


def mismatch(one: Response, other: Response) -> list[str]:
    """Why a limit between the eyes is not for these two."""
    if one.measured.channel == COMBINED:
        return ["combined"]
    return ["same_eye"] if one.eye is not None and one.eye == other.eye else []


def between(measure: str, unit: str, one: Response, other: Response, own: Sequence[Finding]) -> Finding:
    """A pair's finding, as yet without a value. It has the doubts of their `own` findings."""
    found = one.finding(measure, unit)
    found.other_eye, found.other_condition = other.eye, other.condition
    found.channel = own[0].channel if own else found.channel
    found.doubts = [*dict.fromkeys(code for each in own for code in each.doubts), *mismatch(one, other)]
    found.corrected = any(each.corrected for each in own)
    found.changed_s = next((each.changed_s for each in own if each.changed_s is not None), None)
    return found


def is_same_wave(one: Response, other: Response) -> bool:
    """Whether their main peaks can be taken for the same component. The operator's word is taken."""
    for own, partner in ((one, other), (other, one)):
        peak, later = own.peak(), partner.measured.later_peak
        if _OTHER_WAVE.intersection(own.doubts()):
            return False
        is_near = peak and later and abs(peak.latency_ms - later.latency_ms) < _SAME_WAVE_MS
        if is_near and not (one.is_corrected or other.is_corrected):
            return False
    return True


def paired_draws(own: Sequence[Finding], draws: Sequence[Floats | None]) -> tuple[Floats, Floats] | None:
    """Those of two figures, row for row. None if neither is uncertain, or one's uncertainty is not known.

    A corrected figure is exact. The other then counts by its interval, which a report has as well.
    """
    is_known = [each.high is not None for each in own]
    if not any(is_known) or not all(
        known or each.corrected for known, each in zip(is_known, own, strict=True)
    ):
        return None
    ours, theirs = draws
    if ours is None or theirs is None or not all(is_known):
        ours, theirs = map(implied_draws, own)
    return ours[PAIRED_ROWS[0]], theirs[PAIRED_ROWS[1]]


def with_difference(
    found: Finding, own: Sequence[Finding], draws: Sequence[Floats | None] = (None, None)
) -> Finding:
    """`found` with the first of two figures less the second, if both have a value."""
    one, other = own
    if one.value is None or other.value is None:
        return found
    value = round(one.value - other.value, 4)
    found = replace(found, value=value)
    if one.parts or other.parts:
        ours, theirs = one.parts or (one.value, one.value), other.parts or (other.value, other.value)
        found.parts = round(ours[0] - theirs[1], 4), round(ours[1] - theirs[0], 4)
    if paired := paired_draws(own, draws):
        found.low, found.high = interval_of(quantiles(paired[0] - paired[1]), value)
    return found
