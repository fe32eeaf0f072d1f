"""CSV and TSV recordings, as amplifiers' programs and spreadsheets write them."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer import capacity
from streamer.amplifiers.labels import label_key
from streamer.errors import UserError, counted, listing
from streamer.inputs import Floats, Stream
from streamer.settings import Settings
from streamer.sources.files.formats.columns import Columns, as_channel, assign
from streamer.sources.files.formats.events import cell_label, time_unit_s, wants_markers
from streamer.sources.files.formats.sweep_table import NO_TRIALS, read_sweeps
from streamer.sources.files.formats.time_column import stamps_and_rate, stated_rate_hz
from streamer.sources.files.joined_labels import split_label
from streamer.sources.files.recording import Indices, Recording, Track, allocate, label_track, take
from streamer.sources.files.stamps.file_dejitter import counter_index, dejitter_track
from streamer.sources.files.stamps.repeats import counted_positions
from streamer.sources.files.tables.cells import as_number
from streamer.sources.files.tables.layout import open_table
from streamer.sources.files.tables.table import Block, TextTable
from streamer.sources.files.tables.transposed import TransposedTable
from streamer.sources.files.trigger_codes import code_events
from streamer.text import open_text

SUFFIXES = (".csv", ".tsv", ".txt")

# The first cell of an export of Diagnosys's Espion.
_CLINICAL = re.compile(r"contents table", re.IGNORECASE)
_OF_AVERAGES = re.compile(r"(?<![a-z])(?:averag|avg|mittel|result)", re.IGNORECASE)
# A marker's own time that is further than this from its row's is on another clock.
_MOST_APART_S = 5.0

Labels = dict[int, str]


def read(path: Path, settings: Settings) -> Recording:
    """A clinical system's export is refused as such, whatever else is odd about its layout."""
    with open_text(path, "recording") as file:
        start = file.read(4096)
    try:
        if not _CLINICAL.search(start[:200]):
            return _read(path, settings)
    except UserError as error:
        is_clinical = _OF_AVERAGES.search(start) and re.search(r"(?i)(?<![a-z])ms(?![a-z])", start)
        if not is_clinical or NO_TRIALS in str(error):
            raise
        raise UserError(f"{error} If it is a clinical system's export, {NO_TRIALS}") from None
    raise UserError(f"{str(path)!r} is a clinical system's export: {NO_TRIALS}")


