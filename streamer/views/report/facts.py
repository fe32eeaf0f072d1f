"""What a reader needs to judge the results: the stimulus, the recording and the limits."""

from streamer.messages import Status
from streamer.results.limits import ENOUGH_PEOPLE
from streamer.session.saved import SavedSession
from streamer.views import wording
from streamer.views.report import methods, stimulus
from streamer.visible import visible


def facts(saved: SavedSession, *, departures: bool = True) -> list[tuple[str, str]]:
    """Headings with their text."""
    settings, exam = saved.manifest.settings, saved.visit.exam
    entries = {"Limits": "" if settings.frequency or settings.levels else _limits(saved)}
    if exam:
        fixed = f"; runs of a fixed {exam.trials} trials" if exam.trials else ""
        recording = f"{methods.derivation(saved)}; {methods.filters(settings)}{fixed}"
        entries = {"Stimulus": stimulus.description(exam, settings), "Recording": recording} | entries
    entries["Set-up"] = _set_up(saved.status)
    if exam and exam.screened:
        entries["Screening"] = "The operator confirmed that the subject was screened for photosensitivity"
    if exam and departures:
        text = "; ".join(stimulus.departures(exam, settings, saved.visit.setup.delay_measured))
        entries["Unlike usual practice"] = text[:1].upper() + text[1:]
    return [(heading, visible(f"{text}.")) for heading, text in entries.items() if text]


def _set_up(status: Status | None) -> str:
    """The polarity, and the electrodes that had a lasting fault."""
    if status is None:
        return ""
    warnings = zip(status.warning_codes, status.warnings, strict=True)
    texts = [text.rstrip(".") for code, text in warnings if code in ("reversed", "electrodes")]
    return ". ".join([wording.polarity(status.polarity), *texts])


def _limits(saved: SavedSession) -> str:
    limits, exam = saved.visit.limits, saved.visit.exam
    if limits.title is None:
        given = limits.latency_ms or limits.condition_ms or limits.difference_ms is not None
        return "As given for this session" if given else "None were given" if exam else ""
    if warning := limits.warning(saved.channel):
        return warning.rstrip(".")
    people = min((each.people for each in limits.entries if each.people), default=None)
    few = f"; provisional, from {people} people" if people and people < ENOUGH_PEOPLE else ""
    if limits.shift_ms:
        place = "corner" if limits.shift_ms > 0 else "centre"
        few += f"; moved by {limits.shift_ms:+g} ms, since this session counts from the screen's {place}"
    lacking = (
        [name for name in exam.patterns if not limits.latency(name, exam.peak, saved.channel)] if exam else []
    )
    return limits.title + few + (f"; it has no latency limits for {', '.join(lacking)}" if lacking else "")
