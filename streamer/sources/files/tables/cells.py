"""Numbers and times in the cells of a table, as programs and spreadsheets of any country write them."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Literal

import numpy as np

from streamer.inputs import Floats

Decimal = Literal[".", ","]

_MISSING = frozenset({"", "-", "--", "?", ".", "na", "n/a", "#n/a", "#nv", "nan", "-nan", "null", "none"})
_SPACES = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_NUMBER = {
    ".": re.compile(
        r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|[+-]?inf(?:inity)?"
    ),
    ",": re.compile(
        r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?|,\d+)(?:e[+-]?\d+)?|[+-]?inf(?:inity)?"
    ),
}
_LOOK_ALIKES = str.maketrans("．，＋－−–", ".,+---")
# Accountants' ways to write a negative number.
_NEGATIVE = re.compile(r"\(\s*([\d.,][^()]*?)\s*\)|([\d.,].*?)\s*-")
# Day and month may come in either order, so of a date that is not ISO only the time of day is taken.
_CLOCK = re.compile(
    r"(?:(?:\d\d?[./-]\d\d?[./-]\d+|\d{4}[./]\d\d?[./]\d\d?),? +)?(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)"
)


def is_missing(cell: str) -> bool:
    """Whether the cell is blank or holds one of the usual words for no value."""
    return cell.strip().lower() in _MISSING


def as_number(cell: str, decimal: Decimal) -> float | None:
    """The cell's value; NaN if it is missing, None if it is text."""
    text = _SPACES.sub("", cell.translate(_LOOK_ALIKES).strip().lower().removeprefix("'"))
    if text in _MISSING:
        return math.nan
    if text[-1] in ")-" and (negative := _NEGATIVE.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(text.replace(",", "") if decimal == "." else text.replace(".", "").replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether the cell holds a number, with either decimal sign."""
    return not is_missing(cell) and (as_number(cell, ".") is not None or as_number(cell, ",") is not None)


def decimal_sign(cells: Iterable[str], delimiter: str) -> Decimal | str:
    """The decimal sign that the cells show. If they could have either, a cell that is in doubt."""
    votes = {".": 0, ",": 0}
    doubtful = ""
    for cell in cells:
        point, comma = as_number(cell, "."), as_number(cell, ",")
        if (point is None) != (comma is None):
            votes["." if comma is None else ","] += 1
        elif point is not None and "," in cell:
            doubtful = cell.strip()
    if any(votes.values()):
        return "," if votes[","] > votes["."] else "."
    # Spreadsheets turn to semicolons because the comma is their decimal sign.
    return ("," if delimiter == ";" else doubtful) if doubtful else "."


def as_seconds(cell: str) -> float | None:
    """A time of day or an ISO date and time, in seconds; None if the cell is neither."""
    if match := _CLOCK.fullmatch(cell.strip()):
        return 3600 * float(match[1] or 0) + 60 * float(match[2]) + float(match[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(cell.strip()) if ":" in cell else None
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else None


def rises_steadily(numbers: Floats) -> bool:
    """Whether these could be times. A drifting electrode rises too, but not by the same step throughout."""
    lag = len(numbers) // 8
    steps = numbers[lag:] - numbers[:-lag] if lag else np.zeros(1)
    return bool(np.all(steps > 0) and np.ptp(np.percentile(steps, [25, 75])) < 0.02 * np.median(steps))


def plain_numbers(cells: Sequence[str], decimal: Decimal) -> Floats | None:
    """A whole column at once, if every cell is a plain number. This is the quick way."""
    joined = "\n".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    try:
        numbers = np.array(joined.replace(",", ".").split("\n") if decimal == "," else cells, np.float64)
    except ValueError:
        return None
    return numbers if len(numbers) == len(cells) else None
