"""The time of the main peak, and how much later it is in one eye than in the other."""

from streamer.messages import Finding
from streamer.results.pairs import between, is_same_wave, with_difference
from streamer.results.response import Response


def latency(response: Response) -> Finding:
    found, peak, parts = response.finding("latency", "ms"), response.peak(), response.measured.parts
    if peak and (peak.interval_ms or response.is_corrected):
        found.value = peak.latency_ms
        found.low, found.high = peak.interval_ms or (None, None)
        found.parts = parts.latency_ms if parts else None
    return found


def latency_difference(one: Response, other: Response, *latencies: Finding) -> Finding:
    found = between("latency_difference", "ms", one, other, latencies)
    if all(each.value is not None for each in latencies) and not is_same_wave(one, other):
        found.doubts.append("other_wave")
        return found
    draws = [each.measured.draws.latencies_ms if each.measured.draws else None for each in (one, other)]
    return with_difference(found, latencies, draws)
