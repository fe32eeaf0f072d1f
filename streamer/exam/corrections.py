"""The operator moves a peak of a finished step."""

from datetime import datetime
from itertools import combinations

from streamer.errors import UserError, unknown
from streamer.results.response import Response
from streamer.results.series import Condition
from streamer.server.control import Request
from streamer.session.visit import Correction, Exam, Step

# No wave from the visual cortex comes sooner than this.
_EARLIEST_MS = 40.0


def correct(exam: Exam, step: Step, condition: Condition | None, request: Request, post_ms: float) -> None:
    """Without a latency, the correction is taken back. UserError says why it cannot be made."""
    measured = condition.measurement() if condition else None
    if step.state not in ("done", "unfinished") or measured is None:
        raise UserError("Only a finished step's average has peaks to correct.")
    if step.condition in exam.discarded():
        raise UserError("That attempt is not the one that is filed, so it has no peaks to correct.")
    automatic, name, latency_ms = Response(step.eye, step.pattern, measured), request.peak, request.latency_ms
    if name is None or name not in measured.peak_names():
        raise unknown("peak", str(name), measured.peak_names())
    corrections = {peak: each for peak, each in step.corrections.items() if peak != name}
    if latency_ms is not None:
        if not _EARLIEST_MS <= latency_ms <= post_ms:
            raise UserError(
                f"{name} lies from {_EARLIEST_MS:g} to {post_ms:g} ms, and not at {latency_ms:g}."
            )
        was = automatic.automatic(name)
        corrections[name] = Correction(
            round(latency_ms, 1), was.latency_ms if was else None, datetime.now().astimezone()
        )
    moved = Response(
        step.eye, step.pattern, measured, {peak: each.latency_ms for peak, each in corrections.items()}
    )
    _check_order(moved)
    step.corrections = corrections


def _check_order(response: Response) -> None:
    """Among the main peak and those that the operator has placed."""
    placed = [
        (name, peak.latency_ms)
        for name in response.in_order()
        if name in (response.measured.main_peak, *response.corrections_ms) and (peak := response.peak(name))
    ]
    for (first, first_ms), (second, second_ms) in combinations(placed, 2):
        if first_ms >= second_ms:
            raise UserError(
                f"{first} comes before {second}, so they cannot lie at {first_ms:.1f} and {second_ms:.1f} ms."
            )
