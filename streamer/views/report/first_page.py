"""The report's first page: one peak for each eye and stimulus, and what a reader needs to judge it."""

from dataclasses import dataclass

from streamer.errors import counted
from streamer.findings.limits import ENOUGH_PEOPLE
from streamer.session.visit import Exam
from streamer.views import wording
from streamer.views.cells import Cell, eye_title, stimulus_title, varied
from streamer.views.charts import waveforms
from streamer.views.charts.chart import Chart
from streamer.views.report import methods, stimulus
from streamer.views.report.results import SavedSession
from streamer.views.wording import CORRECTED, decimal, visible

CORRECTED_NOTE = f"{CORRECTED} The operator moved this peak by hand, so it has no interval."
_MOST_EYES, _MOST_CHARTS = 4, 8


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


def entry(cell: Cell) -> Entry:
    response, lines, flags = cell.response, [cell.certainty()], cell.flags()
    if response:
        size, moved = "", response.corrections_ms
        if (size_uv := response.n75_p100_uv()) is not None:
            size = f"N75–P100 {decimal(size_uv)} µV"
            size += f" {CORRECTED}; " if response.is_corrected or "N75" in moved else "; "
        elif peak := response.peak():
            size = f"{decimal(peak.amplitude_uv)} µV from baseline; "
        lines.append(size + counted(cell.trials, "trial"))
        for name in [name for name in moved if name != cell.peak_name]:
            was = wording.time_of(automatic) if (automatic := response.automatic(name)) else "none"
            lines.append(f"{visible(name)} {decimal(moved[name])} ms {CORRECTED} (automatic: {was})")
        lines.append(cell.history)
    (flags if wording.is_notable(cell.latency) else lines).append(wording.judgement(cell.latency))
    return Entry(cell.headline(), cell.is_measured, list(filter(None, lines)), flags)


def grid(cells: list[Cell], exam: Exam | None) -> Grid | None:
    """Stimuli down and eyes across. Too many labels for that go down as well."""
    if not cells:
        return None
    eyes, stimuli = (
        list(dict.fromkeys(names)) for names in zip(*((c.eye, c.stimulus) for c in cells), strict=True)
    )
    name, found = visible(cells[0].peak_name), {(cell.eye, cell.stimulus): entry(cell) for cell in cells}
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
    """In the table's order, on one scale: on a scale of its own, noise would look as large as a response."""
    order = list(dict.fromkeys(cell.stimulus for cell in cells))
    made = []
    for cell in sorted(cells, key=lambda cell: order.index(cell.stimulus)):
        made.append(chart := waveforms.cell_chart(cell))
        chart.title = ", ".join(filter(None, (eye_title(cell.eye), stimulus_title(cell.stimulus, exam))))
    ranges = [chart.y_range for chart in made if chart.y_range]
    for chart in made:
        chart.y_range = chart.y_range and (min(low for low, _ in ranges), max(high for _, high in ranges))
    return made if ranges and len(made) <= _MOST_CHARTS else []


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
    lacking = (
        [name for name in exam.patterns if not limits.latency(name, exam.peak, saved.channel)] if exam else []
    )
    return limits.title + few + (f"; it has no latency limits for {', '.join(lacking)}" if lacking else "")
