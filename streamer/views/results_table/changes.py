"""How a table's results have changed since an earlier visit."""

from collections.abc import Iterator
from typing import NamedTuple

from streamer.results.judge import is_clear
from streamer.results.limits import Setup
from streamer.results.visits import change_since, unlike
from streamer.views.results_table import cells
from streamer.views.results_table.description import MeasureRow, Result, ResultsTable

CHANGE = "change"
CAPTION = (
    "A change's interval covers the noise of the recordings, and not how a person varies from day to day."
)
# The measures that have a change, and what a clear fall and a clear rise are called.
_WORDS = {
    "latency": ("Earlier", "Later"),
    "amplitude": ("Smaller", "Larger"),
    "latency_difference": ("", ""),
    "half_level": ("Lower", "Higher"),
    "spatial_limit": ("Lower", "Higher"),
}


class Key(NamedTuple):
    """What a result is of, alike at every visit."""

    column: str
    section: str
    row: str


def keyed(table: ResultsTable) -> Iterator[tuple[Key, Result, str]]:
    """The results that visits are compared by, each with its limits."""
    for section in table.sections:
        for row in section.rows:
            for column, result in zip(table.columns, row.results, strict=True):
                if result and row.measure in _WORDS:
                    yield Key(column, section.title, row.name), result, row.limits
            if row.difference and row.measure in ("latency", "latency_difference"):
                yield Key(table.between, section.title, row.name), row.difference, row.difference_limits


def change_of(now: Result, ours: Setup, before: Result, theirs: Setup) -> Result:
    """Where there is no change to give, it says what the result was."""
    was = cells.result(f"was: {before.value[0].lower()}{before.value[1:]}")
    if not (now.is_measured and before.is_measured and now.finding and before.finding):
        return was
    if reason := unlike(now.finding, ours, before.finding, theirs):
        was.notes.append(f"{reason}: no change can be given")
        return was
    change, later_ms = change_since(now.finding, ours, before.finding, theirs)
    cell = cells.of_finding(change, signed=True)
    if cell.standing is None and is_clear(change):
        cell.word = _WORDS[change.measure][(change.value or 0) > 0]
    if later_ms:
        cell.notes.append(
            f"The change allows for {abs(later_ms):g} ms from the screen's corner to its centre"
        )
    return cell


def add_changes(table: ResultsTable, ours: Setup, earlier: ResultsTable, theirs: Setup, name: str) -> None:
    """A row of this name beneath each measure that the earlier visit had too."""
    before = {key: result for key, result, _ in keyed(earlier) if cells.was_recorded(result)}
    changes = {
        key: change_of(result, ours, before[key], theirs)
        for key, result, _ in keyed(table)
        if key in before and cells.was_recorded(result)
    }
    for section in table.sections:
        rows = []
        for row in section.rows:
            *results, difference = (
                changes.get(Key(column, section.title, row.name))
                for column in (*table.columns, table.between)
            )
            rows.append(row)
            if any(results):
                rows.append(
                    MeasureRow(CHANGE, name, results, difference=difference if table.between else None)
                )
        section.rows = rows
    if changes:
        table.caption = f"{table.caption} {CAPTION}".strip()
    table.number_notes()
