"""Puts study.html together. Each file's wave is a few hundred bytes of SVG, so that the page stays light."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np

from streamer.errors import counted
from streamer.messages import Interval, Status
from streamer.results.grand_average import GrandAverage, Wave
from streamer.session.saved import SavedSession
from streamer.session.schema import REPORT
from streamer.session.sheet import Row
from streamer.views import comparisons, wording
from streamer.views.charts.chart import Chart
from streamer.views.charts.waveforms import band_chart
from streamer.views.report import first_page, page
from streamer.views.rows import Statement
from streamer.views.summary import summarise
from streamer.views.wording import decimal
from streamer.visible import visible

_MOST_DRAWN, _POINTS = 24, 120
# A file with more findings than this shows only the comparisons that are flagged.
_MOST_REMARKED = 32
# Of a wave's box, as the template has it.
_WIDTH, _HALF_HEIGHT = 200, 25


@dataclass
class Result:
    """One condition of one file. A steady state has no `wave`."""

    condition: str
    entry: Statement
    wave: Wave | None = None
    is_notable: bool = False


@dataclass
class Member:
    """One file of the study."""

    file: str
    folder: str
    person: str
    error: str
    results: list[Result] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False


def describe(member: Member, saved: SavedSession) -> None:
    """Fill in what its session holds."""
    status = saved.parts[-1].series.status if saved.parts else None
    member.results, member.simulated = list(_results(saved, status)), saved.visit.simulated
    member.warnings = saved.status.warnings if saved.status else []
    remarks = (
        *comparisons.between(saved.findings, saved.visit.exam),
        *comparisons.spatial_limits(saved.findings, status),
    )
    member.remarks = [each.text for each in remarks if each.flagged or not saved.findings[_MOST_REMARKED:]]


def _results(saved: SavedSession, status: Status | None) -> Iterator[Result]:
    waves = {}
    for row in saved.rows:
        entry, wave = first_page.filed(row, saved.visit.exam, named=True), _wave(row)
        if row.average:
            waves[row.average.condition], channel = wave, row.average.deciding()
            peaks = {name: each for name, each in channel.conventional.peaks.items() if name != row.peak_name}
            entry.lines += wording.further(peaks if channel.detected else {}, channel.means)
        name = "/".join(filter(None, (row.eye, row.stimulus)))
        yield Result(name, entry, wave, is_notable=bool(entry.flags) or not entry.measured)
    if status and (pair := status.difference_wave):
        one, other = waves.get(pair.condition), waves.get(pair.other)
        entry = Statement("Difference wave", False, wording.further(pair.peaks, pair.means), [])
        yield Result(
            f"{pair.condition} minus {pair.other}", entry, one.less(other) if one and other else None
        )
    for each in status.steady_responses if status else []:
        size, interval = wording.amplitude(each)
        summary = summarise(saved.parts[-1].series.conditions[each.condition])
        headline = f"{size} µV" if each.detected else summary.verdict
        entry = Statement(headline, each.detected, [f"95%: {interval} µV"], summary.flags)
        yield Result(each.condition, entry, is_notable=bool(entry.flags))


def _wave(row: Row) -> Wave | None:
    if (average := row.average) is None:
        return None
    times_ms = average.t0_ms + average.dt_ms * np.arange(
        len(average.deciding().conventional.waveform), dtype=float
    )
    channels = {each.name: np.array(each.conventional.waveform) for each in average.channels}
    return Wave(average.k, times_ms, channels, average.decide_channel)


def render(members: list[Member], grands: list[GrandAverage], title: str, study: Path, out: Path) -> str:
    """The page is to lie in `out`, and links to the reports in `study`."""
    analysed, notices = [each for each in members if not each.error], []
    if count := sum(each.simulated for each in analysed):
        notices.append(f"{page.SIMULATED} That holds for {counted(count, 'file')}.")
    if len(grands) > _MOST_DRAWN:
        notices.append(f"Only {_MOST_DRAWN} of {len(grands)} conditions are drawn. The CSV file has all.")
    waves = [result.wave for each in analysed for result in each.results if result.wave]
    sizes_uv = [np.abs(wave.channels[wave.channel]).max() for wave in waves]
    scale_uv = max(float(np.ceil(np.percentile(sizes_uv or [1.0], 90))), 1.0)
    ends_ms = [end for wave in waves for end in wave.times_ms[[0, -1]]] or [0.0, 1.0]
    span_ms = min(ends_ms), max(ends_ms)
    people = _people(len({each.person for each in analysed}))
    return page.template("study.html.jinja").render(
        title=visible(title),
        notices=notices,
        extent=f"{counted(len(members), 'file')}; {len(analysed)} could be analysed, of {people}",
        drawings=page.halves([_chart(each) for each in grands[:_MOST_DRAWN]]),
        failed=[each for each in members if each.error],
        doubted=[(each, result) for each in analysed for result in each.results if result.is_notable],
        members=analysed,
        scale=f"{decimal(span_ms[0], digits=0)} to {span_ms[1]:.0f} ms, and ±{scale_uv:g} µV",
        onset=f"{np.interp(0, span_ms, (0, _WIDTH)):.1f}",
        points=partial(_points, span_ms=span_ms, scale_uv=scale_uv),
        report_of=partial(_link, study=study, out=out),
        visible=visible,
    )


def _people(count: int) -> str:
    return "1 person" if count == 1 else f"{count} people"


def _chart(grand: GrandAverage) -> Chart:
    title = visible(f"{grand.condition} on {grand.channel}")
    chart = band_chart(title, grand.times_ms, *grand.band(grand.channel))
    chart.caption = _people(len(grand.people[grand.channel])) + (
        "; band: 95% interval" if chart.bands else ""
    )
    return chart


def _points(wave: Wave, span_ms: Interval, scale_uv: float) -> str:
    step = max(len(wave.times_ms) // _POINTS, 1)
    x = np.interp(wave.times_ms[::step], span_ms, (0, _WIDTH))
    y = _HALF_HEIGHT * (1 - wave.channels[wave.channel][::step] / scale_uv)
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))


def _link(member: Member, study: Path, out: Path) -> str:
    report = study / member.folder / REPORT
    try:
        return "./" + quote(Path(os.path.relpath(report, out)).as_posix(), errors="surrogateescape")
    except ValueError:  # on Windows, another drive has no relative path
        return report.absolute().as_uri()
