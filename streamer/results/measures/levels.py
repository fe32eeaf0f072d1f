"""The levels at which a response has half of its largest size, and a tenth of it."""

from streamer.messages import Finding
from streamer.results.problems import PROBLEMS
from streamer.results.response import Response

# What speaks against a peak alone says nothing of the sizes.
OF_SIZES = frozenset({"overlap", "bad_electrode", *PROBLEMS})
# The doubt of every peak of an average that mixes levels.
MIXED = "levels"


def levels(response: Response) -> list[Finding]:
    """Those of a condition that has a curve."""
    curve, findings = response.measured.level_curve, []
    assert curve
    for measure, estimate in (("half_level", curve.half), ("threshold_level", curve.threshold)):
        found = response.finding(measure, "")
        found.value, found.low, found.high, found.peak = estimate.value, estimate.low, estimate.high, None
        found.doubts = [code for code in found.doubts if code != MIXED]
        findings.append(found)
    return findings
