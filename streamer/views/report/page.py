"""Puts report.html together."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from streamer.amplifiers.labels import how_posterior, label_key
from streamer.errors import unknown
from streamer.messages import Finding
from streamer.results.series import Series
from streamer.session.saved import SavedSeries, SavedSession
from streamer.views import steady_tables
from streamer.views.charts import course, scalp, trends, waveforms
from streamer.views.charts.chart import LEGEND_STYLE, MOST_OVERLAID, Chart
from streamer.views.charts.levels import level_chart
from streamer.views.charts.steady import blocks_chart, harmonic_charts
from streamer.views.electrodes import electrodes_of
from streamer.views.report import first_page, methods, tables
from streamer.views.report.drawing import data_uri
from streamer.views.report.first_page import WIDTH_MM, FirstPage
from streamer.views.report.signing import Signing
from streamer.views.results_table.description import STANDINGS_STYLE
from streamer.views.table import Table
from streamer.visible import visible

_HERE = Path(__file__).parent
_WIDE_MM, _NARROW_MM, _HEIGHT_MM = 110.0, 68.0, 46.0
_HALF_MM, _HALF_HEIGHT_MM = 89.0, 34.0
_SCALP_HEIGHT_MM = 80.0
_MOST_DRAWN_UNASKED = 3


@dataclass
class Drawing:
    chart: Chart
    uri: str | None


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(
            [_HERE, LEGEND_STYLE.parent, STANDINGS_STYLE.parent], encoding="utf-8"
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def halves(charts: list[Chart]) -> list[Drawing]:
    """Charts to stand two abreast."""
    return _drawings(charts, _HALF_MM, _HALF_HEIGHT_MM)


def _drawings(charts: list[Chart], width_mm: float, height_mm: float) -> list[Drawing]:
    return [Drawing(each, data_uri(each, width_mm, height_mm) if each.x_range else None) for each in charts]


def render(saved: SavedSession, first: FirstPage, channels: Sequence[str], signing: Signing) -> str:
    """The whole page, which refers to no other file. It never has the patient's name."""
    part, steady = saved.parts[-1] if saved.parts else None, bool(saved.manifest.settings.frequency)
    head, tail = _tables(saved, part, saved.findings) if part else ([], [])
    wave = saved.status.difference_wave if saved.status else None
    return template("report.html.jinja").render(
        first=first,
        name=first.title or visible(saved.visit.subject or "") or f"{saved.visit.started:%Y-%m-%d %H:%M}",
        operator=signing.operator,
        comment=signing.comment.splitlines(),
        charts=[_drawings(row, first_page.width_mm(row), first.chart_height_mm) for row in first.charts],
        scalps=_scalps(saved),
        head=head,
        difference=_drawings([waveforms.difference_chart(wave)] if wave else [], WIDTH_MM, 1.3 * _HEIGHT_MM),
        figures=_figures(part.series, _drawn(part.series, channels), steady) if part else [],
        tail=tail,
        warnings=[visible(text) for text in saved.warnings()],
        methods=methods.describe(saved, part),
        earlier=[(each.series.number, _earlier(saved, each)) for each in saved.parts[:-1]],
        is_exam=saved.visit.exam is not None,
    )


def _tables(
    saved: SavedSession, part: SavedSeries, findings: list[Finding]
) -> tuple[list[Table], list[Table]]:
    """Those before the traces, and those after."""
    if saved.manifest.settings.frequency:
        head, tail = (
            [
                steady_tables.spatial_limits(findings, part.series.status),
                steady_tables.responses(part.series.status, part.averages.values()),
            ],
            [steady_tables.blocks(part)],
        )
    else:
        head = [
            tables.changes(saved, part),
            tables.decisions(part, findings, saved.visit.exam),
            tables.peaks(part),
            tables.further_peaks(part),
        ]
        tail = [tables.further_measures(findings), tables.convergence(part)]
    return [table for table in head if table.rows], [t for t in (*tail, tables.counts(part)) if t.rows]


def _earlier(saved: SavedSession, part: SavedSeries) -> list[Table]:
    head, tail = _tables(saved, part, part.findings)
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
    return _drawings([left], _WIDE_MM, height_mm) + _drawings([right], _NARROW_MM, height_mm)
