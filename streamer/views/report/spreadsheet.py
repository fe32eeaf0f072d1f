"""CSV files that Excel, R and pandas all read as they were meant."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from streamer.visible import visible

Cell = str | float | bool | None
WriteRows = Callable[[Iterable[Sequence[Cell]]], None]

# What a spreadsheet would run as a formula. An apostrophe is here so that the guard can be undone.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠']")
# A spreadsheet that expects the other separator starts a new cell inside the text. A negative number in a
# JSON marker's list is no formula there, and the marker should still parse.
_FORMULA_WITHIN = re.compile(r"(?:(?<=;)|(?<=,)(?! ?-[\d.]+(?:e-?\d+)?[,\]]))(?=[\s\"]*[=+\-@＝＋－＠'])")
# What it would turn into a date, a time, or a different number.
_CONVERTED = re.compile(r"\s*(\d+([-/:]\d+)+|0\d+|\d{16,}|\d+\.\d*0|[\d.]+[eE][-+]?\d+)\s*")


def text_cell(text: str) -> str:
    """Text that stays text: what a spreadsheet would run or convert gets an apostrophe before it."""
    text = _FORMULA_WITHIN.sub("'", visible(text))
    return f"'{text}" if _FORMULA.match(text) or _CONVERTED.fullmatch(text) else text


def plain_text(cell: str) -> str:
    """A cell as it was before `text_cell`, but for invisible characters."""
    return re.sub(r"(?<=[,;])'", "", cell.strip().removeprefix("'"))


def _cell(value: Cell, decimal: str) -> str:
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if value is None or not math.isfinite(value):
        return ""
    return repr(value).replace(".", decimal)


@contextmanager
def open_table(path: Path, header: Sequence[str], decimal_comma: bool) -> Iterator[WriteRows]:
    """Gives a function that writes rows. The byte-order mark tells Excel that the file is UTF-8."""
    decimal, separator = (",", ";") if decimal_comma else (".", ",")
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, delimiter=separator)

        def write(rows: Iterable[Sequence[Cell]]) -> None:
            writer.writerows([_cell(value, decimal) for value in row] for row in rows)

        write([header])
        yield write
