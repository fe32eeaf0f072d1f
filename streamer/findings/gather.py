"""All the findings of a session. The engine, the dashboard, reports, norms and studies call this."""

from collections.abc import Sequence

from streamer.findings.compare import pairs
from streamer.findings.latency import latency
from streamer.findings.latency_difference import latency_difference
from streamer.findings.limits import Limits
from streamer.findings.response import Response
from streamer.findings.shift import Shifts, shift
from streamer.findings.spatial_limit import spatial_limit
from streamer.messages import Finding, Status


def gather(
    responses: Sequence[Response], limits: Limits, shifts: Shifts, status: Status | None
) -> list[Finding]:
    """`status` has what a steady state's blocks add up to."""
    findings = [latency(response, limits) for response in responses]
    for one, other in pairs(responses):
        difference = latency_difference(one, other, limits)
        findings += difference, shift(difference, shifts)
    if status:
        findings += [
            spatial_limit(each, status.steady_responses[0].channel) for each in status.spatial_limits
        ]
    return findings
