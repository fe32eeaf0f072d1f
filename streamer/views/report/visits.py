"""Several visits side by side, and the change from the first to each later one."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from streamer.errors import UserError, listing
from streamer.session.other_visits import distinct_visits
from streamer.session.saved import SavedSession, read_session
from streamer.session.sheet import Row
from streamer.views.charts import waveforms
from streamer.views.report import facts, first_page, page
from streamer.views.report.notices import SIMULATED
from streamer.views.results_table import changes
from streamer.views.results_table.description import MeasureRow, Result, ResultsTable, Section
from streamer.views.table import Table
from streamer.visible import visible

_MOST_VISITS_ACROSS = 4


def read_visits(folders: Sequence[Path]) -> list[SavedSession]:
    """Oldest first."""
    visits = [read_session(folder) for folder in distinct_visits(folders)]
    if len(visits) < 2:
        raise UserError("That is one visit: the same folder twice, or a session and its own re-analysis.")
    return sorted(visits, key=lambda saved: saved.visit.started)


def render(visits: list[SavedSession], title: str | None, folders: Sequence[Path]) -> str:
    """`folders` are all that were named."""
    titles, subjects = _titles(visits), list(dict.fromkeys(saved.visit.subject for saved in visits))
    notices = [
        f"{name} was cut short." for name, saved in zip(titles, visits, strict=True) if not saved.complete
    ]
    if any(saved.visit.simulated for saved in visits):
        notices.insert(0, SIMULATED)
    if len(subjects) > 1:
        notices.insert(
            0, f"These visits are not all of one subject: {listing(s or 'no code' for s in subjects)}."
        )
    if again := sorted({each.resolve() for each in folders} - {saved.folder for saved in visits}):
        notices.append(f"Left out, as another analysis of a visit: {listing(each.name for each in again)}.")
    traces: dict[str, dict[str, Row | None]] = {}
    for name, saved in zip(titles, visits, strict=True):
        for row in saved.rows:
            what = ", ".join(
                filter(None, (first_page.row_title(row, saved.visit.exam), visible(row.peak_name)))
            )
            traces.setdefault(what, dict.fromkeys(titles))[name] = row
    spans = [slice(at, at + _MOST_VISITS_ACROSS) for at in range(0, len(visits), _MOST_VISITS_ACROSS)]
    sections = list(_sections(visits))
    return page.template("visits.html.jinja").render(
        title=visible(title) if title else None,
        subject=visible(", ".join(filter(None, subjects))),
        notices=list(map(visible, notices)),
        results=[_narrowed(titles, sections, span) for span in spans if sections],
        facts=[_facts(titles[span], visits[span]) for span in spans],
        drawings=page.halves([waveforms.rows_chart(name, rows, None) for name, rows in traces.items()]),
    )


def _titles(visits: list[SavedSession]) -> list[str]:
    """With the time of day where a day has several."""
    times = [saved.visit.started for saved in visits]
    days = [time.date() for time in times]
    return [
        f"Visit {number}, " + time.strftime("%Y-%m-%d %H:%M" if days.count(time.date()) > 1 else "%Y-%m-%d")
        for number, time in enumerate(times, 1)
    ]


def _sections(visits: list[SavedSession]) -> Iterator[Section]:
    """One for each eye and stimulus. Each visit after the first that measured a row has the change."""
    found: dict[str, dict[str, MeasureRow]] = {}
    for place, saved in enumerate(visits):
        for key, result, limits in changes.keyed(first_page.table_of(saved)):
            rows = found.setdefault(", ".join(filter(None, (key.column, key.section))), {})
            row = rows.setdefault(key.row, MeasureRow("", key.row, [None] * len(visits)))
            row.results[place] = result
            row.limits = " / ".join(dict.fromkeys(filter(None, (*row.limits.split(" / "), limits))))
    for title, rows in found.items():
        yield Section(title, [each for row in rows.values() for each in (row, *_change_row(row, visits))])


def _change_row(row: MeasureRow, visits: list[SavedSession]) -> Iterator[MeasureRow]:
    measured = [(place, each) for place, each in enumerate(row.results) if each and each.is_measured]
    if measured[1:]:
        (first, before), results = measured[0], list[Result | None]([None] * len(visits))
        for place, now in measured[1:]:
            results[place] = changes.change_of(
                now, visits[place].visit.setup, before, visits[first].visit.setup
            )
        yield MeasureRow(changes.CHANGE, f"Since visit {first + 1}", results)


def _narrowed(titles: list[str], sections: list[Section], span: slice) -> ResultsTable:
    """The visits that fit across a page."""
    own = [
        Section(each.title, [MeasureRow(r.measure, r.name, r.results[span], r.limits) for r in each.rows])
        for each in sections
    ]
    table = ResultsTable(titles[span], own, caption=f"The small figures are 95% intervals. {changes.CAPTION}")
    table.number_notes()
    return table


def _facts(titles: list[str], visits: list[SavedSession]) -> Table:
    own = [dict(facts.facts(saved, departures=False)) for saved in visits]
    headings = dict.fromkeys(heading for each in own for heading in each)
    rows = [[heading, *(each.get(heading, "") for each in own)] for heading in headings]
    return Table("The visits", ["", *titles], "t" * (len(titles) + 1), rows)
