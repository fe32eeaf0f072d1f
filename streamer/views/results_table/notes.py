"""What is to be said of a row beside its figures."""

from streamer.errors import counted
from streamer.messages import Counts
from streamer.session.sheet import Row
from streamer.session.visit import Exam, Step
from streamer.views import wording


def flags(row: Row) -> list[str]:
    """What speaks against a row, beside its standings."""
    texts = wording.against(row.condition, row.half_level or row.latency) if row.condition else []
    if row.response and row.response.is_corrected and not row.response.measured.detected:
        texts.append("Nothing was detected, so this may be noise")
    if row.began_without_response:
        texts.append("An earlier run detected nothing, so the amplitude may be too small")
    if row.is_unfinished:
        counts = row.condition.counts if row.condition else Counts()
        why = f" (rejected: {wording.reasons(counts)})" if counts.rejected > counts.accepted else ""
        texts.append(f"Unfinished{why}")
    return texts


def history(step: Step | None, exam: Exam | None) -> str:
    """What the operator did to a step that is filed. Unlike a flag, it says nothing against the result."""
    if step is None or exam is None:
        return ""
    if step.state in ("skipped", "waiting"):
        return "Skipped by the operator" if step.state == "skipped" else "Not recorded"
    begun = [each for each in exam.attempts(step) if each.state != "waiting"]
    if step is not begun[-1]:
        return "Its repeat was not finished, and is discarded"
    if step.spent and len(begun) == 2:
        return f"A first run of {step.spent} trials detected nothing, and is left out"
    return f"Repeated; {counted(len(begun) - 1, 'earlier attempt')} discarded" if begun[1:] else ""