def _read(path: Path, settings: Settings) -> Recording:
    """A marker beside a sample stays with it, wherever dejitter moves its time. One alone keeps its own."""
    table = open_table(path, "recording")
    warnings: list[str] = []
    columns = assign(table, settings, warnings)
    if len(columns.signals) > capacity.MAX_CHANNELS and not settings.sweeps:
        raise table.error(
            f"there are {len(columns.signals):,} channels; the limit is {capacity.MAX_CHANNELS}. "
            "If they are sweeps, give --sweeps."
        )
    if columns.time is None and not stated_rate_hz(table, settings):
        named = f" The columns are {listing(filter(None, table.names))}." if any(table.names) else ""
        problem = "no column is the time"
        if isinstance(table, TransposedTable):
            problem = (
                f"with {table.ending()[0]:,} columns the rows are taken for channels, and none is the time"
            )
            named = ""
        raise table.error(f"{problem}. Give the sample rate with --rate.{named}")
    times, values, labels = _contents(table, columns, warnings)
    if len(times) < 2:
        raise table.error(f"there is {'only one' if len(times) else 'no'} whole row of numbers.")
    if settings.sweeps:
        return read_sweeps(table, columns, times, values, settings, warnings)
    samples = _sample_rows(values, labels)
    stamps, rate_hz, is_timed = stamps_and_rate(table, columns, times, samples, settings, warnings)
    at = _marker_column(table, columns, labels, settings, warnings)
    if (
        at is None
        and wants_markers(settings)
        and not settings.photodiode
        and not settings.frequency
        and _like_sweeps(stamps)
    ):
        raise table.error(
            f"there are no markers, and the time runs from {1000 * stamps[0]:.0f} to "
            f"{1000 * stamps[-1]:.0f} ms. If the columns are sweeps, give --sweeps. Otherwise {NO_TRIALS}"
        )
    found = {} if at is None else labels[at]
    alone = np.setdiff1d(np.array(list(found), np.intp), samples, assume_unique=True)
    own_time = np.isfinite(stamps[alone]) & is_timed
    channels = tuple(as_channel(table.names[at]) for at in columns.signals)
    stream = Stream(name=path.name, type="EEG", rate_hz=rate_hz, channels=channels)
    track = Track(stream, take(values, samples), stamps[samples])
    if not is_timed:
        track = _timed_by_counter(track, settings)
    eeg, even = dejitter_track(track, settings, self_timed=not own_time.any())
    warnings += even.warnings
    as_written = np.argsort(even.rows)
    numbers = even.rows[as_written]
    if at is None:
        return Recording(eeg, None, None, warnings, numbers)
    rows, texts = _onsets(found, samples[even.rows], eeg.stream.rate_hz, settings, warnings)
    if not own_time.all():
        warnings.append("Markers on rows of their own have no time, so each is put at the sample after it.")
    following = np.interp(np.searchsorted(samples, alone), numbers, eeg.stamps[as_written])
    onsets_s = np.append(eeg.stamps[rows], np.where(own_time, stamps[alone], following))
    texts, marked = texts + [found[row] for row in alone], np.append(samples[even.rows[rows]], alone)
    known, events = set(texts), []
    dates = labels[columns.marker_time] if columns.marker_time is not None and is_timed else {}
    for text, onset_s, row in zip(texts, onsets_s.tolist(), marked.tolist(), strict=True):
        parts, own = split_label(text, known), re.split("[:;|]", dates.get(row, ""))
        own = own if len(own) == len(parts) else [""] * len(parts)
        events += [
            (part, onset_s, as_number(date, "." if "." in date else ","))
            for part, date in zip(parts, own, strict=True)
        ]
    onsets_s, own_times = (np.array([event[column] for event in events], float) for column in (1, 2))
    if np.isfinite(own_times).any() and columns.marker_time is not None:
        furthest = np.where(np.isfinite(times), np.abs(times), 0).argmax()
        unit_s = time_unit_s(table.names[columns.marker_time]) or stamps[furthest] / times[furthest]
        onsets_s = _dated(
            onsets_s, own_times * unit_s, table.names[columns.marker_time], eeg.stream.rate_hz, warnings
        )
    markers = label_track(table.names[at] or path.name, [event[0] for event in events], onsets_s)
    return Recording(eeg, markers, None, warnings, numbers)


def _timed_by_counter(track: Track, settings: Settings) -> Track:
    """Without a time column, only a counter shows that rows are missing."""
    index = counter_index(track.stream, settings)
    places = (
        None if index is None else counted_positions(np.asarray(track.values[:, index]), track.stream.rate_hz)
    )
    if places is None:
        return track
    # A step back is a chunk that came twice or a counter that began again, which dejitter tells apart.
    if np.diff(places).min() < 1:
        places = np.append(0, np.cumsum(np.maximum(np.diff(places), 1)))
    return Track(track.stream, track.values, places / track.stream.rate_hz)


def _dated(of_rows_s: Floats, own_s: Floats, name: str, rate_hz: float, warnings: list[str]) -> Floats:
    """The markers' own times where they have any, and else their rows'."""
    apart_s = float(np.nanmax(np.abs(own_s - of_rows_s)))
    if apart_s > _MOST_APART_S:
        warnings.append(f"The times in {name!r} are on another clock, so each marker is timed by its row.")
        return of_rows_s
    if apart_s > 0.5 / rate_hz:
        warnings.append(
            f"The markers are timed by {name!r}, which lies up to {1000 * apart_s:.0f} ms from their rows."
        )
    return np.where(np.isfinite(own_s), own_s, of_rows_s)


def _sample_rows(values: NDArray[Any], labels: dict[int, Labels]) -> Indices:
    """All rows but those that hold a label and no signal. A label held through lost values is no such row."""
    marked = np.array(sorted({row for found in labels.values() for row in found}), np.intp)
    blank = marked[np.isnan(values[marked]).all(axis=1)]
    rows = np.arange(len(values))
    filled = np.concatenate([[-1], np.delete(rows, blank), [-1]])
    alone = [
        row
        for row, at in zip(blank.tolist(), np.searchsorted(filled[1:-1], blank), strict=True)
        if any(
            found.get(row) not in (None, *map(found.get, filled[at : at + 2])) for found in labels.values()
        )
    ]
    return np.delete(rows, alone)


def _like_sweeps(stamps: Floats) -> bool:
    """Whether the time runs for a moment, or through time 0."""
    return bool(stamps[0] < 0.005 and stamps[-1] < (capacity.MAX_WINDOW_MS / 1000 if stamps[0] < 0 else 1.1))


