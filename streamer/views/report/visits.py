"""Several visits side by side, and the change from the first to each later one."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from streamer.errors import UserError, listing
from streamer.messages import Finding
from streamer.results.judge import is_clear
from streamer.results.visits import change_since, unlike
from streamer.session.saved import SavedSession, read_session
from streamer.session.sheet import Row
from streamer.session.titles import eye_title, stimulus_title
from streamer.views import wording
from streamer.views.charts import waveforms
from streamer.views.report import first_page, page
from streamer.views.report.first_page import CORRECTED_NOTE, Sheet
from streamer.views.rows import Statement
from streamer.visible import visible

_MOST_VISITS_ACROSS = 4
_NOISE_NOTE = "An interval covers the noise of the recordings, and not how a person varies from day to day."

# By the name of a table's row and then by the visit's place: what is shown, and the finding behind it.
Rows = dict[str, dict[int, tuple[Statement, Finding | None]]]


def read_visits(folders: Sequence[Path]) -> list[SavedSession]:
    """Oldest first."""
    visits = [read_session(folder) for folder in dict.fromkeys(folder.resolve() for folder in folders)]
    if len(visits) < 2:
        raise UserError("That is the same folder twice. Visits are compared from different folders.")
    return sorted(visits, key=lambda saved: saved.visit.started)


def render(visits: list[SavedSession], title: str | None) -> str:
    titles, subjects = _titles(visits), list(dict.fromkeys(saved.visit.subject for saved in visits))
    notices = [
        f"{name} was cut short." for name, saved in zip(titles, visits, strict=True) if not saved.complete
    ]
    if any(saved.visit.simulated for saved in visits):
        notices.insert(0, page.SIMULATED)
    if len(subjects) > 1:
        notices.insert(
            0, f"These visits are not all of one subject: {listing(s or 'no code' for s in subjects)}."
        )
    traces: dict[str, dict[str, Row | None]] = {}
    tables: dict[str, Rows] = {
        name: {} for name in ("latency", "amplitude", "latency_difference", "spatial_limit", "facts")
    }
    for place, saved in enumerate(visits):
        exam = saved.visit.exam
        for row in saved.rows:
            parts = eye_title(row.eye), stimulus_title(row.stimulus, exam), visible(row.peak_name)
            name = ", ".join(filter(None, parts))
            tables["latency"].setdefault(name, {})[place] = (
                first_page.filed(row, exam, sizes=False),
                row.latency,
            )
            if size := row.amplitude:
                tables["amplitude"].setdefault(name, {})[place] = _entry(size), size
            traces.setdefault(name, dict.fromkeys(titles))[titles[place]] = row
        for found in saved.findings:
            if found.measure == "spatial_limit":
                name = eye_title(found.eye or "all")
            elif (
                found.measure == "latency_difference"
                and found.eye != found.other_eye
                and found.value is not None
            ):
                stimulus = stimulus_title(found.stimulus or "", exam)
                name = f"{stimulus}, {visible(found.peak or '')}: {wording.pair(found)}"
            else:
                continue
            tables[found.measure].setdefault(name, {})[place] = _entry(found), found
        for heading, text in first_page.facts(saved, departures=False):
            tables["facts"].setdefault(heading, {})[place] = Statement("", False, [text], []), None
    headings = (
        "Latency at each visit",
        "Amplitude at each visit",
        "Between the eyes",
        "Spatial-frequency limit",
        "The visits",
    )
    grids = [
        _grid(heading, titles, rows, visits) for heading, rows in zip(headings, tables.values(), strict=True)
    ]
    grids[0].notes.append(_NOISE_NOTE)
    if any(found.corrected for saved in visits for found in saved.findings):
        grids[0].notes.append(CORRECTED_NOTE)
    return page.template("visits.html.jinja").render(
        title=visible(title) if title else None,
        subject=visible(", ".join(filter(None, subjects))),
        notices=list(map(visible, notices)),
        grids=[part for grid in grids if grid.rows for part in _narrowed(grid)],
        drawings=page.halves([waveforms.rows_chart(name, rows, None) for name, rows in traces.items()]),
    )


def _entry(found: Finding) -> Statement:
    said = Statement(wording.figure(found), False, [], [])
    said.add(wording.judgement(found), flagged=wording.is_notable(found))
    return said


def _titles(visits: list[SavedSession]) -> list[str]:
    """With the time of day where a day has several."""
    times = [saved.visit.started for saved in visits]
    days = [time.date() for time in times]
    return [
        f"Visit {number}, " + time.strftime("%Y-%m-%d %H:%M" if days.count(time.date()) > 1 else "%Y-%m-%d")
        for number, time in enumerate(times, 1)
    ]


def _grid(heading: str, titles: list[str], rows: Rows, visits: list[SavedSession]) -> Sheet:
    """Each visit after the first that measured a row gets the change since then."""
    grid = Sheet(heading, titles, [], [])
    for name, shown_at in rows.items():
        measured = [
            (place, found) for place, (_, found) in shown_at.items() if found and found.value is not None
        ]
        for place, found in measured[1:]:
            (first_place, first), shown = measured[0], shown_at[place][0]
            ours, theirs = visits[place].visit.setup, visits[first_place].visit.setup
            if reason := unlike(found, ours, first, theirs):
                shown.flags.append(f"{reason}: no change can be given")
                continue
            change, later_ms = change_since(found, ours, first, theirs)
            if later_ms:
                shown.lines.append(
                    f"The change allows for {abs(later_ms):g} ms from the screen's corner to its centre"
                )
            text = f"Change since visit {first_place + 1}: {wording.figure(change, signed=True)}"
            shown.add(text, flagged=is_clear(change))
        grid.rows.append(
            (name, [shown_at[place][0] if place in shown_at else None for place in range(len(titles))])
        )
    return grid


def _narrowed(grid: Sheet) -> Iterator[Sheet]:
    """As several tables, each of which fits the page."""
    for start in range(0, len(grid.header), _MOST_VISITS_ACROSS):
        span = slice(start, start + _MOST_VISITS_ACROSS)
        yield Sheet(
            grid.title,
            grid.header[span],
            [(name, shown_at[span]) for name, shown_at in grid.rows],
            grid.notes,
        )
