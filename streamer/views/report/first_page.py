"""The report's first page as plain data. report.html and report.pdf each lay it out."""

from collections.abc import Iterator
from datetime import datetime

import msgspec

from streamer.errors import UserError
from streamer.session.other_visits import earlier_visits
from streamer.session.saved import SavedSession, read_session
from streamer.session.sheet import Row
from streamer.session.titles import eye_title, short_title
from streamer.session.visit import Exam
from streamer.views.charts import course, hemispheres, spatial, waveforms
from streamer.views.charts.chart import Chart
from streamer.views.charts.levels import level_chart
from streamer.views.report.facts import facts
from streamer.views.report.notices import notices
from streamer.views.results_table.build import results_table
from streamer.views.results_table.changes import add_changes
from streamer.views.results_table.description import ResultsTable
from streamer.visible import visible

# The text's width is what fits on both A4 and Letter.
WIDTH_MM, GAP_MM = 182.0, 4.0
# Of a chart, by the number of rows.
_HEIGHTS_MM = 58.0, 38.0, 30.0, 26.0
_MOST_ALARMS, _MOST_VISITS_NAMED = 3, 4


class FirstPage(msgspec.Struct):
    """`charts` are rows of one or two, each `chart_height_mm` tall."""

    heading: str
    title: str
    subject: str
    recorded: str
    notices: list[str]
    table: ResultsTable
    charts: list[list[Chart]]
    chart_height_mm: float
    facts: list[tuple[str, str]]


def describe(saved: SavedSession, title: str | None, *, finds_visits: bool) -> FirstPage:
    visit, manifest, table = saved.visit, saved.manifest, table_of(saved)
    verb = "Recorded" if manifest.source == "lsl" or manifest.origin.recorded else "Analysed"
    recorded = (
        f"{verb} {visit.started:%Y-%m-%d %H:%M %Z}".strip(),
        f"protocol {visit.exam.protocol}" if visit.exam else "",
        f"rig {visit.setup.rig}" if visit.setup.rig else "",
        f"session {manifest.session}",
    )
    kind = "Steady-state visual" if manifest.settings.frequency else "Visual"
    age = "" if visit.age is None else f"age {visit.age:g}"
    charts = [row for row in _charts(saved) if any(chart.x_range for chart in row)]
    charts = charts if len(charts) <= len(_HEIGHTS_MM) else []
    return FirstPage(
        heading=f"{kind} evoked potential report",
        title=visible(title or ""),
        subject=visible(", ".join(filter(None, (visit.subject, age, visit.sex)))),
        recorded=visible(" · ".join(filter(None, recorded))),
        notices=list(notices(saved)),
        table=table,
        charts=charts,
        chart_height_mm=_HEIGHTS_MM[len(charts) - 1],
        facts=facts(saved) + (_compare(saved, table) if finds_visits else []),
    )


def width_mm(row: list[Chart]) -> float:
    """Of each chart in it."""
    return (WIDTH_MM - GAP_MM * (len(row) - 1)) / len(row)


def table_of(saved: SavedSession) -> ResultsTable:
    series = saved.parts[-1].series if saved.parts else None
    return results_table(saved.rows, saved.findings, saved.visit.exam, series, _alarms(saved))


def row_title(row: Row, exam: Exam | None) -> str:
    return ", ".join(filter(None, (eye_title(row.eye), short_title(row.stimulus, exam))))


def _alarms(saved: SavedSession) -> list[str]:
    """The latest changes of the responses that are filed, with the time of day at which each was found."""
    names = {row.condition.name: row_title(row, saved.visit.exam) for row in saved.rows if row.condition}
    texts = []
    for part in saved.parts if saved.visit.exam else saved.parts[-1:]:
        for change in [each for each in part.changes.values() if each.condition in names]:
            time = saved.time_of(part, change.condition, change.found_at_trial)
            when = f"{time:%H:%M:%S}" if time else f"trial {change.found_at_trial}"
            when = f"At {when}" if change.amplitude is None else f"Alarm at {when}"
            whose = f" ({names[change.condition]})" if len(names) > 1 else ""
            texts.append(f"{when}{whose}: {change.detail[:1].lower()}{change.detail[1:].rstrip('.')}")
    earlier = ["report.html lists the earlier changes"] if texts[_MOST_ALARMS:] else []
    return texts[-_MOST_ALARMS:] + earlier


def _compare(saved: SavedSession, table: ResultsTable) -> list[tuple[str, str]]:
    """Add the changes since the last visit with this protocol, and give the fact that names the visits."""
    exam = saved.visit.exam
    own = saved.visit
    visits = earlier_visits(saved.folder, own.subject, own.started, simulated=own.simulated) if exam else {}

    def date_of(time: datetime) -> str:
        return f"{time:%H:%M}" if time.date() == saved.visit.started.date() else f"{time:%Y-%m-%d}"

    names = [f"{each.started:%Y-%m-%d} ({each.exam.protocol})" for each in visits.values() if each.exam]
    names = ["…"] * (len(names) > _MOST_VISITS_NAMED) + names[-_MOST_VISITS_NAMED:]
    for folder, visit in reversed(visits.items()):
        if exam and visit.exam and visit.exam.protocol == exam.protocol:
            try:
                earlier = table_of(read_session(folder))
            except UserError:
                names.append(f"that of {date_of(visit.started)} cannot be read")
                continue
            # One that was given up before it had a result is passed over.
            if any(each.is_measured or each.standing == "absent" for each in earlier.results()):
                add_changes(table, saved.visit.setup, earlier, visit.setup, f"Since {date_of(visit.started)}")
                break
    return [("Earlier visits", visible(f"{'; '.join(names)}."))] if names else []


def _charts(saved: SavedSession) -> Iterator[list[Chart]]:
    """What answers the protocol's question comes first. Then come the table's sections, eye beside eye."""
    exam, status = saved.visit.exam, saved.parts[-1].series.status if saved.parts else None
    if curve := spatial.spatial_chart(status):
        yield [curve]
    stimuli: dict[str, list[Row]] = {}
    for row in saved.rows:
        stimuli.setdefault(row.stimulus, []).append(row)
    own = [[_row_chart(row, exam) for row in rows] for rows in stimuli.values()]
    waveforms.share_scale([chart for charts in own for chart in charts if not chart.log_x])
    sides = []
    for stimulus, rows in stimuli.items():
        is_whole_field = not (exam and exam.patterns[stimulus].half_field)
        eyes = {eye_title(row.eye): row for row in rows if hemispheres.has_hemispheres(row)}
        if is_whole_field and len(eyes) > 1:
            sides.append(hemispheres.left_minus_right(eyes))
            sides[-1].title += f", {short_title(stimulus, exam)}"
    yield from _abreast(sides)
    for condition in [row.condition for row in saved.rows if row.condition and not exam]:
        if condition.changes and condition.trends.latest:
            trends = list(course.trend_charts(condition))
            trends[0].title += f": {visible(condition.title)}"
            yield trends
    yield from _abreast([chart for charts in own for chart in charts])


def _abreast(charts: list[Chart]) -> list[list[Chart]]:
    return [charts[start : start + 2] for start in range(0, len(charts), 2)]


def _row_chart(row: Row, exam: Exam | None) -> Chart:
    chart = level_chart(row.condition) or waveforms.row_chart(row)
    if hemispheres.has_hemispheres(row) and not chart.log_x:
        hemispheres.add_sides(chart, row)
    if row.average is None and not (row.condition and row.condition.counts.rejected):
        chart.caption = "Not recorded"
    chart.title = row_title(row, exam)
    return chart