def _contents(
    table: TextTable, columns: Columns, warnings: list[str]
) -> tuple[Floats, NDArray[Any], dict[int, Labels]]:
    """The time column, the signals, and each marker column's labels by row."""
    count, last_row = table.ending()
    last_line, last_cells = last_row or (0, [])
    times, values = np.zeros(count), allocate((count, len(columns.signals)), np.float64)
    labels: dict[int, Labels] = {at: {} for at in columns.markers + columns.remarks}
    labels |= {} if columns.marker_time is None else {columns.marker_time: {}}
    table.skipped_lines.clear()
    filled = 0
    for block in table.blocks():
        if block.lines[-1] == last_line and len(last_cells) <= max([*columns.signals, columns.time or 0]):
            warnings.append(f"The last line, {last_line}, is cut short and is left out.")
            block = Block(block.lines[:-1], [cells[:-1] for cells in block.columns])
        part = slice(filled, filled + len(block.lines))
        if columns.time is not None:
            times[part] = table.numbers(block, columns.time, times=True)
        values[part] = np.transpose([table.numbers(block, at) for at in columns.signals])
        for at, found in labels.items():
            known = {cell: cell_label(cell, table) for cell in set(block.columns[at])}
            events = {cell for cell, label in known.items() if label not in ("", "0")}
            rows = [row for row, cell in enumerate(block.columns[at]) if cell in events] if events else []
            for ending in columns.endings:
                rows = [row for row in rows if not block.columns[ending][row].strip().startswith("-")]
            if table.has_spare and at == len(table.names) - 1 and _changes_often(rows, block.columns[at]):
                raise table.too_wide(block.lines[rows[0]], at + 1)
            found.update({filled + row: known[block.columns[at][row]] for row in rows})
        filled = part.stop
    if skipped := table.skipped_lines:
        warnings.append(
            f"Left out {counted(len(skipped), 'line')} without numbers, from line {skipped[0]} on."
        )
    return times[:filled], values[:filled], labels


def _changes_often(rows: list[int], cells: Sequence[str] | Labels) -> bool:
    """Whether a column that has labels in these rows holds measurements, and not markers."""
    return sum(cells[one] != cells[other] for one, other in pairwise(rows) if other == one + 1) > max(
        20, len(rows) / 2
    )


def _marker_column(
    table: TextTable, columns: Columns, labels: dict[int, Labels], settings: Settings, warnings: list[str]
) -> int | None:
    if not wants_markers(settings):
        return None
    used = [at for at in columns.markers if labels[at]]
    if not (used or settings.markers):
        used = [
            at for at in columns.remarks if labels[at] and not _changes_often(list(labels[at]), labels[at])
        ]
    names = [table.names[at] or str(at + 1) for at in used]
    if len(used) > 1:
        # muse-lsl writes a column for each channel of one marker stream.
        if not all(re.fullmatch(r"marker\d+", label_key(name)) for name in names):
            raise table.error(f"{listing(names)} all hold markers. Choose one with --markers.")
        warnings.append(f"The markers are those of {names[0]!r}. --markers chooses among {listing(names)}.")
    elif used and not (table.names[used[0]] or settings.markers):
        warnings.append(f"Column {names[0]} has no heading, and is taken for the markers.")
    return used[0] if used else None


def _onsets(
    labels: Labels, rows: Indices, rate_hz: float, settings: Settings, warnings: list[str]
) -> tuple[Indices, list[str]]:
    """Where each label begins among the rows that were kept. A label that is held counts once."""
    marked = np.flatnonzero(np.isin(rows, list(labels)))
    texts = [labels[row] for row in rows[marked].tolist()]
    new = [
        at
        for at in range(len(marked))
        if not at or marked[at] > marked[at - 1] + 1 or texts[at] != texts[at - 1]
    ]
    # Codes that last for several rows are a port's levels. Codes in single rows are a program's markers.
    levelled = len(marked) >= 1.5 * len(new) or settings.trigger_mask or settings.trigger_idle is not None
    # A single line may be written in volts.
    is_line = len(set(texts)) == 1 and re.fullmatch(r"[1-9]\.\d+", texts[0])
    if levelled and (is_line or all(re.fullmatch(r"-?\d{1,12}", text) for text in set(texts))):
        levels = np.zeros(len(rows))
        levels[marked] = np.array(texts, np.float64)
        at, codes = code_events(levels, rate_hz, settings, warnings)
        return at, [texts[0]] * len(at) if is_line else codes
    return marked[new], [texts[at] for at in new]
