"""Markers in a file of their own: BIDS events.tsv, a table like it, or MNE's events and annotations."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np
from msgspec import structs

from streamer.amplifiers.declared import declared_lag_s
from streamer.amplifiers.labels import label_key
from streamer.amplifiers.markers import as_label
from streamer.errors import UserError, counted, listing, unknown
from streamer.inputs import Floats
from streamer.settings import Settings
from streamer.sources.files.bad_spans import Note, without_bad_spans
from streamer.sources.files.formats.event_times import are_samples, from_origin, most_exact, written_steps_s
from streamer.sources.files.formats.libraries import through_mne
from streamer.sources.files.joined_labels import split_label
from streamer.sources.files.recording import Recording, label_track
from streamer.sources.files.stamps.unix_time import is_unix
from streamer.sources.files.tables.cells import as_number, as_seconds, is_missing
from streamer.sources.files.tables.layout import open_keyed_table
from streamer.sources.files.tables.table import TextTable
from streamer.text import first_bytes, open_text, read_lines

_WHAT = "events file"
_SIBLINGS = ("_events.tsv", "-events.tsv", "-eve.fif", "_eve.fif", "_events.csv", "-events.csv")
_UNIT = r"[(\[/]?(?:in)?(s|secs?|seconds|ms|msec|milliseconds|[uμ]s)[)\]]?"
_SAMPLE_COLUMNS = ("sample", "samples", "sampleindex", "samplenumber", "onsetsample", "eventsample")
_TIME_COLUMNS = ("onset", "onsets", "onsettime", "time", "timestamp", "timestamps", *_SAMPLE_COLUMNS)
_LABEL_COLUMNS = (
    "trialtype",
    "value",
    "description",
    "label",
    "marker",
    "event",
    "condition",
    "type",
    "code",
)


@dataclass(frozen=True)
class Events:
    """A table's rows that have a time, on the recording's clock. `stamped` says that it gave time stamps."""

    table: TextTable
    rows: list[tuple[str, ...]]
    onsets_s: Floats
    stamped: bool

    def notes(self, labels: list[str], *, split: bool = True) -> list[Note]:
        """Each row with its label. With `split`, a row that holds several events gives a note for each."""
        at = next((at for at, name in enumerate(self.table.names) if _time_key(name) == "duration"), None)
        unit_s = 1.0 if at is None else time_unit_s(self.table.names[at]) or 1.0
        lengths = [None if at is None else as_number(row[at], self.table.decimal) for row in self.rows]
        known = set(labels)
        parts = {label: split_label(label, known) if split else [label] for label in known}
        return [
            Note(onset_s, unit_s * float(np.nan_to_num(length or 0.0)), part)
            for onset_s, length, label in zip(self.onsets_s.tolist(), lengths, labels, strict=True)
            for part in parts[label]
        ]


def wants_markers(settings: Settings) -> bool:
    """Whether the recording's own markers are to be read."""
    return not (
        settings.events_file or settings.trigger or (settings.markers or "").strip().casefold() == "none"
    )


def beside(recording: Path) -> Path | None:
    """The events file that goes by the recording's name, as BIDS and MNE name them."""
    stem = Path(recording.name.removesuffix(".gz")).stem
    stems = dict.fromkeys([stem, re.sub(r"[-_](?:raw|i?eeg|meg)$", "", stem)])
    found = [
        path for stem in stems for end in _SIBLINGS if (path := recording.with_name(stem + end)).is_file()
    ]
    if len(found) > 1:
        names = listing(path.name for path in found)
        raise UserError(f"There are several events files beside the recording: {names}. Give --events-file.")
    return found[0] if found else None


