"""Charts of the whole head, seen from above: a map at the main peak, and each average in its place."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from numpy.typing import NDArray
from scipy.interpolate import RBFInterpolator
from scipy.optimize import linear_sum_assignment
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from streamer.amplifiers.positions import Site
from streamer.errors import counted
from streamer.inputs import Floats
from streamer.messages import Average, Peak
from streamer.results.response import Response
from streamer.settings import AVERAGE
from streamer.views import wording
from streamer.views.charts.chart import (
    CLEAR,
    GREY,
    INK,
    NOISE,
    Chart,
    Dots,
    Key,
    Line,
    Note,
    Picture,
    Shape,
    Stems,
    numbers,
    round_up,
    style,
)
from streamer.views.charts.waveforms import NO_TRIAL
from streamer.views.electrodes import LEAST_ELECTRODES, Electrodes, flattened
from streamer.views.wording import CORRECTED
from streamer.visible import visible

_AVERAGES, _MAP = "All electrodes", "Scalp map"
# On the flat head, the way from Cz down to the nasion or an ear is 1, or about 15 cm.
# Colour goes this far from an electrode, which closes the gaps of the 10-20 system and no wider ones.
_REACH = 0.35
# It goes this far beyond the outermost electrodes, so that their own colour can be seen.
_RIM = 0.06
_VIEW = (-1.15, 1.15)
_CELLS = 96
# On colours beyond this share of the scale, a dark mark would be lost in print.
_DARK = 0.7
# For all averages together. A screen can show no more.
_MOST_POINTS = 8000
_MOST_NAMED = 80


class Head(NamedTuple):
    """An average with its electrodes. `response` has the peak to file."""

    average: Average
    electrodes: Electrodes
    response: Response

    @property
    def peak(self) -> Peak | None:
        return self.response.peak() if self.response.measured.detected else None

    def sound_waves(self) -> dict[Site, Floats]:
        """From the onset on."""
        first, sound = round(-self.average.t0_ms / self.average.dt_ms), self.electrodes.sound
        return {
            sound[each.name]: np.array(each.conventional.waveform[first:])
            for each in self.average.channels
            if each.name in sound
        }


def charts(heads: Sequence[Head], reference: str | None) -> list[tuple[Chart, Chart]]:
    """The averages and the map of each. All share their scales, or noise would look like a response."""
    reference = _reference_in_words(reference)
    waves = [head.sound_waves() for head in heads]
    at_peaks = [
        {site: head.response.measured.at(wave, peak.latency_ms) for site, wave in own.items()}
        if (peak := head.peak)
        else {}
        for head, own in zip(heads, waves, strict=True)
    ]
    wave_uv = round_up(max((np.abs(wave).max() for own in waves for wave in own.values()), default=0.0))
    map_uv = round_up(max((abs(value) for own in at_peaks for value in own.values()), default=0.0))
    return [
        (_in_places(head, own, wave_uv, reference), _map(head, values_uv, map_uv, reference))
        for head, own, values_uv in zip(heads, waves, at_peaks, strict=True)
    ]


def empty_charts() -> tuple[Chart, Chart]:
    return Chart(_AVERAGES, "", "", NO_TRIAL), Chart(_MAP, "", "", NO_TRIAL)


def _reference_in_words(setting: str | None) -> str:
    if setting and setting.strip().casefold() == AVERAGE:
        return "the average of the EEG channels"
    return visible(setting or "the amplifier's reference")


def _when(head: Head, peak: Peak) -> str:
    name = visible(head.average.main_peak) + (f" {CORRECTED}" if head.response.is_corrected else "")
    doubt = ", in doubt" if head.response.doubts() else ""
    return f"{wording.decimal(peak.latency_ms)} ms ({name} on {visible(head.average.decide_channel)}{doubt})"


def _map(head: Head, values_uv: Mapping[Site, float], limit_uv: float, reference: str) -> Chart:
    chart, peak = Chart(_MAP, "", "", axes="square"), head.peak
    if peak is None:
        is_detected = head.response.measured.detected
        lacking = visible(head.average.main_peak) if is_detected else "detected response"
        chart.caption = f"There is no {lacking} to map"
        return chart
    if (field := _field(tuple(values_uv))) is None:
        chart.caption = "Too few sound electrodes lie side by side for a map"
        return chart
    shares = np.array(list(values_uv.values())) / limit_uv
    levels = np.full(field.inside.shape, CLEAR, np.uint8)
    levels[field.inside] = np.rint(128 + 127 * np.clip(field.weights @ shares, -1, 1))
    chart.picture = Picture(field.x, field.y, _CELLS, levels.tobytes(), has_gaps=True)
    chart.x_range = chart.y_range = _VIEW
    chart.lines = [*_outline(), *field.edges]
    chart.caption = f"At {_when(head, peak)}, against {reference}"
    chart.legend = [Key(f"−{limit_uv:g} to +{limit_uv:g} µV", "", "scale")]
    points, size = flattened(list(values_uv)), 7.0 if len(shares) <= _MOST_NAMED else 4.0
    signs: dict[Shape, NDArray[np.bool_]] = {"plus": shares >= 0, "minus": shares < 0}
    for shape, has_sign in signs.items():
        for colour, is_shaded in ((INK, np.abs(shares) <= _DARK), ("#ffffff", np.abs(shares) > _DARK)):
            chart.dots.append(Dots(*_xy(points[has_sign & is_shaded]), colour, shape, size=size))
    chart.legend += [Key("positive", INK, "plus"), Key("negative", INK, "minus")]
    _cross_out(chart, flattened(list(head.electrodes.faulty.values())))
    return chart


def _xy(points: Floats) -> tuple[list[float], list[float]]:
    return numbers(points[:, 0]), numbers(points[:, 1])


def _cross_out(chart: Chart, points: Floats) -> None:
    if len(points):
        chart.dots.append(Dots(*_xy(points), INK, "cross", size=11))
        chart.legend.append(Key("faulty, left out", INK, "cross"))


def _outline() -> list[Line]:
    """The head, its nose and its ears."""
    turn = np.linspace(0, 2 * np.pi, 73)
    ear_x, ear_y = 0.99 + 0.09 * np.sin(turn[:37:4]), 0.15 * np.cos(turn[:37:4])
    strokes = (np.sin(turn), np.cos(turn)), ([-0.12, 0, 0.12], [0.993, 1.13, 0.993])
    return [Line(numbers(x), numbers(y), INK) for x, y in (*strokes, (ear_x, ear_y), (-ear_x, ear_y))]


class _Field(NamedTuple):
    """The cells that some electrodes support, and for each of those the electrodes' weights."""

    x: tuple[float, float]
    y: tuple[float, float]
    inside: NDArray[np.bool_]
    weights: Floats
    edges: list[Line]


