"""When a run of a step ends. It is a plain function of the messages, with no window and no clock.

The service says how many more trials its goal needs. This shares them out among the runs.
tests.benchmarks.stopping measures it, in its part `steps`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from streamer.messages import Average, Decision, Finding
from streamer.results.judge import tells_from_none
from streamer.results.series import find

# Without limits, the second eye goes on until the difference between the eyes tells this much from none.
_DIFFERENCE_MS = 15.0
# Below this p value, a run without a detection may hold a weak response, which its trials help to find.
_HINT = 0.1


@dataclass(frozen=True)
class StepRule:
    """`least` and `most` are the service's --min-trials and --max-trials. All counts are of accepted trials.

    With `shared`, they are for all the runs together. With `fixed`, every run has that many. Otherwise the
    first run ends at the service's decision, and the others are as long.
    """

    runs: int
    least: int
    most: int
    shared: bool = False
    fixed: int | None = None

    def latest_end(self, ends: Sequence[int]) -> int:
        """The step's trials at which its present run ends at the latest. `ends` are the earlier runs'."""
        before = ends[-1] if ends else 0
        if self.shared:
            return before + (self.most - before) // (self.runs - len(ends))
        return before + (self.fixed or (ends[0] if ends else self.most))

    def is_run_over(
        self, ends: Sequence[int], average: Average, decision: Decision | None, findings: Sequence[Finding]
    ) -> bool:
        if average.k >= self.latest_end(ends):
            return True
        if not self.shared:
            return decision is not None and not (self.fixed or ends)
        channel, runs_to_come = average.deciding(), self.runs - len(ends) - 1
        own = average.k - (ends[-1] if ends else 0)
        if own < self.least // self.runs:
            return False
        if not channel.detected:
            # A verdict ends a run early, for the reminder. The step goes on to a whole run's trials at least.
            return decision is not None and (runs_to_come > 0 or average.k >= self.most // self.runs)
        if channel.doubts or channel.trials_needed is None or channel.trials_needed > own * runs_to_come:
            return False
        return runs_to_come > 0 or not _may_differ(average.condition, findings)

    def begins_afresh(self, ends: Sequence[int], average: Average, decision: Decision | None) -> bool:
        """Whether a first run is left out: it shows nothing, and the subject may have looked away.

        The trials after it have the whole budget, since the service may need that to give a verdict.
        """
        channel = average.deciding()
        is_empty = not channel.detected and (decision is not None or channel.p_value > _HINT)
        return self.shared and len(ends) == 1 and is_empty


def _may_differ(condition: str, findings: Sequence[Finding]) -> bool:
    """Whether it takes more trials to tell this eye from its partner, by the whole wave or the peaks."""
    if (latency := find(findings, "latency", condition)) and latency.limits:
        return False
    own = [each for each in findings if each.condition == condition and each.eye != each.other_eye]
    for measure in ("shift", "latency_difference"):
        if measured := [each for each in own if each.measure == measure and each.interval]:
            return not tells_from_none(measured[0], _DIFFERENCE_MS)
    return False
