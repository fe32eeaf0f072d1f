"""How much later one eye's main peak is than the other's."""

from streamer.findings.compare import compare, is_same_wave, mismatch
from streamer.findings.judge import judged
from streamer.findings.latency import latency
from streamer.findings.limits import Limits
from streamer.findings.response import Response
from streamer.messages import Finding


def latency_difference(one: Response, other: Response, limits: Limits, *, paired: bool = True) -> Finding:
    found = compare(latency(one, limits), latency(other, limits))
    found.measure, found.other_eye = "latency_difference", other.eye
    found.other_condition = other.average.condition
    found.doubts += mismatch(one, other, paired=paired)
    if found.value is not None and not is_same_wave(one, other):
        found.value = found.low = found.high = None
        found.doubts.append("other_wave")
    return judged(found, limits.difference(one.stimulus, one.average.main_peak))
