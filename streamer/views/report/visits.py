"""Several visits side by side, and the change from the first to each later one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from streamer.errors import UserError, listing
from streamer.messages import Peak
from streamer.session.norms import delay_measured, recording
from streamer.session.visit import Visit, read_visit
from streamer.views import wording
from streamer.views.cells import Cell, Gap, between_eyes, eye_title, gap, gap_of_peaks, stimulus_title
from streamer.views.charts import waveforms
from streamer.views.report import first_page, page
from streamer.views.report.first_page import CORRECTED_NOTE, Entry, Grid
from streamer.views.report.results import Results, read_results
from streamer.views.report.spreadsheet import Cell as Value
from streamer.views.wording import visible

_MOST_VISITS_ACROSS = 4


@dataclass
class Past:
    """One folder."""

    folder: Path
    visit: Visit
    results: Results
    cells: dict[tuple[str, str, str], Cell]
    title: str = ""

    def unlike(self, other: "Past") -> str | None:
        """Why its latencies cannot be held against another visit's."""
        ours, theirs = self.results.manifest.settings, other.results.manifest.settings
        if delay_measured(ours) != delay_measured(theirs):
            return "The display's delay is allowed for in only one of the two"
        if not delay_measured(ours) and ours.rig != theirs.rig:
            return "Another rig, with no measured delay"
        differing = [key for key, value in recording(ours).items() if value != recording(theirs)[key]]
        return f"Recorded with another {' and '.join(differing)}" if differing else None


def read_visits(folders: Sequence[Path]) -> list[Past]:
    """Oldest first."""
    pasts = []
    for folder in dict.fromkeys(folder.resolve() for folder in folders):
        visit, results = read_visit(folder), read_results(folder)
        cells = {
            (cell.stimulus, cell.eye, cell.peak_name): cell for cell in first_page.filed_cells(results, visit)
        }
        pasts.append(Past(folder, visit, results, cells))
    if len(pasts) < 2:
        raise UserError("That is the same folder twice. Visits are compared from different folders.")
    pasts.sort(key=lambda past: past.visit.started)
    days = [past.visit.started.date() for past in pasts]
    for number, past in enumerate(pasts, 1):
        time = f" {past.visit.started:%H:%M}" * (days.count(past.visit.started.date()) > 1)
        past.title = f"Visit {number}, {past.visit.started:%Y-%m-%d}{time}"
    return pasts


def render(pasts: list[Past], title: str | None) -> str:
    subjects = list(dict.fromkeys(past.visit.subject for past in pasts))
    notices = [f"These visits are not all of one subject: {listing(s or 'no code' for s in subjects)}."] * (
        len(subjects) > 1
    )
    notices += [page.SIMULATED] * any(past.visit.exam and past.visit.exam.simulated for past in pasts)
    notices += [f"{past.title} was cut short." for past in pasts if not past.results.complete]
    charts = []
    for key, name in _row_names(pasts).items():
        drawn = {past.title: past.cells.get(key) or Cell("", "", None) for past in pasts}
        charts.append(chart := waveforms.cells_chart(drawn, None))
        chart.title = name
    grids = [_latencies(pasts), _between_eyes(pasts), _descriptions(pasts)]
    return page.template("visits.html.jinja").render(
        title=visible(title) if title else None,
        subject=visible(", ".join(filter(None, subjects))),
        notices=list(map(visible, notices)),
        grids=[part for grid in grids if grid.rows for part in _narrowed(grid)],
        drawings=page.halves(charts),
    )


def result_rows(pasts: list[Past]) -> Iterator[Sequence[Value]]:
    for past in pasts:
        yield from first_page.result_rows(list(past.cells.values()), past.visit)


def _row_names(pasts: list[Past]) -> dict[tuple[str, str, str], str]:
    names: dict[tuple[str, str, str], str] = {}
    for past in pasts:
        for key, cell in past.cells.items():
            parts = (
                eye_title(cell.eye),
                stimulus_title(cell.stimulus, past.visit.exam),
                visible(cell.peak_name),
            )
            names.setdefault(key, ", ".join(filter(None, parts)))
    return names


def _latencies(pasts: list[Past]) -> Grid:
    grid = Grid("Latency at each visit", [past.title for past in pasts], [], [])
    for key, name in _row_names(pasts).items():
        entries = [first_page.entry(past.cells[key]) if key in past.cells else None for past in pasts]
        measured = [(past, each) for past, each in zip(pasts, entries, strict=True) if each and each.measured]
        for past, each in measured[1:]:
            first = measured[0][0]
            if reason := past.unlike(first):
                each.flags.append(f"{reason}: no change can be given")
            else:
                _add_change(each, gap(past.cells[key], first.cells[key]), first)
        grid.rows.append((name, entries))
    grid.notes.append(
        "An interval covers the noise of the recordings, and not how a person varies from day to day."
    )
    grid.notes += [CORRECTED_NOTE] * any(
        cell.is_corrected() for past in pasts for cell in past.cells.values()
    )
    return grid


def _between_eyes(pasts: list[Past]) -> Grid:
    """The display's delay cancels here, so any two rigs can be compared."""
    rows: dict[str, list[Entry | None]] = {}
    firsts: dict[str, tuple[Past, Gap]] = {}
    for place, past in enumerate(pasts):
        for one, other, found in between_eyes(list(past.cells.values())):
            if found is None:
                continue
            name = f"{stimulus_title(one.stimulus, past.visit.exam)}, {visible(one.peak_name)}: "
            name += f"{visible(one.eye)} minus {visible(other.eye)}"
            each = Entry(
                found.in_words(), False, list(filter(None, [wording.standing(found.standing, "limit")])), []
            )
            first, earlier = firsts.setdefault(name, (past, found))
            if first is not past:
                change = gap_of_peaks(*(Peak(g.difference_ms, 0, g.interval_ms) for g in (found, earlier)))
                change.corrected, change.doubted = (
                    found.corrected or earlier.corrected,
                    found.doubted or earlier.doubted,
                )
                _add_change(each, change, first)
            rows.setdefault(name, [None] * len(pasts))[place] = each
    return Grid("Between the eyes", [past.title for past in pasts], list(rows.items()), [])


def _descriptions(pasts: list[Past]) -> Grid:
    """How each visit was made, and for a steady state its result."""
    rows: dict[str, list[Entry | None]] = {}
    for place, past in enumerate(pasts):
        status = past.results.status
        found = [
            (f"Spatial-frequency limit, {eye_title(each.label or 'all')}", wording.spatial_limit(each))
            for each in (status.spatial_limits if status else [])
        ]
        for heading, text in [*found, *first_page.facts(past.results, past.visit)[:3]]:
            rows.setdefault(heading, [None] * len(pasts))[place] = Entry("", False, [text], [])
    return Grid("The visits", [past.title for past in pasts], list(rows.items()), [])


def _add_change(each: Entry, change: Gap | None, first: Past) -> None:
    if change:
        clear = change.interval_ms and not change.interval_ms[0] <= 0 <= change.interval_ms[1]
        (each.flags if clear else each.lines).append(
            f"Change since {first.title.partition(',')[0].lower()}: {change.in_words()}"
        )


def _narrowed(grid: Grid) -> Iterator[Grid]:
    """As several tables, each of which fits the page."""
    for start in range(0, len(grid.header), _MOST_VISITS_ACROSS):
        span = slice(start, start + _MOST_VISITS_ACROSS)
        yield Grid(grid.title, grid.header[span], [(name, row[span]) for name, row in grid.rows], grid.notes)
