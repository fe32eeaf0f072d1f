"""When an eye has seen enough sweeps. Like step_rule.py, it is a plain function of the messages."""

import math

from streamer.client.checkerboard import LONGEST_FAST_TOTAL_S
from streamer.messages import Status
from streamer.results.filing import eye_key
from streamer.session.visit import Exam, Step

# Fewer say too little of their own noise.
_FEWEST_SWEEPS = 3


def sweeps_seen(exam: Exam, step: Step, status: Status) -> int:
    """Those of the pattern that has had the fewest, so that steps which were refused are made up for."""
    blocks = {each.condition: each.blocks for each in status.steady_responses}
    return min(blocks.get(name, 0) for name in exam.conditions(step))


def is_enough(exam: Exam, step: Step, status: Status, precision: float) -> bool:
    """`precision` is the half-width in log units within which the limit is known."""
    seen = sweeps_seen(exam, step, status)
    limits = (each for each in status.spatial_limits if eye_key(each.label or "") == eye_key(step.eye))
    low, high = next((each.interval_cpd for each in limits), None) or (1.0, math.inf)
    is_known = seen >= _FEWEST_SWEEPS and math.log10(high / low) / 2 <= precision
    return is_known or seen >= (exam.sweeps or 0)


def most_markers(exam: Exam, step: Step) -> int:
    """However little the subject looks, the flicker does not go on for ever."""
    return int(LONGEST_FAST_TOTAL_S / exam.patterns[step.pattern].block_s)
