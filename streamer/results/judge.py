"""Whether a value may be held against a limit, and how it stands."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from streamer.messages import Finding, Interval, Standing

# The one doubt that does not take a standing away by itself.
CHANGED = "changed"
# With only these doubts an eye has no peak, and nothing says that it has one outside the search.
WITHOUT_PEAK = frozenset({"not_detected", "no_peak"})


def judge(
    interval: Interval | None,
    limits: Interval | None,
    doubts: Sequence[str] = (),
    parts: Interval | None = None,
) -> Standing | None:
    """Where an interval lies against a lab's limits.

    Nothing that is in doubt has a standing, nor has a changed response whose `parts` would stand differently.
    """
    if interval is None or limits is None or any(code != CHANGED for code in doubts):
        return None
    standing = _standing(interval, limits)
    of_parts = _standing(parts, limits) if parts else None
    return (
        None
        if of_parts == "borderline" or (of_parts and standing not in (of_parts, "borderline"))
        else standing
    )


def _standing(interval: Interval, limits: Interval) -> Standing:
    if limits[0] <= interval[0] and interval[1] <= limits[1]:
        return "within"
    return "outside" if interval[1] < limits[0] or interval[0] > limits[1] else "borderline"


def judged(finding: Finding, limits: Interval | None) -> Finding:
    """The finding with its limits and its standing. A corrected value without an interval is a point."""
    interval, doubts = finding.interval, finding.doubts
    if (finding.low is None) != (finding.high is None):
        # A bound on a size holds without a peak. It may lie outside the limits, and never within.
        interval = (-math.inf, finding.high) if finding.high is not None else (finding.low or 0.0, math.inf)
        doubts = [code for code in doubts if code not in WITHOUT_PEAK]
    elif interval is None and finding.corrected and finding.value is not None:
        interval = finding.value, finding.value
    return replace(finding, limits=limits, standing=judge(interval, limits, doubts, finding.parts))


def is_clear(difference: Finding) -> bool:
    """Whether its interval excludes zero."""
    return judge(difference.interval, (0.0, 0.0)) == "outside"


def tells_from_none(difference: Finding, size: float) -> bool:
    """Whether its interval excludes either zero, or a difference of this size in both directions."""
    return is_clear(difference) or judge(difference.interval, (-size, size)) == "within"
