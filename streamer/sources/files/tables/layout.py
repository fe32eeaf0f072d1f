"""The layout of a table in a text file: its separator, its header and its decimal sign."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path

from streamer import capacity
from streamer.amplifiers.labels import microvolts_per_unit
from streamer.sources.files.tables.cells import Decimal, decimal_sign, is_missing, is_number
from streamer.sources.files.tables.table import (
    COMMENT,
    Row,
    TextTable,
    filled_width,
    is_value,
    looks_like_data,
    some_lines,
    split_line,
)
from streamer.sources.files.tables.transposed import as_transposed
from streamer.text import read_lines

_SNIFFED_LINES = 400
_SNIFFED_CELLS = 50_000
_SNIFFED_OF_A_LINE = 8_000
# In order of preference: a file with decimal commas splits evenly at its commas too.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_TIME_UNIT = re.compile(r"[(\[]?(?:s|sec|seconds|ms|msec|[uµ]s)[)\]]?", re.IGNORECASE)
_LISTED_NAMES = re.compile(
    r"\b(labels|columns|channels|channel[ _]?names)\s*[:=]\s*([^\W\d].*?)(?:[,;\t][^,;\t:=]*[:=]|$)",
    re.IGNORECASE,
)


def open_table(path: Path, what: str) -> TextTable:
    """Work out a file's layout from its first lines."""
    starts = _first_lines(path, what)
    table = TextTable(path, what, _delimiter(starts))
    if transposed := as_transposed(table, starts):
        transposed.decimal = _decimal(transposed, transposed.some_numbers())
        return transposed
    lines = some_lines(read_lines(path, what), len(starts))
    widest = _width(table, lines)
    rows = list(islice(table.rows(), min(_SNIFFED_LINES, _SNIFFED_CELLS // max(widest, 1))))
    body = _body(rows)
    if not body:
        raise table.error("there is no row of numbers.")
    width = max(len(cells) for _, cells in body)
    table.numeric = [_is_numeric([cells[at] for _, cells in body if at < len(cells)]) for at in range(width)]
    if not any(table.numeric):
        raise table.error("no column holds numbers.")
    start = _first_data_row(rows, table.numeric)
    table.first_line = rows[start][0]
    above = list(islice(read_lines(path, what), table.first_line - 1))
    table.preamble = "".join(above)
    filled = Counter(filled_width(cells) for _, cells in body).most_common(1)[0][0]
    listed = next((found for line in above if (found := _LISTED_NAMES.search(line))), None)
    others = [line for line in above if not listed or line != listed.string]
    table.names = _header(others, table.delimiter, table.numeric, filled)
    if listed and not table.names:
        table.names = _listed_names(table, listed, filled, width)
    table.names = table.names or [""] * width
    table.numeric = (table.numeric + [False] * len(table.names))[: len(table.names)]
    if not any(table.numeric):
        raise table.error("no column of the header holds numbers.")
    numbers = (
        cell
        for _, cells in rows[start:]
        for cell, numeric in zip(cells, table.numeric, strict=False)
        if numeric
    )
    table.decimal = _decimal(table, islice(numbers, 20_000))
    return table


def open_keyed_table(
    path: Path, what: str, key_of: Callable[[list[str]], int | None], *, has_thousands: bool = True
) -> TextTable | None:
    """A table whose header has a column that `key_of` finds, or None.

    A few rows of free text say little about a layout, so here the header decides. Only the key column
    is taken to hold numbers. Unless it `has_thousands`, a comma that is in doubt there is a decimal sign.
    """
    lines = some_lines(read_lines(path, what), _SNIFFED_LINES)
    for delimiter in _DELIMITERS:
        for number, line in enumerate(lines, 1):
            names = _names(line[:_SNIFFED_OF_A_LINE], delimiter)
            if (key := key_of(names)) is None:
                continue
            numeric = [at == key for at in range(len(names))]
            table = TextTable(path, what, delimiter, names=names, numeric=numeric, first_line=number + 1)
            _width(table, lines)
            rows = [cells + [""] * key for _, cells in islice(table.rows(), _SNIFFED_LINES)]
            below = [cells[key] for cells in rows if not is_missing(cells[key])]
            has_unit = below and _TIME_UNIT.fullmatch(below[0].strip())
            if below and not (has_unit or re.search(r"(?i)\d|^\s*-?inf\s*$", below[0])):
                continue  # a title that happens to hold the word
            if has_unit:
                table.names[key] += f" ({below[0].strip('()[] ')})"
                table.first_line = next(table.rows())[0] + 1
            # Other columns can settle what 1,250 means, but they may hold labels, so they come second.
            settled = decimal_sign(below, delimiter) in (".", ",")
            shown = below if settled else (cell for cells in rows for cell in cells)
            table.decimal = _decimal(table, shown) if settled or has_thousands else ","
            return table
    return None


def _first_lines(path: Path, what: str) -> list[str]:
    """How the first lines begin. Few are read if they are long."""
    starts, length = [], 0
    for line in islice(read_lines(path, what, capacity.MAX_CHANNEL_LINE_LENGTH), _SNIFFED_LINES):
        starts.append(line[:_SNIFFED_OF_A_LINE])
        if (length := length + len(line)) > capacity.MAX_CHANNEL_LINE_LENGTH:
            break
    return starts


def _width(table: TextTable, lines: list[str]) -> int:
    """The most cells in one of these lines, unless that is too many."""
    width = max((len(split_line(line, table.delimiter)) for line in lines), default=0)
    if width > capacity.MAX_COLUMNS:
        raise table.error(f"there are {width:,} columns; the limit is {capacity.MAX_COLUMNS:,}.")
    return width


def _listed_names(table: TextTable, listed: re.Match[str], filled: int, width: int) -> list[str]:
    """The names in a title line such as `sampling:256, labels:COUNTER O1 O2 MARKER, chan:4`."""
    text = listed[2].strip(' \t\n,;"')
    names = re.split(r"\s*[,;\t]\s*", text) if re.search("[,;\t]", text) else text.split()
    if filled <= len(names) <= width + 1 and (len(names) <= width or "mark" in names[-1].lower()):
        return names
    if listed[1].lower() == "labels":
        raise table.error(f"the title lists {len(names)} labels, but the rows have {filled} values.")
    return []


def _decimal(table: TextTable, cells: Iterable[str]) -> Decimal:
    sign = decimal_sign(cells, table.delimiter)
    if sign not in (".", ","):
        raise table.error(
            f"{sign!r} could have a decimal comma or a thousands separator. Use decimal points."
        )
    return "," if sign == "," else "."


def _names(line: str, delimiter: str) -> list[str]:
    return [" ".join(cell.split()) for cell in split_line(re.sub(r"^\s*(#|%|//)+\s*", "", line), delimiter)]


def _delimiter(lines: list[str]) -> str:
    """The first separator that yields numbers from most lines. Excel's `sep=;` line overrules."""
    if lines and (declared := re.match(r'"?sep=(.)"?\W*$', lines[0], re.IGNORECASE)):
        return declared[1]
    content = [line for line in lines if re.search(r"\d", line) and not COMMENT.match(line)][-40:]
    # Beside a few long rows, a title would have too much say.
    if len(content) < 20:
        content = [line for line in content if len(line) > 500] or content
    shares = {}
    for delimiter in _DELIMITERS:
        rows = [split_line(line, delimiter) for line in content]
        shares[delimiter] = sum(len(cells) > 1 and any(map(is_value, cells[:8])) for cells in rows)
    best = max(shares.values())
    if best <= 0.3 * len(content):
        return "\t"  # one column
    delimiter = next(delimiter for delimiter in _DELIMITERS if shares[delimiter] >= 0.8 * best)
    # One name above one column of numbers such as 12,5.
    names = [line for line in lines if line.strip() and not COMMENT.match(line) and line not in content]
    one_name = any(not re.search(r"\d,", line) for line in names) and not any(
        "," in line for line in lines[:1] + names
    )
    return "\t" if delimiter == "," and one_name and all(map(is_number, content)) else delimiter


def _body(rows: list[Row]) -> list[Row]:
    """Rows that are surely data: the later half of those with a number."""
    with_numbers = [row for row in rows if any(map(is_value, row[1]))]
    return with_numbers[len(with_numbers) // 2 :][-60:]


def _is_numeric(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_value, filled)) > len(filled)


def _first_data_row(rows: list[Row], numeric: list[bool]) -> int:
    """The first row of numbers that is not part of a title: the rows after it are data too."""
    is_data = [looks_like_data(cells, numeric, share=0.3) for _, cells in rows]
    starts = [index for index in range(len(rows)) if all(is_data[index : index + 2])]
    start = starts[0] if starts else next((index for index, data in enumerate(is_data) if data), 0)
    # Channels may be named by whole numbers, but a row of fractions is data with a faulty cell.
    while start > 1 and 2 * sum(map(_is_fraction, rows[start - 1][1])) > sum(numeric):
        start -= 1
    return start


def _is_fraction(cell: str) -> bool:
    return is_number(cell) and not cell.strip().isdecimal()


def _header(above: list[str], delimiter: str, numeric: list[bool], filled: int) -> list[str]:
    """The nearest line above the data that names its columns, with the units of a line between them."""
    units: list[str] = []
    # NumPy writes the header as a comment, but a line that is none has the better claim.
    candidates = sorted(above, key=lambda line: not COMMENT.match(line))
    for line in reversed(candidates):
        cells = _names(line, delimiter)
        named = [cell for cell in cells if cell]
        if not named or not re.search(r"[^\W\d_]", line):
            continue
        if not units and all(
            _TIME_UNIT.fullmatch(cell) or _is_voltage(cell) or is_missing(cell) for cell in named
        ):
            units = [cell.strip("()[]") for cell in cells]
        elif 2 * len(named) > filled and (len(cells) == len(numeric) or not COMMENT.match(line)):
            units += [""] * len(cells)
            return [
                cell if is_missing(unit) or cell.endswith((f"({unit})", f"[{unit}]")) else f"{cell} ({unit})"
                for cell, unit in zip(cells, units, strict=False)
            ]
    return []


def _is_voltage(cell: str) -> bool:
    return not is_number(cell) and microvolts_per_unit(cell) is not None
