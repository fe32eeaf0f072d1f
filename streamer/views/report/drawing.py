"""Draws a chart with Matplotlib, as an image that a page can carry within itself."""

import base64
import io

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from streamer.views.charts.chart import CLEAR, GREY, INK, Chart

_POINTS_PER_PIXEL = 0.6
_MARKERS = {
    "circle": "o",
    "square": "s",
    "triangle": "^",
    "diamond": "D",
    "plus": "+",
    "minus": "_",
    "cross": "x",
}
_MM_PER_INCH = 25.4
_STYLE = {
    "font.size": 7.5,
    # A dollar sign in a name is not mathematics.
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6eaee",
    "grid.linewidth": 0.4,
    "svg.hashsalt": "vep-streamer",
}


def data_uri(chart: Chart, width_mm: float, height_mm: float) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg(chart, width_mm, height_mm)).decode("ascii")


def svg(chart: Chart, width_mm: float, height_mm: float) -> bytes:
    """Its title and legend, which hold users' names, are left to the page."""
    # "default" keeps a user's matplotlibrc out of the report.
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(width_mm / _MM_PER_INCH, height_mm / _MM_PER_INCH))
        left, bottom = (13 if chart.y_label else 8) / width_mm, (9.5 if chart.x_label else 5) / height_mm
        frame = (left, bottom, 1 - left - 3 / width_mm, 1 - bottom - 2 / height_mm)
        axes = figure.add_axes(frame if chart.axes == "both" else (0, 0, 1, 1))
        draw(axes, chart)
        image = io.BytesIO()
        figure.savefig(image, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return image.getvalue()


def draw(axes: Axes, chart: Chart) -> None:
    """All but its title and legend."""
    if picture := chart.picture:
        cells = np.frombuffer(picture.cells, np.uint8).reshape(-1, picture.columns)
        shown = np.ma.masked_equal(cells, CLEAR) if picture.has_gaps else cells
        scale = LinearSegmentedColormap.from_list("", picture.scale)
        extent = (*picture.x, *picture.y)
        axes.imshow(shown, scale, aspect="auto", vmin=0, vmax=255, origin="lower", extent=extent)
    for box in chart.boxes:
        axes.fill_between(box.x, *box.y, color=box.colour, alpha=box.alpha, linewidth=0)
    for band in chart.bands:
        axes.fill_between(band.x, band.low, band.high, color=band.colour, alpha=0.25, linewidth=0)
    for stems in chart.stems:
        width = stems.width * _POINTS_PER_PIXEL
        axes.vlines(stems.x, stems.low, stems.high, stems.colour, linewidth=width, alpha=stems.alpha)
    for line in chart.lines:
        width = line.width * _POINTS_PER_PIXEL
        axes.plot(line.x, line.y, color=line.colour, linewidth=width, linestyle=line.dash, alpha=line.alpha)
    for dots in chart.dots:
        axes.plot(
            dots.x,
            dots.y,
            _MARKERS[dots.shape],
            color=dots.colour,
            markersize=dots.size * _POINTS_PER_PIXEL * 0.85,
            markeredgewidth=0.6,
            markerfacecolor=dots.colour if dots.filled else "white",
        )
    for note in chart.notes:
        if note.small:
            axes.text(note.x, note.y, note.text, va="top", size=5.5)
            continue
        offset, side = ((0, 4), "bottom") if note.above else ((0, -5), "top")
        axes.annotate(
            note.text,
            (note.x, note.y),
            offset,
            textcoords="offset points",
            ha="center",
            va=side,
            weight="bold",
        )
    axes.set(xscale="log" if chart.log_x else "linear", yscale="log" if chart.log_y else "linear")
    axes.set(xlim=chart.x_range, ylim=chart.y_range, xlabel=chart.x_label, ylabel=chart.y_label)
    if chart.axes != "both":
        axes.set_axis_off()
        axes.set_aspect("equal" if chart.axes == "square" else "auto")
    for axis, log in ((axes.xaxis, chart.log_x), (axes.yaxis, chart.log_y)):
        axis.labelpad = 2
        if log:
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_locator(NullLocator())
