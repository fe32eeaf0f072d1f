"""Markers in a file of their own: BIDS events.tsv, a table like it, or MNE's -eve.fif."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import structs

from streamer.amplifiers.declared_lag import declared_lag_s
from streamer.amplifiers.labels import label_key
from streamer.amplifiers.markers import as_label
from streamer.errors import UserError, counted, listing, unknown
from streamer.inputs import Floats
from streamer.settings import Settings
from streamer.sources.files.formats.libraries import through_mne
from streamer.sources.files.recording import Recording, label_track
from streamer.sources.files.tables.cells import as_number, is_missing
from streamer.sources.files.tables.layout import open_keyed_table
from streamer.sources.files.tables.table import Table
from streamer.text import first_bytes, open_text

_WHAT = "events file"
_SIBLINGS = ("_events.tsv", "-events.tsv", "-eve.fif", "_eve.fif", "_events.csv", "-events.csv")
_UNIT = r"[(\[/]?(?:in)?(s|secs?|seconds|ms|msec|milliseconds|[uμ]s)[)\]]?"
_TIME_COLUMNS = ("onset", "onsets", "onsettime", "time", "timestamp", "timestamps", "sample")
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
    if path.name.lower().endswith((".fif", ".fif.gz", ".eve", "-eve.txt", "_eve.txt")):
        labels, stamps, stamped = *_read_mne(path, recording), False
    else:
        labels, stamps, stamped = _read_table(_open(path), recording, settings)
    timed = np.isfinite(stamps)
    if not timed.all():
        recording.warnings.append(f"Left out {counted(int((~timed).sum()), 'event')} without an onset.")
    track = label_track(path.name, np.array(labels, object)[timed], stamps[timed])
    if track is None:
        raise UserError(f"The {_WHAT} {str(path)!r} has no events.")
    eeg = recording.eeg
    if declared_lag_s(eeg.stream) and not stamped:
        # These onsets count from the EEG's own samples, so the lag of its stamps does not concern them.
        eeg = replace(eeg, stream=structs.replace(eeg.stream, xml=""))
    return replace(recording, eeg=eeg, markers=track)


def _read_mne(path: Path, recording: Recording) -> tuple[list[str], Floats]:
    import mne

    with through_mne(path):
        events = mne.read_events(path)
    events = events[events[:, 2] != 0]
    # MNE counts samples from the start of the acquisition, which may be before the start of the file.
    return [str(code) for code in events[:, 2]], recording.times_of(
        events[:, 0] - float(recording.first_sample)
    )


def _open(path: Path) -> Table:
    if table := open_keyed_table(path, _WHAT, _time_column):
        return table
    with open_text(path, _WHAT) as file:
        first = file.read(4096).strip().partition("\n")[0]
    raise UserError(
        f"The {_WHAT} {str(path)!r} has no header with a column 'onset', 'time' or 'sample' above numbers. "
        f"It begins with {first[:200]!r}."
    )


def _time_key(name: str) -> str:
    return re.sub(f"(?<=onset){_UNIT}$|(?<=time){_UNIT}$|(?<=stamp){_UNIT}$", "", _key(name))


def _time_column(names: list[str]) -> int | None:
    keys = [_time_key(name) for name in names]
    return next((keys.index(key) for key in _TIME_COLUMNS if key in keys), None)


def _read_table(table: Table, recording: Recording, settings: Settings) -> tuple[list[str], Floats, bool]:
    """Labels, their times, and whether the table gave those as time stamps."""
    keys, column = [_key(name) for name in table.names], table.numeric.index(True)
    when = _time_key(table.names[column])
    blocks = list(table.blocks())
    if not blocks:
        return [], np.empty(0), False
    if skipped := table.skipped_lines:
        recording.warnings.append(
            f"Left out {counted(len(skipped), 'line')} of the events file without an onset, "
            f"from line {skipped[0]} on."
        )
    onsets = np.concatenate([table.numbers(block, column) for block in blocks])
    if settings.markers:
        columns = [find_column(table, settings.markers)]
    else:
        columns = [keys.index(key) for key in _LABEL_COLUMNS if key in keys]
        others = [
            name for name in table.names if name and _time_key(name) not in (*_TIME_COLUMNS, "duration")
        ]
        if others and not columns:
            recording.warnings.append(
                f"All events are one condition. --markers takes their labels from one of {listing(others)}."
            )
    labels = [
        next(
            filter(None, (cell_label(block.columns[at][row], table) for at in columns)),
            "n/a" if columns else "event",
        )
        for block in blocks
        for row in range(len(block.lines))
    ]
    if when == "sample":
        return labels, recording.times_of(onsets), False
    onsets *= time_unit_s(table.names[column]) or 1.0
    return labels, *_on_the_recordings_clock(onsets, recording, bids=when.startswith("onset"), table=table)


def _on_the_recordings_clock(
    onsets_s: Floats, recording: Recording, *, bids: bool, table: Table
) -> tuple[Floats, bool]:
    """BIDS counts from the first sample. Another table may use the recording's own time stamps."""
    start_s, end_s = recording.times_of(np.zeros(1))[0], recording.eeg.stamps[-1]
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


def find_column(table: Table, wanted: str) -> int:
    """The column with this name, whatever its case or spacing, or with this 1-based number."""
    keys = [_key(name) for name in table.names]
    if (key := _key(wanted)) and key in keys:
        return keys.index(key)
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(keys):
        return int(wanted) - 1
    raise unknown(f"column of {table.path.name!r} for --markers", wanted, filter(None, table.names))


def cell_label(cell: str, table: Table) -> str:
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
