"""How a finding has changed since an earlier visit."""

from msgspec.structs import replace

from streamer.messages import Finding
from streamer.results.limits import Setup
from streamer.results.pairs import with_difference


def change_since(found: Finding, ours: Setup, first: Finding, theirs: Setup) -> tuple[Finding, float]:
    """The change, and the ms from the screen's corner to its centre, if only one visit counts those."""
    later_ms = ours.later_than(theirs) if found.measure == "latency" else 0.0
    value, low, high = (
        None if each is None else each + later_ms for each in (first.value, first.low, first.high)
    )
    blank = replace(
        found, value=None, low=None, high=None, standing=None, limits=None, reading=None, parts=None
    )
    blank.doubts = list(dict.fromkeys(found.doubts + first.doubts))
    blank.corrected = found.corrected or first.corrected
    return with_difference(blank, (found, replace(first, value=value, low=low, high=high))), later_ms


def unlike(one: Finding, ours: Setup, other: Finding, theirs: Setup) -> str | None:
    """Why two visits' findings cannot be held against each other. Only a latency depends on the delay."""
    if one.measure not in ("latency", "amplitude"):
        return None
    if one.measure == "latency" and ours.delay_measured != theirs.delay_measured:
        return "The display's delay is allowed for in only one of the two"
    if one.measure == "latency" and not ours.delay_measured and ours.rig != theirs.rig:
        return "Another rig, with no measured delay"
    differing = [] if one.channel == other.channel else ["channel"]
    named = {"reference": "reference", "band": "band", "recorder_band": "recorder's filter"}
    differing += [name for key, name in named.items() if getattr(ours, key) != getattr(theirs, key)]
    return f"Recorded with another {' and '.join(differing)}" if differing else None
