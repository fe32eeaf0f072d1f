"""A table with a row for each channel, read as if it had a column for each."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from streamer import capacity
from streamer.inputs import Floats
from streamer.sources.files.tables.cells import as_number, is_missing, rises_steadily
from streamer.sources.files.tables.table import COMMENT, Block, Row, TextTable, is_value, split_line
from streamer.text import read_lines

_LEAST_SAMPLES = 32
_MOST_NAMELESS = 136
_PIECE = 1 << 14


@dataclass
class TransposedTable(TextTable):
    """`lines` hold the channels, after `skip` cells for a name. A block's lines are columns of the file."""

    lines: list[str] = field(default_factory=list)
    skip: int = 0

    def ending(self) -> tuple[int, Row | None]:
        return max(line.count(self.delimiter) for line in self.lines) + 1, None

    def blocks(self) -> Iterator[Block]:
        channels, first = [self._cells(line) for line in self.lines], self.skip + 1
        while size := max(map(len, parts := [list(islice(each, self.block_rows)) for each in channels])):
            if any(len(part) < size for part, numeric in zip(parts, self.numeric, strict=True) if numeric):
                raise self.error("the rows are channels, but they differ in length.")
            columns: list[Sequence[str]] = [part + [""] * (size - len(part)) for part in parts]
            yield Block(range(first, first + size), columns)
            first += size

    def add_spare_column(self) -> None:
        """Every row is known already."""

    def place(self, line: int, column: int) -> tuple[str, str]:
        return f"row {repr(self.names[column]) if self.names[column] else column + 1}", f"column {line}"

    def some_numbers(self) -> Iterator[str]:
        """The first cells of the channels."""
        numeric = (line for line, wanted in zip(self.lines, self.numeric, strict=True) if wanted)
        return islice(chain.from_iterable(islice(self._cells(line), 200) for line in numeric), 20_000)

    def _cells(self, line: str) -> Iterator[str]:
        return islice(chain.from_iterable(_pieces(line, self.delimiter)), self.skip, None)


def _names_of_transposed(rows: list[list[str]], lines: int) -> bool | None:
    """None unless the rows are channels; else whether each begins with its name."""
    width = max(map(len, rows), default=0)
    wide = [cells for cells in rows if len(cells) >= max(_LEAST_SAMPLES, width / 4) and any(cells[2:])]
    if not wide or _is_heading(wide[0][1:]):
        return None
    top, side = _numbers(wide[0][1:-1]), _numbers([cells[0] for cells in wide[1:]])
    timed = rises_steadily(top) and not _counts(top)
    # Times may run down the side, under a heading of numbers. Sweeps may be numbered there.
    if rises_steadily(side) and not (timed and top[0] <= 0 and _counts(side)):
        return None
    if len({cells[0] for cells in wide if _is_text(cells[0])}) > 0.7 * len(wide[1:]):
        return True
    if timed:
        return not is_value(wide[0][0])
    # Without names or times, only the shape can tell.
    return False if width > capacity.MAX_CHANNELS and lines <= _MOST_NAMELESS and not _counts(top) else None


def _counts(numbers: Floats) -> bool:
    return bool(numbers[0] in (0, 1, 2) and np.all(np.diff(numbers) == 1))


def as_transposed(table: TextTable, starts: list[str]) -> TransposedTable | None:
    """The table, if its rows are channels. `starts` are the beginnings of its first lines."""
    named = _names_of_transposed([split_line(line, table.delimiter) for line in starts[:100]], len(starts))
    if named is None:
        return None
    transposed, length = TransposedTable(table.path, table.what, table.delimiter, skip=int(named)), 0
    for line in read_lines(table.path, table.what, capacity.MAX_CHANNEL_LINE_LENGTH):
        cells = next(_pieces(line, table.delimiter), [])[:200]
        if (
            COMMENT.match(line)
            or line.count(table.delimiter) < _LEAST_SAMPLES - 1
            or not _fits(cells, transposed)
        ):
            if not transposed.lines:
                transposed.preamble += line[:_PIECE]
            continue
        if (length := length + len(line)) > capacity.MAX_CHANNEL_LINES_LENGTH:
            raise table.error(
                f"with a row for each channel, the limit is {capacity.MAX_CHANNEL_LINES_LENGTH:,} characters."
            )
        if len(transposed.lines) == capacity.MAX_COLUMNS:
            raise table.error(
                f"the rows seem to be channels, and there are more than {capacity.MAX_COLUMNS:,}."
            )
        transposed.lines.append(line)
        transposed.names.append(" ".join(cells[0].split()) if named else "")
        transposed.numeric.append(2 * sum(map(is_value, cells[1:21])) > len(cells[1:21]))
    return transposed if any(transposed.numeric) else None


def _fits(cells: list[str], transposed: TransposedTable) -> bool:
    """A spreadsheet pads titles and blank rows to the table's width. A row of markers is mostly blank too."""
    return any(map(is_value, cells[2:])) or bool(transposed.lines and cells and cells[0].strip())


def _pieces(line: str, delimiter: str) -> Iterator[list[str]]:
    """A line's cells, some at a time: all at once they take many times the line's memory."""
    end, start = len(line.rstrip(f"\n\0\x1a {delimiter}")), 0
    while start < end:
        stop = line.find(delimiter, start + _PIECE, end)
        if stop > 0 and line.count('"', start, stop) % 2:  # between quotes
            stop = line.find(delimiter, max(line.find('"', stop, stop + _PIECE), stop), end)
        stop = end if stop < 0 else stop
        yield split_line(line[start:stop], delimiter)
        start = stop + 1


def _is_text(cell: str) -> bool:
    return bool(re.search(r"[^\W\d_]", cell)) and not (is_value(cell) or is_missing(cell))


def _is_heading(cells: list[str]) -> bool:
    return 2 * sum(map(_is_text, cells[:200])) > len(cells[:200])


def _numbers(cells: list[str]) -> Floats:
    return np.array([as_number(cell.replace(",", "."), ".") for cell in cells], np.float64)
