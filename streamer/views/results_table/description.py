"""The table as plain data. All its text is ready to show, and is never markup."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import msgspec

from streamer.messages import Finding

# `absent` means that a response was ruled out, and `inconclusive` that none was found or ruled out.
Standing = Literal["within", "outside", "borderline", "in_doubt", "inconclusive", "absent"]

STANDINGS_STYLE = Path(__file__).with_name("standings.css")
WORDS: dict[Standing, str] = {
    "absent": "Absent",
    "outside": "Outside",
    "borderline": "Borderline",
    "in_doubt": "In doubt",
    "inconclusive": "Inconclusive",
    "within": "Within",
}


class Result(msgspec.Struct):
    """One cell: a figure with its unit and its 95% interval, or why there is none.

    `word` is for a badge in the look of the `standing`, which is None where nothing is judged. `direction`
    is how it is outside, such as "late". `marks` are the numbers of its `notes` among the table's.
    """

    value: str
    interval: str = ""
    standing: Standing | None = None
    word: str = ""
    direction: str = ""
    is_measured: bool = False
    notes: list[str] = []
    marks: str = ""
    condition: str | None = None
    finding: Finding | None = None


class MeasureRow(msgspec.Struct):
    """`measure` is a finding's. `results` has a place for each of the table's columns."""

    measure: str
    name: str
    results: list[Result | None]
    limits: str = ""
    difference: Result | None = None
    difference_limits: str = ""


class Section(msgspec.Struct):
    """The measures of one stimulus."""

    title: str
    rows: list[MeasureRow]


class ResultsTable(msgspec.Struct):
    """`finding` is the line at the top, in the look of `standing`, and `reservations` go beneath it.

    `columns` are the eyes. `between` heads the column of their difference, and is empty if there is none.
    `notes` count from 1.
    """

    columns: list[str]
    sections: list[Section]
    between: str = ""
    finding: str = ""
    standing: Standing | None = None
    reservations: str = ""
    notes: list[str] = []
    caption: str = ""

    def results(self) -> Iterator[Result]:
        for row in (row for section in self.sections for row in section.rows):
            yield from filter(None, (*row.results, row.difference))

    def number_notes(self) -> None:
        """A note that several results share is said once."""
        self.notes = list(dict.fromkeys(note for result in self.results() for note in result.notes))
        for result in self.results():
            result.marks = ",".join(map(str, sorted({self.notes.index(note) + 1 for note in result.notes})))
