"""Puts report.html together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from streamer.amplifiers.labels import how_posterior, label_key
from streamer.errors import counted, unknown
from streamer.messages import Finding
from streamer.results.series import Series
from streamer.session.saved import SavedSeries, SavedSession
from streamer.session.titles import eye_title, stimulus_title
from streamer.session.visit import Exam
from streamer.views import steady_tables, wording
from streamer.views.charts import course, scalp, spatial, trends, waveforms
from streamer.views.charts.chart import LEGEND_STYLE, MOST_OVERLAID, Chart
from streamer.views.charts.levels import level_chart
from streamer.views.charts.steady import blocks_chart, harmonic_charts
from streamer.views.electrodes import electrodes_of
from streamer.views.report import first_page, methods, tables
from streamer.views.report.drawing import data_uri
from streamer.views.report.signing import Signing
from streamer.views.rows import history
from streamer.views.table import Table
from streamer.visible import visible

_HERE = Path(__file__).parent
# The text's width is what fits on both A4 and Letter.
_WIDE_MM, _NARROW_MM, _HEIGHT_MM = 110.0, 68.0, 46.0
_HALF_MM, _HALF_HEIGHT_MM = 89.0, 34.0
_QUARTER_MM, _QUARTER_HEIGHT_MM = 44.0, 16.0
_SCALP_HEIGHT_MM = 80.0
_MOST_DRAWN_UNASKED = 3
# More would not fit on the first page, and go among the details.
_MOST_DIFFERENCES_FIRST = 6
SIMULATED = "SIMULATED: the amplifier and the subject were synthetic."


@dataclass
class Drawing:
    chart: Chart
    uri: str | None


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([_HERE, LEGEND_STYLE.parent], encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def halves(charts: list[Chart]) -> list[Drawing]:
    """Charts to stand two abreast."""
    return [
        Drawing(chart, data_uri(chart, _HALF_MM, _HALF_HEIGHT_MM) if chart.x_range else None)
        for chart in charts
    ]


def _quarters(sides: list[Chart], overlaid: Chart) -> tuple[list[Drawing], Drawing]:
    """Rows of three small charts, and one beside them that is as tall as two rows."""
    for chart in sides:
        chart.x_label, chart.y_label, chart.caption, chart.legend, chart.notes = "", "", "", [], []
    overlaid.y_label = "µV"
    drawings = [Drawing(chart, data_uri(chart, _QUARTER_MM, _QUARTER_HEIGHT_MM)) for chart in sides]
    return drawings, Drawing(overlaid, data_uri(overlaid, _QUARTER_MM, 1.6 * _QUARTER_HEIGHT_MM))


def render(saved: SavedSession, title: str | None, channels: Sequence[str], signing: Signing | None) -> str:
    """The whole page, which refers to no other file."""
    part, visit, manifest = saved.parts[-1] if saved.parts else None, saved.visit, saved.manifest
    steady, exam = bool(manifest.settings.frequency), visit.exam
    head, tail = _tables(part, steady, saved.findings, exam) if part else ([], [])
    lateral = first_page.hemisphere_charts(saved.rows, exam)
    differences = tables.differences(saved.findings, exam, lateral_named=bool(manifest.settings.lateral))
    if len(differences.rows) > _MOST_DIFFERENCES_FIRST and not exam:
        head.append(differences)
        differences = tables.differences([], exam)
    curves = spatial.spatial_chart(part.series.status if part else None)
    if saved.status and saved.status.difference_wave:
        curves = waveforms.difference_chart(saved.status.difference_wave)
    setting = f" · protocol {exam.protocol}" if exam else ""
    setting += f" · rig {visit.setup.rig}" if visit.setup.rig else ""
    return template("report.html.jinja").render(
        title=visible(title) if title else None,
        steady=steady,
        manifest=manifest,
        started=visit.started.strftime("%Y-%m-%d %H:%M %Z").strip(),
        subject=visible(visit.subject or ""),
        age="" if visit.age is None else f", age {visit.age:g}",
        setting=visible(setting),
        operator=visible(signing.operator) if signing else "",
        notices=_notices(saved),
        grid=first_page.grid(saved.rows, exam),
        differences=differences,
        replicates=[] if lateral else halves(first_page.charts(saved.rows, exam)),
        hemispheres=[_quarters(*each) for each in lateral],
        facts=first_page.facts(saved),
        scalps=_scalps(saved),
        head=head,
        curves=curves and Drawing(curves, data_uri(curves, _WIDE_MM + _NARROW_MM, 1.3 * _HEIGHT_MM)),
        figures=_figures(part.series, _drawn(part.series, channels), steady) if part else [],
        tail=tail,
        warnings=[visible(text) for text in saved.warnings()],
        methods=methods.describe(saved, part),
        earlier=[(each.series.number, _earlier(each, steady)) for each in saved.parts[:-1]],
    )


def _notices(saved: SavedSession) -> list[str]:
    notices, exam = [SIMULATED] if saved.visit.simulated else [], saved.visit.exam
    if exam and exam.steps_left:
        notices.append(f"The examination was stopped with {counted(exam.steps_left, 'step')} to go.")
    notices += _events(exam) if exam else []
    if not saved.parts:
        notices.append("This session holds no trials, so there are no results.")
    elif not saved.parts[-1].series.conditions:
        notices.append("Every marker came only once, so there are no averages.")
    elif not saved.parts[-1].averages:
        notices.append("No trial was accepted, so there are no averages. The reasons are under Trials.")
    if not saved.complete:
        notices.append("The session was cut short, or is still running. This is what it had saved.")
    if len(saved.parts) > 1:
        notices.append(
            "The averages were reset. These results are from after that; earlier ones are at the end."
        )
    if saved.parts and saved.status and saved.status.series > saved.parts[-1].series.number:
        notices.append("These results were cleared by a reset, and no trial came after it.")
    if saved.losses:
        notices.append(
            f"The signal was lost {'once' if saved.losses == 1 else counted(saved.losses, 'time')}."
        )
    if warnings := saved.warnings():
        notices.append(f"The service raised {counted(len(warnings), 'warning')}, listed under Warnings.")
    return notices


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


def _tables(
    part: SavedSeries, steady: bool, findings: list[Finding], exam: Exam | None = None
) -> tuple[list[Table], list[Table]]:
    """Those before the traces, and those after."""
    if steady:
        head, tail = (
            [
                steady_tables.spatial_limits(findings, part.series.status),
                steady_tables.responses(part.series.status, part.averages.values()),
            ],
            [steady_tables.blocks(part)],
        )
    else:
        head = [tables.decisions(part, findings, exam), tables.peaks(part), tables.further_peaks(part)]
        tail = [tables.changes(part), tables.convergence(part)]
    return [table for table in head if table.rows], [t for t in (*tail, tables.counts(part)) if t.rows]


def _earlier(part: SavedSeries, steady: bool) -> list[Table]:
    head, tail = _tables(part, steady, part.findings)
    return head + tail[-1:]


def _drawn(series: Series, wanted: Sequence[str]) -> list[str]:
    """The channels whose traces are drawn."""
    if series.decide_channel is None:
        return []
    if not wanted:
        few = len(series.channels) <= _MOST_DRAWN_UNASKED
        return list(dict.fromkeys([series.decide_channel, *(series.channels if few else [])]))
    posterior = list(filter(how_posterior, series.channels))
    known = {label_key(name): [name] for name in series.channels} | {"all": series.channels}
    known |= {"posterior": posterior} if posterior else {}
    drawn: list[str] = []
    for name in wanted:
        found = [name] if name in series.channels else known.get(label_key(name))
        if found is None:
            raise unknown("analysed channel", name, series.channels)
        drawn += found
    return list(dict.fromkeys(drawn))


def _figures(series: Series, channels: list[str], steady: bool) -> list[list[Drawing]]:
    """Rows of two charts."""
    conditions = [condition for condition in series.conditions.values() if condition.average]
    rows: list[list[Drawing]] = []
    for channel in channels:
        index, place = series.channels.index(channel), f" on {visible(channel)}"
        averages = [
            (blocks_chart if steady else waveforms.average_chart)(each, channel) for each in conditions
        ]
        waveforms.share_scale(averages)
        for condition, chart in zip(conditions, averages, strict=True):
            chart.title, rho = visible(condition.title) + place, trends.rho_chart(condition, index)
            rho.title += "" if condition.block is None else f" of its last block ({condition.block})"
            rows.append(_row(chart, rho)[: 2 if rho.x_range or not steady else 1])
            if channel == series.decide_channel and (curve := level_chart(condition)):
                curve.title += f": {visible(condition.title)}{place}"
                rows.append(_row(curve, waveforms.image_chart(condition, index)))
            elif condition.trends.latest and channel == series.decide_channel:
                rows.append(_row(*course.trend_charts(condition)))
                rows[-1][0].chart.title += f": {visible(condition.title)}{place}"
        for start in range(0, len(conditions), MOST_OVERLAID):
            group = conditions[start : start + MOST_OVERLAID]
            if steady:
                left, right = harmonic_charts(group, channel)
            elif len(conditions) > 1:
                left, right = waveforms.overlay_chart(group, channel), trends.latency_chart(group, index)
            else:
                left, right = waveforms.image_chart(group[0], index), trends.latency_chart(group, index)
            left.title += place
            rows.append(_row(left, right))
    return rows


def _scalps(saved: SavedSession) -> list[list[Drawing]]:
    """For each filed result whose electrodes have places: their averages, and the map."""
    heads, titles = [], []
    for row in saved.rows:
        if row.condition and row.average and row.response:
            electrodes = electrodes_of(row.condition)
            if electrodes.placed:
                heads.append(scalp.Head(row.average, electrodes, row.response))
                titles.append(first_page.row_title(row, saved.visit.exam))
    pairs = scalp.charts(heads, saved.manifest.settings.reference)
    for title, pair in zip(titles, pairs, strict=True):
        for chart in pair:
            chart.title += f": {title}"
    return [_row(*pair, _SCALP_HEIGHT_MM) for pair in pairs]


def _row(left: Chart, right: Chart, height_mm: float = _HEIGHT_MM) -> list[Drawing]:
    return [
        Drawing(chart, data_uri(chart, width_mm, height_mm) if chart.x_range else None)
        for chart, width_mm in ((left, _WIDE_MM), (right, _NARROW_MM))
    ]
