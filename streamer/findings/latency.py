"""The time of the main peak."""

from streamer.findings.judge import judged
from streamer.findings.limits import Limits
from streamer.findings.response import Response
from streamer.messages import Finding


def latency(response: Response, limits: Limits) -> Finding:
    found, peak = response.finding("latency", "ms"), response.peak()
    if peak and "edge" not in found.doubts:
        found.value = peak.latency_ms
        found.low, found.high = peak.interval_ms or (None, None)
        found.parts = response.average.parts.latency_ms if response.average.parts else None
    return judged(
        found,
        limits.latency(response.stimulus, response.average.main_peak, found.channel, response.condition),
    )
