"""The rows of a table in a text file, among comments and blanks."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, repeat
from pathlib import Path

import numpy as np

from streamer.errors import UserError
from streamer.inputs import Floats
from streamer.sources.files.tables.cells import (
    Decimal,
    as_number,
    as_seconds,
    is_missing,
    is_number,
    plain_numbers,
)
from streamer.text import read_lines

_BLOCK_CELLS = 100_000
COMMENT = re.compile(r'\s*"?(?:#(?!N/?[AV]\b)|%|//)')
_IRREGULAR = ('"', "#", "%", "//", "\0", "\x1a", "\ufeff")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Block:
    """Some rows of a table, by column, with the number of each row's line."""

    lines: Sequence[int]
    columns: list[Sequence[str]]


@dataclass
class TextTable:
    """`names` are blank without a header. `numeric` marks columns that hold numbers or times."""

    path: Path
    what: str
    delimiter: str
    decimal: Decimal = "."
    names: list[str] = field(default_factory=list)
    numeric: list[bool] = field(default_factory=list)
    preamble: str = ""
    first_line: int = 1
    skipped_lines: list[int] = field(default_factory=list)
    has_spare: bool = False
    # Columns whose text makes a row worth keeping, though it has no number.
    labelling: list[int] = field(default_factory=list)

    def error(self, problem: str) -> UserError:
        """An error that names the file."""
        return UserError(f"In the {self.what} {str(self.path)!r}: {problem}")

    def rows(self) -> Iterator[Row]:
        """Every row from `first_line` on that is neither blank nor a comment, with its line number."""
        return self._rows(islice(enumerate(read_lines(self.path, self.what), 1), self.first_line - 1, None))

    def ending(self) -> tuple[int, Row | None]:
        """The number of lines in the file, and the last row."""
        last = deque(enumerate(read_lines(self.path, self.what), 1), maxlen=8)
        return last[-1][0], next(self._rows(reversed(last)), None)

    def blocks(self) -> Iterator[Block]:
        """The data. Rows without a number, such as a footer or a repeated header, go to `skipped_lines`."""
        rest, first = islice(read_lines(self.path, self.what), self.first_line - 1, None), self.first_line
        while lines := some_lines(rest, self.block_rows):
            if block := self._regular_block(lines, first) or self._block(lines, first):
                yield block
            first += len(lines)

    @property
    def block_rows(self) -> int:
        return _BLOCK_CELLS // len(self.names) + 1

    def add_spare_column(self) -> None:
        """Make room for a last column that has no heading, and may begin at any row."""
        self.names, self.numeric, self.has_spare = [*self.names, ""], [*self.numeric, False], True

    def too_wide(self, line: int, cells: int) -> UserError:
        """The error for a line with cells that belong to no column."""
        hint = " With decimal commas, separate the columns by semicolons." if self.delimiter == "," else ""
        width = len(self.names) - self.has_spare
        return self.error(f"line {line} has {cells} cells, but the table has {width} columns.{hint}")

    def place(self, line: int, column: int) -> tuple[str, str]:
        """Words for where a cell is: its row, and its column."""
        return f"line {line}", f"column {repr(self.names[column]) if self.names[column] else column + 1}"

    def numbers(self, block: Block, column: int, *, times: bool = False) -> Floats:
        """A column's values, NaN where one is missing. With `times`, clock times count as seconds."""
        cells = block.columns[column]
        filled = [cell or "nan" for cell in cells] if "" in cells else cells
        if (numbers := plain_numbers(filled, self.decimal)) is not None:
            return numbers
        numbers = np.empty(len(cells))
        for index, cell in enumerate(cells):
            value = as_number(cell, self.decimal)
            if value is None and times:
                value = as_seconds(cell)
            if value is None:
                row, name = self.place(block.lines[index], column)
                sign = f" with {self.decimal!r} as its decimal sign" if is_number(cell) else ""
                raise self.error(f"{row} has {cell[:80]!r} in {name}, not a number{sign}.")
            numbers[index] = value
        return numbers

    def _rows(self, lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
        # A lone quote must not swallow the lines after it, so each line is split by itself.
        for number, line in lines:
            if not COMMENT.match(line):
                cells = split_line(line, self.delimiter)
                if "".join(cells).strip():
                    yield number, cells

    def _regular_block(self, lines: list[str], first: int) -> Block | None:
        """The quick way, for lines as programs write them: all of one width, with nothing to skip."""
        text, width = "".join(lines).removesuffix("\n"), lines[0].count(self.delimiter) + 1
        if self.delimiter == " " or width > len(self.names) or any(sign in text for sign in _IRREGULAR):
            return None
        if set(map(str.count, lines, repeat(self.delimiter))) != {width - 1}:
            return None
        cells, blank = text.replace("\n", self.delimiter).split(self.delimiter), [""] * len(lines)
        columns: list[Sequence[str]] = [
            cells[at::width] if at < width else blank for at in range(len(self.names))
        ]
        block = Block(range(first, first + len(lines)), columns)
        return block if self._has_numbers(block.columns[self.numeric.index(True)]) else None

    def _block(self, lines: list[str], first: int) -> Block | None:
        rows, key = list(self._rows(enumerate(lines, first))), self.numeric.index(True)
        regular = all(len(cells) == len(self.names) for _, cells in rows)
        if not (regular and self._has_numbers([cells[key] for _, cells in rows])):
            rows = [(line, self._fitted(line, cells)) for line, cells in rows if self._is_data(line, cells)]
        if not rows:
            return None
        return Block([line for line, _ in rows], list(zip(*(cells for _, cells in rows), strict=True)))

    def _has_numbers(self, cells: Sequence[str]) -> bool:
        return plain_numbers(cells, self.decimal) is not None

    def _is_data(self, line: int, cells: list[str]) -> bool:
        key = self.numeric.index(True)
        if (key < len(cells) and is_value(cells[key])) or looks_like_data(cells, self.numeric, share=0.0):
            return True
        if all(at in self.labelling for at, cell in enumerate(cells) if cell.strip()):
            return True
        self.skipped_lines.append(line)
        return False

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.names)
        if "".join(cells[width:]).strip():
            raise self.too_wide(line, filled_width(cells))
        return cells[:width] + [""] * (width - len(cells))


def some_lines(lines: Iterator[str], most: int) -> list[str]:
    """The next lines: so many, or fewer if they are long."""
    taken: list[str] = []
    length = 0
    while len(taken) < most and length < 40 * _BLOCK_CELLS and (more := list(islice(lines, 32))):
        taken += more
        length += sum(map(len, more))
    return taken


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    line = line.rstrip("\n\0\x1a").lstrip("\ufeff")
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def filled_width(cells: list[str]) -> int:
    """The number of cells up to the last that is not blank."""
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def is_value(cell: str) -> bool:
    """Whether the cell holds a number or a time."""
    return is_number(cell) or as_seconds(cell) is not None


def looks_like_data(cells: list[str], numeric: list[bool], share: float) -> bool:
    """Whether the first column of numbers is free of text, and enough such columns are filled."""
    under = [cell for cell, wanted in zip(cells, numeric, strict=False) if wanted]
    filled = sum(map(is_value, under))
    if not under or not filled:
        return False
    if not (is_value(under[0]) or is_missing(under[0])):
        # A row of numbers that begins with text is a faulty row, to be reported, unless a header is sought.
        return share == 0 and filled > 1 and 2 * filled >= sum(numeric) and not cells[0].strip()[:1].isalpha()
    return filled >= share * sum(numeric)
