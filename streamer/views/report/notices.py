"""What befell a session, said above its results. Each is said only where it is so."""

from collections.abc import Iterator

from streamer.errors import counted
from streamer.session.saved import SavedSession
from streamer.session.titles import eye_title, stimulus_title
from streamer.session.visit import Exam
from streamer.views import wording
from streamer.views.results_table.notes import history

SIMULATED = "SIMULATED: the amplifier and the subject were synthetic."


def notices(saved: SavedSession) -> Iterator[str]:
    exam = saved.visit.exam
    if saved.visit.simulated:
        yield SIMULATED
    if exam and exam.steps_left:
        yield f"The examination was stopped with {counted(exam.steps_left, 'step')} to go."
    if exam:
        yield from _events(exam)
    # An examination's results are of all its series, and another session's of the last.
    filed = saved.parts if exam else saved.parts[-1:]
    if not filed:
        yield "This session holds no trials, so there are no results."
    elif not any(part.series.conditions for part in filed):
        yield "Every marker came only once, so there are no averages."
    elif not any(part.averages for part in filed):
        yield "No trial was accepted, so there are no averages. The reasons are under Trials, in report.html."
    if not saved.complete:
        yield "The session was cut short, or is still running. This is what it had saved."
    if exam and len(saved.parts) > 1:
        yield "The averages were started afresh during the examination. The steps before that still count."
    elif len(saved.parts) > 1:
        yield "The averages were reset. These results are from after that; earlier ones end report.html."
    if not exam and saved.parts and saved.status and saved.status.series > saved.parts[-1].series.number:
        yield "These results were cleared by a reset, and no trial came after it."
    if losses := saved.losses():
        yield f"The signal was lost {'once' if losses == 1 else counted(losses, 'time')}."
    if warnings := saved.warnings():
        yield f"The service raised {counted(len(warnings), 'warning')}, listed in report.html."


def _events(exam: Exam) -> Iterator[str]:
    """Interruptions; and what befell a steady state's steps, which have no rows to say so."""
    for each in exam.interruptions:
        when, title = "during" if each.during else "before", stimulus_title(each.pattern, exam)
        where = f"{when} {eye_title(each.eye)}, {title}"
        yield f"The examination was interrupted {where}, and resumed on {each.resumed:%Y-%m-%d at %H:%M}."
    for step in exam.filed():
        if exam.patterns[step.pattern].block_cycles and step.state != "waiting":
            left_out = (
                ("Unfinished" if exam.sweeps else "Unfinished, and left out of the limit")
                if step.state in ("unfinished", "running")
                else ""
            )
            if text := wording.sentences(left_out, history(step, exam)):
                yield f"{eye_title(step.eye)}, {stimulus_title(step.pattern, exam)}: {text}"
