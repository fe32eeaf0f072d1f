"""What an examination's eyes, stimuli and steps are called, for the subject, the operator and the report."""

from streamer.session.visit import Exam, Step
from streamer.visible import visible

# The last thing that an examination offers to start.
FINISH = "Finish"


def eye_title(eye: str) -> str:
    if eye.lower() == "both":
        return "Both eyes"
    return f"{eye.capitalize()} eye" if eye.lower() in ("left", "right") else visible(eye)


def stimulus_title(name: str, exam: Exam | None) -> str:
    if exam is None or name not in exam.patterns:
        return visible(name)
    pattern = exam.patterns[name]
    if pattern.kind == "flash":
        return "flash"
    if pattern.is_sweep:
        return "sweep"
    checks = f"{pattern.wanted_deg:g}° checks"
    return f"{checks} in the {pattern.half_field} half field" if pattern.half_field else checks


def short_title(name: str, exam: Exam | None) -> str:
    """A half field goes by its side, and by its checks only where there are several sizes."""
    if exam is None or name not in exam.patterns or not (pattern := exam.patterns[name]).half_field:
        return stimulus_title(name, exam)
    is_only_size = all(each.wanted_deg == pattern.wanted_deg for each in exam.patterns.values())
    return f"{pattern.half_field} half field" + ("" if is_only_size else f", {pattern.wanted_deg:g}° checks")


def step_title(step: Step, exam: Exam) -> str:
    return f"{eye_title(step.eye)}, {stimulus_title(step.pattern, exam)}{step.label.removeprefix(step.eye)}"
