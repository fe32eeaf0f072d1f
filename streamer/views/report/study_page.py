"""Puts study.html together. Each file's wave is a few hundred bytes of SVG, so that the page stays light."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np

from streamer.errors import counted
from streamer.inputs import Floats
from streamer.messages import Interval, Status
from streamer.results.grand_average import GrandAverage, Likeness, Wave
from streamer.session.saved import SavedSession, without_figures
from streamer.session.schema import REPORT
from streamer.session.sheet import Row
from streamer.views import comparisons, wording
from streamer.views.charts.chart import Chart
from streamer.views.charts.waveforms import band_chart
from streamer.views.report import page
from streamer.views.report.notices import SIMULATED
from streamer.views.results_table import cells
from streamer.views.results_table.description import Result
from streamer.views.wording import decimal
from streamer.visible import visible

_MOST_DRAWN, _POINTS = 24, 120
# A file with more findings than this shows only the comparisons that are flagged.
_MOST_REMARKED = 32
# Of a wave's box, as the template has it.
_WIDTH, _HALF_HEIGHT = 200, 32


@dataclass
class Outcome:
    """One condition of one file: its main result, and then its amplitude. A steady state has no `wave`."""

    condition: str
    name: str
    cells: list[Result]
    lines: list[str] = field(default_factory=list)
    wave: Wave | None = None
    likeness: Likeness | None = None

    @property
    def concerns(self) -> list[str]:
        """What speaks against it, or is outside the limits."""
        amiss = [each for each in self.cells if each.standing not in (None, "within")]
        # A doubt's own note says that it is one.
        amiss = [each for each in amiss[:1] if not (each.standing == "in_doubt" and each.notes)]
        words = [each.word if each.is_measured else each.value for each in amiss]
        return words + [note for each in self.cells for note in each.notes]


@dataclass(eq=False)
class Member:
    """One file of the study."""

    file: str
    folder: str
    person: str
    error: str
    results: list[Outcome] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False


def describe(member: Member, saved: SavedSession) -> None:
    """Fill in what its session holds."""
    status = saved.parts[-1].series.status if saved.parts else None
    member.results, member.simulated = list(_results(saved, status)), saved.visit.simulated
    if saved.status:
        # A doubt is said beside its result.
        coded = zip(saved.status.warning_codes, saved.status.warnings, strict=True)
        member.warnings = [text for code, text in coded if code != "doubt"]
    remarks = (
        *comparisons.between(saved.findings, saved.visit.exam),
        *comparisons.spatial_limits(saved.findings, status),
    )
    member.remarks = [each.text for each in remarks if each.flagged or not saved.findings[_MOST_REMARKED:]]


def _results(saved: SavedSession, status: Status | None) -> Iterator[Outcome]:
    waves = {}
    for row in saved.rows:
        name = wording.LEVELS["half_level"] if row.half_level else visible(row.peak_name)
        own = [
            cells.main_result(row, saved.visit.exam),
            *map(cells.of_finding, filter(None, [row.amplitude])),
        ]
        outcome = Outcome("/".join(filter(None, (row.eye, row.stimulus))), name, own, wave=_wave(row))
        if row.average:
            waves[row.average.condition], channel = outcome.wave, row.average.deciding()
            peaks = {name: each for name, each in channel.conventional.peaks.items() if name != row.peak_name}
            outcome.lines = wording.further(peaks if channel.detected else {}, channel.means)
        yield outcome
    if status and (pair := status.difference_wave):
        one, other = waves.get(pair.condition), waves.get(pair.other)
        lines, wave = wording.further(pair.peaks, pair.means), one.less(other) if one and other else None
        yield Outcome(f"{pair.condition} minus {pair.other}", "Difference wave", [], lines, wave)
    for each in status.steady_responses if status else []:
        cell = cells.of_steady(each, saved.parts[-1].series.conditions[each.condition])
        yield Outcome(each.condition, f"{each.frequency_hz:g} Hz", [cell])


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
        notices.append(f"{SIMULATED} That holds for {counted(count, 'file')}.")
    if len(grands) > _MOST_DRAWN:
        notices.append(f"Only {_MOST_DRAWN} of {len(grands)} conditions are drawn. The CSV file has all.")
    waves = [result.wave for each in analysed for result in each.results if result.wave]
    sizes_uv = [np.abs(wave.channels[wave.channel]).max() for wave in waves]
    scale_uv = max(float(np.ceil(np.percentile(sizes_uv or [1.0], 90))), 1.0)
    ends_ms = [end for wave in waves for end in wave.times_ms[[0, -1]]] or [0.0, 1.0]
    span_ms = min(ends_ms), max(ends_ms)
    differing = sorted(
        (
            (result.likeness.correlation, each, result)
            for each in analysed
            for result in each.results
            if result.likeness and result.likeness.differs
        ),
        key=lambda item: item[0],
    )
    unlike, shared = dict.fromkeys(each for _, each, _ in differing), _shared_warnings(analysed)
    people = _people(len({each.person for each in analysed}))
    return page.template("study.html.jinja").render(
        title=visible(title),
        notices=notices,
        extent=f"{counted(len(members), 'file')}; {len(analysed)} could be analysed, of {people}",
        drawings=page.halves([_chart(each) for each in grands[:_MOST_DRAWN]]),
        failed=[each for each in members if each.error],
        differing=differing,
        shared=shared,
        concerns=_concerns(analysed),
        members=[*unlike, *(each for each in analysed if each not in unlike)],
        own_warnings=lambda member: [each for each in member.warnings if without_figures(each) not in shared],
        grands={
            each.condition: _points(each.times_ms, each.band(each.channel)[0], span_ms, scale_uv)
            for each in grands
        },
        decimal=decimal,
        scale=f"{decimal(span_ms[0], digits=0)} to {span_ms[1]:.0f} ms, and ±{scale_uv:g} µV",
        onset=f"{np.interp(0, span_ms, (0, _WIDTH)):.1f}",
        points=lambda wave: _points(wave.times_ms, wave.channels[wave.channel], span_ms, scale_uv),
        report_of=partial(_link, study=study, out=out),
        visible=visible,
    )


def _shared_warnings(members: list[Member]) -> dict[str, str]:
    """Those that every file has, by their words without the figures."""
    own = [{without_figures(text): text for text in each.warnings} for each in members]
    return {
        key: text
        if all(each[key] == text for each in own)
        else f"{text} Its figures differ between the files."
        for key, text in (own[0].items() if own[1:] else ())
        if all(key in each for each in own)
    }


def _concerns(members: list[Member]) -> dict[tuple[str, str], list[Member]]:
    """By condition and then text, the files that have it. The rarest come first."""
    found: dict[tuple[str, str], list[Member]] = {}
    for member in members:
        for result in member.results:
            for text in result.concerns:
                found.setdefault((result.condition, text), []).append(member)
    return dict(sorted(found.items(), key=lambda item: len(item[1])))


def _people(count: int) -> str:
    return "1 person" if count == 1 else f"{count} people"


def _chart(grand: GrandAverage) -> Chart:
    title = visible(f"{grand.condition} on {grand.channel}")
    chart = band_chart(title, grand.times_ms, *grand.band(grand.channel))
    chart.caption = _people(len(grand.people[grand.channel])) + (
        "; band: 95% interval" if chart.bands else ""
    )
    return chart


def _points(times_ms: Floats, wave_uv: Floats, span_ms: Interval, scale_uv: float) -> str:
    step = max(len(times_ms) // _POINTS, 1)
    x = np.interp(times_ms[::step], span_ms, (0, _WIDTH))
    y = _HALF_HEIGHT * (1 - wave_uv[::step] / scale_uv)
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))


def _link(member: Member, study: Path, out: Path) -> str:
    report = study / member.folder / REPORT
    try:
        return "./" + quote(Path(os.path.relpath(report, out)).as_posix(), errors="surrogateescape")
    except ValueError:  # on Windows, another drive has no relative path
        return report.absolute().as_uri()
