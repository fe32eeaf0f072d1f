"""The report's first page: one peak for each eye and stimulus, and what a reader needs to judge it."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamer.errors import counted
from streamer.findings.limits import ENOUGH_PEOPLE
from streamer.messages import Finding
from streamer.session.visit import Exam
from streamer.views import wording
from streamer.views.cells import Cell, eye_title, stimulus_title, varied
from streamer.views.charts import hemispheres, waveforms
from streamer.views.charts.chart import Chart
from streamer.views.report import methods, stimulus
from streamer.views.report.results import SavedSession
from streamer.views.wording import CORRECTED, decimal, visible

CORRECTED_NOTE = f"{CORRECTED} The operator moved this peak by hand, so it has no interval."
_MOST_EYES, _MOST_CHARTS, _MOST_HEMISPHERE_ROWS = 4, 8, 4


@dataclass
class Entry:
    """A cell of the table: a latency in bold or why there is none, lines beneath it, and flags."""

    headline: str
    measured: bool
    lines: list[str]
    flags: list[str]


@dataclass
class Grid:
    title: str
    header: list[str]
    rows: list[tuple[str, list[Entry | None]]]
    notes: list[str]


def entry(cell: Cell, findings: Sequence[Finding]) -> Entry:
    response, lines, flags = cell.response, [cell.certainty()], cell.flags()
    (flags if wording.is_notable(cell.latency) else lines).append(wording.judgement(cell.latency))
    if response:
        moved = response.corrections_ms
        lines[0] = "; ".join(filter(None, (lines[0], counted(cell.trials, "trial"))))
        for remark in cell.sizes(findings):
            (flags if remark.flagged else lines).append(remark.text)
        for name in [name for name in moved if name != cell.peak_name]:
            was = wording.time_of(automatic) if (automatic := response.automatic(name)) else "none"
            lines.append(f"{visible(name)} {decimal(moved[name])} ms {CORRECTED} (automatic: {was})")
        lines.append(cell.history)
    return Entry(cell.headline(), cell.is_measured, list(filter(None, lines)), flags)


def grid(cells: list[Cell], findings: Sequence[Finding], exam: Exam | None) -> Grid | None:
    """Stimuli down and eyes across. Too many labels for that go down as well."""
    if not cells:
        return None
    eyes, stimuli = (
        list(dict.fromkeys(names)) for names in zip(*((c.eye, c.stimulus) for c in cells), strict=True)
    )
    name, found = (
        visible(cells[0].peak_name),
        {(cell.eye, cell.stimulus): entry(cell, findings) for cell in cells},
    )
    rows: list[tuple[str, list[Entry | None]]]
    if len(eyes) > _MOST_EYES:
        header, rows = (
            [""],
            [(visible(f"{eye}/{stimulus}"), [each]) for (eye, stimulus), each in found.items()],
        )
    else:
        header = [eye_title(eye) for eye in eyes]
        rows = [(stimulus_title(each, exam), [found.get((eye, each)) for eye in eyes]) for each in stimuli]
    channel = next((f" on {visible(cell.latency.channel)}" for cell in cells if cell.latency), "")
    notes = [f"Each is from the average of all its accepted trials{channel}."]
    if any(cell.step and cell.step.corrections for cell in cells):
        notes.append(CORRECTED_NOTE)
    return Grid(f"{name} by {varied(exam)}" if exam else name, header, rows, notes)


def charts(cells: list[Cell], exam: Exam | None) -> list[Chart]:
    """In the table's order, on one scale."""
    order = list(dict.fromkeys(cell.stimulus for cell in cells))
    made = []
    for cell in sorted(cells, key=lambda cell: order.index(cell.stimulus)):
        made.append(chart := waveforms.cell_chart(cell))
        chart.title = ", ".join(filter(None, (eye_title(cell.eye), stimulus_title(cell.stimulus, exam))))
    waveforms.share_scale(made)
    return made if any(chart.y_range for chart in made) and len(made) <= _MOST_CHARTS else []


def hemisphere_charts(cells: list[Cell], exam: Exam | None) -> list[tuple[list[Chart], Chart]]:
    """In place of those, where asked for. For each stimulus: three charts an eye, and left minus right."""
    shown, made = list(filter(hemispheres.has_hemispheres, cells)), []
    for seen in dict.fromkeys(cell.stimulus for cell in shown):
        eyes = {eye_title(cell.eye): cell for cell in shown if cell.stimulus == seen}
        sides = []
        for name, cell in eyes.items():
            for chart in hemispheres.side_by_side(cell):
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
    entries = {"Limits": "" if settings.frequency else _limits(saved)}
    if exam:
        fixed = f"; runs of a fixed {exam.trials} trials" if exam.trials else ""
        recording = f"{methods.derivation(saved)}; {methods.filters(settings)}{fixed}"
        entries = {"Stimulus": stimulus.description(exam, settings), "Recording": recording} | entries
    if exam and departures:
        entries["Sweeps"] = _sweeps(saved, exam)
        text = "; ".join(stimulus.departures(exam, settings, saved.visit.setup.delay_measured)) or "none"
        entries["Departures from usual practice"] = text[0].upper() + text[1:]
    return [(heading, visible(f"{text}.")) for heading, text in entries.items() if text]


def _sweeps(saved: SavedSession, exam: Exam) -> str:
    """Of the finished steps, with every run and every attempt counted."""
    done = [cell.step for cell in saved.cells if cell.step and cell.step.state == "done"]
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
