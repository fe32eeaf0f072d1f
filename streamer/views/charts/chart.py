"""A chart as plain data. The browser draws it with BokehJS, and the report with Matplotlib."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike

Dash = Literal["solid", "dashed", "dotted", "dashdot"]
Shape = Literal["circle", "square", "triangle", "diamond", "plus", "minus", "cross"]
Range = tuple[float, float]

LEGEND_STYLE = Path(__file__).with_name("legend.css")
INK = "#1b2631"
GREY = "#76818c"
NOISE = "#dde2e7"
# ColorBrewer's red-blue scale, from negative to positive, which colour-blind readers can tell apart.
DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
# Okabe and Ito's colours. Dash and shape differ too, for a print in black and white.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES: tuple[Dash, ...] = ("solid", "dashed", "dashdot", "dotted")
_SHAPES: tuple[Shape, ...] = ("circle", "square", "triangle", "diamond")
MOST_OVERLAID = len(_COLOURS)
CLEAR = 0


class Style(msgspec.Struct, frozen=True):
    colour: str
    dash: Dash = "solid"
    shape: Shape = "circle"


class Line(msgspec.Struct):
    x: list[float]
    y: list[float]
    colour: str
    width: float = 1.5
    dash: Dash = "solid"
    alpha: float = 1.0


class Box(msgspec.Struct):
    x: Range
    y: Range
    colour: str
    alpha: float = 1.0


class Band(msgspec.Struct):
    """The area between two curves. Only reports draw it."""

    x: list[float]
    low: list[float]
    high: list[float]
    colour: str


class Stems(msgspec.Struct):
    """Upright strokes: intervals, or bars."""

    x: list[float]
    low: list[float]
    high: list[float]
    colour: str
    width: float = 1.0
    alpha: float = 1.0


class Dots(msgspec.Struct):
    """Hollow dots are values that no detection backs."""

    x: list[float]
    y: list[float]
    colour: str
    shape: Shape = "circle"
    filled: bool = True
    size: float = 6.0


class Note(msgspec.Struct):
    """A `small` one is a name in a corner, and has its top left at the point."""

    x: float
    y: float
    text: str
    above: bool = True
    small: bool = False


class Picture(msgspec.Struct):
    """Rows from the bottom up, one byte a cell: 0 is the scale's first colour and 255 its last.

    If it `has_gaps`, the cells that are CLEAR have no colour.
    """

    x: Range
    y: Range
    columns: int
    cells: bytes
    scale: tuple[str, ...] = DIVERGING
    has_gaps: bool = False


class Key(msgspec.Struct):
    """An entry of the legend. `mark` is a dash, a shape, "hollow", "box", "upright" or "scale"."""

    label: str
    colour: str
    mark: str = "solid"


class Chart(msgspec.Struct):
    """Without a range, the chart has nothing to show and `caption` says why.

    A drawing has no `axes`: with "none" it fills its room, and with "square" it keeps its shape.
    """

    title: str
    x_label: str
    y_label: str
    caption: str = ""
    x_range: Range | None = None
    y_range: Range | None = None
    log_x: bool = False
    log_y: bool = False
    axes: Literal["both", "none", "square"] = "both"
    boxes: list[Box] = []
    bands: list[Band] = []
    lines: list[Line] = []
    stems: list[Stems] = []
    dots: list[Dots] = []
    notes: list[Note] = []
    picture: Picture | None = None
    legend: list[Key] = []


def style(number: int) -> Style:
    """The look of a condition, by order of appearance. Any twelve in a row differ."""
    return Style(
        _COLOURS[number % len(_COLOURS)], _DASHES[number % len(_DASHES)], _SHAPES[number % len(_SHAPES)]
    )


def numbers(values: ArrayLike) -> list[float]:
    """Values with the digits that a screen can show, which keeps a frame small."""
    array = np.asarray(values, dtype=np.float64)
    largest = float(np.abs(array).max(initial=0.0))
    digits = 4 - math.floor(math.log10(largest)) if 1e-100 < largest < 1e100 else 0
    return array.round(max(digits, 0)).tolist()


def round_up(value: float) -> float:
    """The next round number, so that an axis does not move with every trial."""
    if not 1e-100 < value < 1e100:
        return 1.0 if value <= 1e-100 else 1e100
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 1.5, 2, 3, 4, 6, 8, 10, 15) if step * decade >= value)


def around_zero(traces: Iterable[ArrayLike], room: float = 1.1) -> Range:
    """A round range that holds the traces, with zero in its middle half."""
    values = np.concatenate([np.ravel(trace) for trace in traces])
    low, high = -float(values.min(initial=0.0)), float(values.max(initial=0.0))
    return -round_up(room * max(low, high / 2)), round_up(room * max(high, low / 2))


def decades(values: Iterable[float]) -> Range:
    """A range for a log axis, in whole decades."""
    logs = [math.log10(value) for value in values]
    low = math.floor(min(logs))
    return 10.0**low, 10.0 ** max(low + 1, math.ceil(max(logs)))