def read(path: Path, recording: Recording, settings: Settings) -> Recording:
    """The recording, with the file's events as its markers."""
    if not first_bytes(path, _WHAT, 1):
        raise UserError(f"The {_WHAT} {str(path)!r} is empty.")
    stamped = False
    if path.name.lower().endswith((".fif", ".fif.gz", ".eve", "-eve.txt", "_eve.txt")):
        notes = _read_mne(path, recording)
    else:
        events = read_table(open_events_table(path), recording)
        notes, stamped = events.notes(_labels(events, settings, recording.warnings)), events.stamped
    marks = [note for note in notes if not note.makes_gap]
    track = label_track(path.name, [note.text for note in marks], np.array([note.onset_s for note in marks]))
    if track is None:
        raise UserError(f"The {_WHAT} {str(path)!r} has no events.")
    recording = without_bad_spans(recording, notes)
    eeg = recording.eeg
    if declared_lag_s(eeg.stream) and not stamped:
        # These onsets count from the EEG's own samples, so the lag of its stamps does not concern them.
        eeg = replace(eeg, stream=structs.replace(eeg.stream, xml=""))
    return replace(recording, eeg=eeg, markers=track)


def _read_mne(path: Path, recording: Recording) -> list[Note]:
    import mne

    with through_mne(path):
        if re.search(r"annot(ations)?\.fif", path.name.lower()):
            notes = mne.read_annotations(path)
            onsets_s = from_origin(notes.onset, notes.orig_time, recording, path.name) + _start_s(recording)
            return list(map(Note, onsets_s.tolist(), notes.duration.tolist(), notes.description.tolist()))
        events = mne.read_events(path)
    events = events[events[:, 2] != 0]
    # MNE counts samples from the start of the acquisition, which may be before the start of the file.
    onsets_s = recording.times_of(events[:, 0] - float(recording.first_sample))
    return [
        Note(onset_s, 0.0, str(code)) for onset_s, code in zip(onsets_s.tolist(), events[:, 2], strict=True)
    ]


def _start_s(recording: Recording) -> float:
    return float(recording.times_of(np.zeros(1))[0])


def open_events_table(path: Path, *, has_thousands: bool = True) -> TextTable:
    if table := open_keyed_table(path, _WHAT, _time_column, has_thousands=has_thousands):
        return table
    with open_text(path, _WHAT) as file:
        first = file.read(4096).strip().partition("\n")[0]
    raise UserError(
        f"The {_WHAT} {str(path)!r} has no header with a column 'onset', 'time' or 'sample' above numbers. "
        f"It begins with {first[:200]!r}."
    )


def _time_key(name: str) -> str:
    return re.sub(f"(onset|time|stamp|duration){_UNIT}$", r"\1", _key(name))


def _time_column(names: list[str]) -> int | None:
    keys = [_time_key(name) for name in names]
    return next((keys.index(key) for key in _TIME_COLUMNS if key in keys), None)


def read_table(table: TextTable, recording: Recording) -> Events:
    """The recording's own markers, if it has any, are held against the table's times."""
    keys, column = [_time_key(name) for name in table.names], table.numeric.index(True)
    sample = next((at for at, key in enumerate(keys) if key in _SAMPLE_COLUMNS and at != column), None)
    if sample is not None:
        table.numeric[sample] = True
    blocks = list(table.blocks())
    rows = [row for block in blocks for row in zip(*block.columns, strict=True)]
    times = np.concatenate([np.empty(0), *(table.numbers(block, column, times=True) for block in blocks)])
    times[np.isinf(times)] = np.nan
    if keys[column] in _SAMPLE_COLUMNS or not rows:
        onsets_s, stamped = recording.times_of(times), False
    else:
        cells, unit_s = [row[column] for row in rows], time_unit_s(table.names[column]) or 1.0
        times = _from_declared_origin(times * unit_s, cells, table, recording)
        onsets_s, stamped = _on_the_recordings_clock(
            times, recording, bids=keys[column].startswith("onset"), table=table
        )
        steps_s = written_steps_s(cells, unit_s)
        # Labs have many names for a column of samples, so one that has another name must fit the onsets.
        others = [at for at in range(len(keys)) if at != column] if sample is None else [sample]
        numbers = (np.array([as_number(row[at], table.decimal) for row in rows], float) for at in others)
        fitting = (
            each for each in numbers if sample is not None or are_samples(each, onsets_s, steps_s, recording)
        )
        onsets_s = most_exact(table, onsets_s, steps_s, next(fitting, None), recording)
    if skipped := table.skipped_lines:
        recording.warnings.append(
            f"Left out {counted(len(skipped), 'line')} of the events file without an onset, "
            f"from line {skipped[0]} on."
        )
    timed = np.isfinite(onsets_s)
    if not timed.all():
        recording.warnings.append(f"Left out {counted(int((~timed).sum()), 'event')} without an onset.")
    return Events(
        table, [row for row, is_timed in zip(rows, timed, strict=True) if is_timed], onsets_s[timed], stamped
    )


