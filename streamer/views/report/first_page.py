"""The report's first page: one peak for each eye and stimulus, and what a reader needs to judge it."""

from dataclasses import dataclass

from streamer.errors import counted
from streamer.messages import Status
from streamer.results.limits import ENOUGH_PEOPLE
from streamer.session.saved import SavedSession
from streamer.session.sheet import Row
from streamer.session.titles import eye_title, stimulus_title, varied
from streamer.session.visit import Exam
from streamer.views import wording
from streamer.views.charts import hemispheres, waveforms
from streamer.views.charts.chart import Chart
from streamer.views.charts.levels import level_chart
from streamer.views.report import methods, stimulus
from streamer.views.rows import Statement, history, statement
from streamer.views.wording import CORRECTED
from streamer.visible import visible

CORRECTED_NOTE = f"{CORRECTED} The operator moved this peak by hand, so it has no interval."
_MOST_EYES, _MOST_CHARTS, _MOST_HEMISPHERE_ROWS = 4, 8, 4


@dataclass
class Sheet:
    title: str
    header: list[str]
    rows: list[tuple[str, list[Statement | None]]]
    notes: list[str]


def filed(row: Row, exam: Exam | None, *, named: bool = False, sizes: bool = True) -> Statement:
    """With what the operator did to its step."""
    said = statement(row, named=named, sizes=sizes)
    if row.response and (text := history(row.step, exam)):
        said.lines.append(text)
    return said


def grid(rows: list[Row], exam: Exam | None) -> Sheet | None:
    """Stimuli down and eyes across. Too many labels for that, or two for one eye, go down as well."""
    if not rows:
        return None
    eyes, stimuli = list(dict.fromkeys(c.eye for c in rows)), list(dict.fromkeys(c.stimulus for c in rows))
    has_curves = any(row.half_level for row in rows) and all(row.half_level or not row.trials for row in rows)
    name, found = visible(rows[0].peak_name), {(c.eye, c.stimulus): filed(c, exam) for c in rows}
    table: list[tuple[str, list[Statement | None]]]
    if len(eyes) > _MOST_EYES or len(found) < len(rows):
        header, table = (
            [""],
            [(visible(c.condition.name if c.condition else c.eye), [filed(c, exam)]) for c in rows],
        )
    else:
        header = [eye_title(eye) for eye in eyes]
        table = [(stimulus_title(each, exam), [found.get((eye, each)) for eye in eyes]) for each in stimuli]
    channel = next((f" on {visible(row.latency.channel)}" for row in rows if row.latency), "")
    notes = [f"Each is from the average of all its accepted trials{channel}."]
    if has_curves:
        name, level = "Half level", "A level is a Michelson contrast. " if exam else ""
        notes = [
            f"{level}The half level gives half of the largest response, and the threshold level a tenth."
        ]
    if any(row.step and row.step.corrections for row in rows):
        notes.append(CORRECTED_NOTE)
    return Sheet(f"{name} by {varied(exam)}" if exam else name, header, table, notes)


def row_title(row: Row, exam: Exam | None) -> str:
    return ", ".join(filter(None, (eye_title(row.eye), stimulus_title(row.stimulus, exam))))


def charts(rows: list[Row], exam: Exam | None) -> list[Chart]:
    """In the table's order, on one scale."""
    order = list(dict.fromkeys(row.stimulus for row in rows))
    made = []
    for row in sorted(rows, key=lambda row: order.index(row.stimulus)):
        made.append(chart := level_chart(row.condition) or waveforms.row_chart(row))
        chart.title = row_title(row, exam)
    waveforms.share_scale([chart for chart in made if not chart.log_x])
    return made if any(chart.y_range for chart in made) and len(made) <= _MOST_CHARTS else []


def hemisphere_charts(rows: list[Row], exam: Exam | None) -> list[tuple[list[Chart], Chart]]:
    """In place of those, where asked for. For each stimulus: three charts an eye, and left minus right."""
    shown, made = list(filter(hemispheres.has_hemispheres, rows)), []
    for seen in dict.fromkeys(row.stimulus for row in shown):
        eyes = {eye_title(row.eye): row for row in shown if row.stimulus == seen}
        sides = []
        for name, row in eyes.items():
            for chart in hemispheres.side_by_side(row):
                chart.title = ", ".join(filter(None, (name, chart.title)))
                sides.append(chart)
        overlaid = hemispheres.left_minus_right(eyes)
        overlaid.title = stimulus_title(seen, exam)
        made.append((sides, overlaid))
    waveforms.share_scale([chart for sides, overlaid in made for chart in (*sides, overlaid)])
    return made if len(shown) <= _MOST_HEMISPHERE_ROWS else []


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
        entries["Sweeps"] = _sweeps(saved, exam)
        text = "; ".join(stimulus.departures(exam, settings, saved.visit.setup.delay_measured)) or "none"
        entries["Departures from usual practice"] = text[0].upper() + text[1:]
    return [(heading, visible(f"{text}.")) for heading, text in entries.items() if text]


def _set_up(status: Status | None) -> str:
    """The polarity, and the electrodes that had a lasting fault."""
    if status is None:
        return ""
    warnings = zip(status.warning_codes, status.warnings, strict=True)
    texts = [text.rstrip(".") for code, text in warnings if code in ("reversed", "electrodes")]
    return ". ".join([wording.polarity(status.polarity), *texts])


def _sweeps(saved: SavedSession, exam: Exam) -> str:
    """Of the finished steps, with every run and every attempt counted."""
    done = [row.step for row in saved.rows if row.step and row.step.state == "done" and not row.half_level]
    conditions = {attempt.condition for step in done for attempt in exam.attempts(step)}
    trials = sum(average.k for average in saved.averages() if average.condition in conditions)
    return (
        f"{trials} in {counted(len(done), 'step')}; {wording.step_saving(trials, len(done))}" if done else ""
    )


def _limits(saved: SavedSession) -> str:
    limits, exam = saved.visit.limits, saved.visit.exam
    if limits.title is None:
        given = limits.latency_ms or limits.condition_ms or limits.difference_ms is not None
        return "As given for this session" if given else "None were given" if exam else ""
    if warning := limits.warning(saved.channel):
        if any(each.difference_ms for each in limits.entries):
            return f"{warning} Only the difference between the eyes is judged"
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
