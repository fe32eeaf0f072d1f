"""All the findings of a session. This is the only place that pairs them and holds them against limits."""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from streamer.messages import Finding, Status
from streamer.results.filing import Filing
from streamer.results.judge import judged
from streamer.results.measurement import Measurement
from streamer.results.measures.amplitude import amplitude, amplitude_ratio
from streamer.results.measures.asymmetry import asymmetry, asymmetry_difference
from streamer.results.measures.latency import latency, latency_difference
from streamer.results.measures.levels import levels
from streamer.results.measures.misrouting import misrouting, with_reading
from streamer.results.measures.shift import shift
from streamer.results.measures.spatial_limit import logmar, spatial_limit
from streamer.results.pairs import mismatch, pairs
from streamer.results.problems import PROBLEMS
from streamer.results.response import Response, responses_of


def results(
    measurements: Iterable[Measurement], filing: Filing, known: Iterable[Finding] = ()
) -> list[Finding]:
    """The latencies, their differences, the sizes, and then the levels of the conditions that have a curve.

    `known` were made of these same measurements: for the last status, or by the service that stored them.
    They keep their figures, unless a correction bears on those, and are filed and judged anew.
    """
    filed = responses_of(measurements, filing)
    responses = [each for each in filed if not each.measured.level_curve]
    figures = {
        (each.measure, each.condition, each.other_condition): each for each in known if not each.corrected
    }

    def own(measure: Callable[[Response], Finding], one: Response, *, corrected: bool) -> Finding:
        """A measure's function has its name."""
        found = None if corrected else figures.get((measure.__name__, one.condition, None))
        return replace(found, eye=one.eye, stimulus=one.stimulus) if found else measure(one)

    def of_two(measure: Callable[..., Finding], one: Response, other: Response, *basis: Finding) -> Finding:
        """`basis` are the findings that it is made from."""
        found = figures.get((measure.__name__, one.condition, other.condition))
        if found is None or any(each.corrected for each in basis):
            return measure(one, other, *basis)
        doubts = list(dict.fromkeys(found.doubts + mismatch(one, other)))
        return replace(found, eye=one.eye, other_eye=other.eye, stimulus=one.stimulus, doubts=doubts)

    times = {each.condition: own(latency, each, corrected=each.is_corrected) for each in responses}
    sizes = {each.condition: own(amplitude, each, corrected=each.is_size_corrected) for each in responses}
    shares = {
        each.condition: own(asymmetry, each, corrected=each.is_size_corrected)
        for each in responses
        if each.measured.lateral
    }
    of_times, of_sizes = [*times.values()], [*sizes.values(), *shares.values()]
    for one, other in pairs(responses):
        a, b = one.condition, other.condition
        difference = of_two(latency_difference, one, other, times[a], times[b])
        of_times += difference, of_two(shift, one, other, difference)
        of_sizes.append(of_two(amplitude_ratio, one, other, sizes[a], sizes[b]))
        if a in shares and b in shares:
            of_sizes.append(of_two(asymmetry_difference, one, other, shares[a], shares[b]))
            of_sizes.append(with_reading(of_two(misrouting, one, other), one, other))
    of_levels = [found for each in filed if each.measured.level_curve for found in levels(each)]
    return [judged(each, filing.limits.of(each)) for each in of_times + of_sizes] + of_levels


def steady_results(status: Status, filing: Filing) -> list[Finding]:
    """Of what a steady state's blocks add up to."""
    # Reversed polarity turns the phases alone.
    problems = [code for code in status.warning_codes if code in PROBLEMS and code != "reversed"]
    fitted = [
        spatial_limit(each, status.steady_responses[0].channel, problems) for each in status.spatial_limits
    ]
    factor_cpd = filing.limits.logmar_factor
    return fitted + [logmar(each, factor_cpd) for each in fitted if factor_cpd]