@lru_cache(maxsize=2)
def _field(sites: tuple[Site, ...]) -> _Field | None:
    """A thin-plate spline between the electrodes. None if they are too few, or lie in one line."""
    points = flattened(sites)
    if len(sites) < LEAST_ELECTRODES or np.linalg.matrix_rank(points - points[0], _RIM) < 2:
        return None
    low, high = points.min(axis=0) - 2 * _RIM, points.max(axis=0) + 2 * _RIM
    x, y = np.linspace(low, high, 2 * _CELLS + 1)[1::2].T
    cells = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    sides = ConvexHull(points).equations
    beyond, nearest = (cells @ sides[:, :2].T + sides[:, 2]).max(axis=1), cdist(cells, points).min(axis=1)
    spare = np.minimum(_RIM - beyond, _REACH - nearest).reshape(_CELLS, _CELLS)
    # The edge must close, also where a sharp corner reaches the border.
    spare = np.pad(spare[1:-1, 1:-1], 1, constant_values=-_RIM)
    weights = RBFInterpolator(points, np.eye(len(sites)))(cells[spare.ravel() > 0])
    edges = [Line(*_xy(np.asarray(each)), GREY, 2.0) for each in contour_generator(x, y, spare).lines(0)]
    (left, bottom), (right, top) = low.tolist(), high.tolist()
    return _Field((left, right), (bottom, top), spare > 0, weights, edges)


def _in_places(head: Head, waves: Mapping[Site, Floats], limit_uv: float, reference: str) -> Chart:
    """Each average has a cell of a grid, which is 1 wide and 1 high."""
    average, peak, electrodes = head.average, head.peak, head.electrodes
    chart = Chart(_AVERAGES, "", "", axes="none")
    cells = _cells(tuple(electrodes.placed.values()))
    size = len(average.deciding().conventional.waveform) - round(-average.t0_ms / average.dt_ms)
    end_ms, step = (size - 1) * average.dt_ms, -(-size * len(cells) // _MOST_POINTS)
    width, colour = 0.88, style(0).colour
    offsets = width * (_thinned(np.linspace(0, 1, size), step) - 0.5)
    for site, (x, y) in cells.items():
        if len(cells) <= _MOST_NAMED or len(site.name) <= 3:
            chart.notes.append(Note(x - width / 2, y + 0.5, site.name, small=True))
        if site in waves:
            heights = _thinned(waves[site], step) / (2 * limit_uv)
            chart.lines.append(Line([x - width / 2, x + width / 2], [y, y], NOISE, 1.0))
            chart.lines.append(Line(numbers(x + offsets), numbers(y + heights), colour, 1.5))
    chart.lines.sort(key=lambda line: line.colour == colour)
    chart.x_range, chart.y_range = (
        (-0.55, top + 0.55) for top in np.max(list(cells.values()), axis=0).tolist()
    )
    chart.caption = f"{counted(average.k, 'trial')} against {reference}; nose up, positive up"
    chart.caption += "" if head.response.measured.detected else "; nothing detected, so this may be noise"
    chart.legend = [Key(f"0 to {end_ms:.0f} ms", colour)]
    if waves:
        x, y = np.array([cells[site] for site in waves]).T
        x = x + width * ((peak.latency_ms if peak else 0.0) / end_ms - 0.5)
        chart.stems.append(Stems(numbers(x), numbers(y - 0.25), numbers(y + 0.25), GREY))
        at = f"{wording.decimal(peak.latency_ms)} ms" if peak else "the onset"
        chart.legend.append(Key(f"±{limit_uv / 2:g} µV, at {at}", GREY, "upright"))
    _cross_out(chart, np.array([cells[site] for site in electrodes.faulty.values()]))
    return chart


def _thinned(values: Floats, step: int) -> Floats:
    return values[: len(values) // step * step].reshape(-1, step).mean(axis=1)


@lru_cache(maxsize=2)
def _cells(sites: tuple[Site, ...]) -> dict[Site, tuple[int, int]]:
    """The nearest free column and row for each, so that no two overlap. Empty ones are closed up."""
    points = flattened(sites)
    spacing = np.median(np.sort(cdist(points, points), axis=1)[:, 1])
    most = int(np.ceil(1 / spacing))
    grid = np.mgrid[-most : most + 1, -most : most + 1].reshape(2, -1).T
    _, taken = linear_sum_assignment(cdist(points / spacing, grid, "sqeuclidean"))
    columns, rows = (np.unique(each, return_inverse=True)[1].tolist() for each in grid[taken].T)
    return dict(zip(sites, zip(columns, rows, strict=True), strict=True))
