"""The time of the main peak."""

from streamer.findings.judge import judged
from streamer.findings.limits import Limits
from streamer.findings.response import Response
from streamer.messages import Finding


def latency(response: Response, limits: Limits) -> Finding:
    average, channel, peak = response.average, response.channel.name, response.peak()
    found = Finding(
        measure="latency",
        eye=response.eye,
        stimulus=response.stimulus,
        channel=channel,
        unit="ms",
        doubts=response.doubts(),
        peak=average.main_peak,
        condition=average.condition,
        corrected=response.is_corrected,
    )
    if peak and "edge" not in found.doubts:
        found.value = peak.latency_ms
        found.low, found.high = peak.interval_ms or (None, None)
    return judged(found, limits.latency(response.stimulus, average.main_peak, channel, average.condition))
