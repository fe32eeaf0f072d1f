"""All the findings of a session. The engine, the dashboard, reports, norms and studies call this."""

from collections.abc import Callable, Iterable, Sequence

from msgspec.structs import replace

from streamer.findings.amplitude import amplitude
from streamer.findings.amplitude_ratio import amplitude_ratio
from streamer.findings.asymmetry import asymmetry, asymmetry_difference
from streamer.findings.compare import pairs
from streamer.findings.judge import judged
from streamer.findings.latency import latency
from streamer.findings.latency_difference import latency_difference
from streamer.findings.limits import Limits
from streamer.findings.logmar import logmar
from streamer.findings.misrouting import misrouting
from streamer.findings.response import Response
from streamer.findings.shift import Shifts, shift
from streamer.findings.spatial_limit import spatial_limit
from streamer.messages import Finding, Status


def gather(
    responses: Sequence[Response],
    limits: Limits,
    shifts: Shifts,
    status: Status | None,
    known: Iterable[Finding] = (),
) -> list[Finding]:
    """`status` has what a steady state's blocks add up to.

    Only the engine has the trials. `known` are findings that it has made of these same averages.
    """
    findings = [latency(response, limits) for response in responses]
    for one, other in pairs(responses):
        difference = latency_difference(one, other, limits)
        findings += difference, shift(difference, shifts)
    findings += _of_sizes(responses, limits, known)
    if status:
        fitted = [spatial_limit(each, status.steady_responses[0].channel) for each in status.spatial_limits]
        findings += fitted
        if limits.logmar_factor:
            findings += [logmar(each, limits.logmar_factor) for each in fitted]
    return findings


def _of_sizes(responses: Sequence[Response], limits: Limits, known: Iterable[Finding]) -> list[Finding]:
    """Amplitudes and hemispheres."""
    made = {(each.measure, each.eye, each.condition, each.other_condition): each for each in known}

    def measured(measure: Callable[..., Finding], one: Response, other: Response | None = None) -> Finding:
        """A measure's function has its name."""
        found = made.get((measure.__name__, one.eye, one.condition, other.condition if other else None))
        if found and (other or not one.is_size_corrected):
            return replace(found)
        return measure(one, other) if other else measure(one)

    sizes = {each.condition: measured(amplitude, each) for each in responses}
    shares = {each.condition: measured(asymmetry, each) for each in responses if each.average.lateral}
    findings = [*sizes.values(), *shares.values()]
    for one, other in pairs(responses):
        findings.append(amplitude_ratio(one, other, (sizes[one.condition], sizes[other.condition])))
        if one.condition in shares and other.condition in shares:
            findings.append(
                asymmetry_difference(one, other, (shares[one.condition], shares[other.condition]))
            )
            findings.append(measured(misrouting, one, other))
    return [judged(each, limits.of_size(each)) for each in findings]
