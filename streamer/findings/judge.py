"""Whether a value may be held against a limit, and how it stands."""

import math
from collections.abc import Sequence

from streamer.messages import Finding, Interval, Standing

# The one doubt that does not take a standing away by itself.
CHANGED = "changed"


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
    """The finding with its limits and its standing. A corrected value has no interval, and is a point."""
    interval = finding.interval
    if finding.corrected and finding.value is not None:
        interval = finding.value, finding.value
    elif (finding.low is None) != (finding.high is None):
        # A bound on a size, which lies between zero and infinity.
        interval = finding.low or 0.0, math.inf if finding.high is None else finding.high
    finding.limits, finding.standing = limits, judge(interval, limits, finding.doubts, finding.parts)
    return finding