def _from_declared_origin(
    times_s: Floats, cells: list[str], table: TextTable, recording: Recording
) -> Floats:
    """MNE's text has its origin above the table. Its CSV has dates, which are of 1970 without an origin."""
    above, origin = "".join(islice(read_lines(table.path, _WHAT), table.first_line - 1)), None
    if any("-" in cell[1:] and as_seconds(cell) is not None for cell in cells[:8]):
        if is_unix(recording.eeg.stamps):
            return times_s
        if is_unix(times_s):
            origin = datetime.fromtimestamp(first_s := int(np.nanmin(times_s)), UTC)
            times_s = times_s - first_s
    elif found := re.search(r"orig_time\s*:\s*(\d[\d :.+T-]*\d)", above):
        with suppress(ValueError):
            origin = datetime.fromisoformat(found[1])
        if origin is None:
            raise table.error(f"its orig_time, {found[1]!r}, is no date.")
    elif "MNE-Annotations" not in above:
        return times_s
    return from_origin(times_s, origin, recording, table.path.name)


def _labels(events: Events, settings: Settings, warnings: list[str]) -> list[str]:
    table, keys = events.table, [_key(name) for name in events.table.names]
    if settings.markers:
        columns = [find_column(table, settings.markers)]
    else:
        columns = [keys.index(key) for key in _LABEL_COLUMNS if key in keys]
        others = [
            name for name in table.names if name and _time_key(name) not in (*_TIME_COLUMNS, "duration")
        ]
        if others and not columns:
            warnings.append(
                f"All events are one condition. --markers takes their labels from one of {listing(others)}."
            )
    nameless = "n/a" if columns else "event"
    return [
        next(filter(None, (cell_label(row[at], table) for at in columns)), nameless) for row in events.rows
    ]


def _on_the_recordings_clock(
    onsets_s: Floats, recording: Recording, *, bids: bool, table: TextTable
) -> tuple[Floats, bool]:
    """BIDS counts from the first sample. Another table may use the recording's own time stamps."""
    start_s, end_s = _start_s(recording), recording.eeg.stamps[-1]
    relative, absolute = (np.sum((t >= start_s) & (t <= end_s)) for t in (onsets_s + start_s, onsets_s))
    if abs(start_s) < 0.5e-3 or (relative and bids) or not absolute:
        return onsets_s + start_s, False
    if relative:
        raise table.error(
            f"the times could count from the first sample or be stamps of the recording, which begins at "
            f"{start_s:.3f} s. Count from the first sample and name the column 'onset'."
        )
    return onsets_s, True


def _key(name: str) -> str:
    return label_key(name).replace("-", "")


def find_column(table: TextTable, wanted: str) -> int:
    """The column with this name, whatever its case or spacing, or with this 1-based number."""
    keys = [_key(name) for name in table.names]
    if (key := _key(wanted)) and key in keys:
        return keys.index(key)
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(keys):
        return int(wanted) - 1
    raise unknown(f"column of {table.path.name!r} for --markers", wanted, filter(None, table.names))


def cell_label(cell: str, table: TextTable) -> str:
    """A cell as a marker's label: `1.000` is "1", and a missing value is nothing."""
    if is_missing(cell):
        return ""
    number = None if cell.rstrip().endswith((")", "-")) else as_number(cell, table.decimal)
    return as_label(cell if number is None else number)


def time_unit_s(name: str) -> float | None:
    """The seconds in a unit of a column whose name gives one, as `time_ms` and `Onset (s)` do."""
    match = re.fullmatch(f"(?:.*[^a-zμ]|(?:time|timestamp|onset|t)?){_UNIT}", name.casefold().strip())
    if not match or name.casefold().strip() in ("times", "timestamps", "onsets", "ts"):
        return None
    return {"s": 1.0, "m": 1e-3}.get(match[1][0], 1e-6)
