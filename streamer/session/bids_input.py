"""A recording of a BIDS data set, with its events, its channel file and, if we exported it, its settings."""

import csv
import json
import os
import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import structs

from streamer.amplifiers import flags
from streamer.amplifiers.markers import as_level, json_field
from streamer.analysis.engine.event_rules import EventRules
from streamer.errors import UserError, unknown
from streamer.inputs import Stream
from streamer.session.documents import read_sidecar
from streamer.session.schema import Origin
from streamer.settings import Settings, build_settings, setting_names, typed_values
from streamer.sources.files.bad_spans import Note, without_bad_spans
from streamer.sources.files.declared_filters import Band, cut_off_hz, with_filters
from streamer.sources.files.formats.bids_filters import sidecar_bands
from streamer.sources.files.formats.events import open_events_table, read_table, wants_markers
from streamer.sources.files.read import read_recording
from streamer.sources.files.recording import Recording, label_track
from streamer.sources.files.tables.cells import is_missing
from streamer.text import open_text, read_lines
from streamer.visible import visible

NONE = "n/a"
NAME = re.compile(r"(sub-[^_]+_.+)_eeg\.(?:vhdr|edf|bdf|set|fif)")
# What the samples themselves show is judged again. Any other refusal stands.
_FOUND_AGAIN = (NONE, "large", "flat", "railed", "non_finite", "gap")
_LABEL_COLUMNS = ("trial_type", "value", "marker")
_KINDS = {"trig": "trigger", "heog": "eog", "veog": "eog", "ref": "eeg", NONE: ""}
_COMMON_MODE = re.compile(r"(?:biosemi\W*)?(?:cms|common mode sense)(?:\W*(?:cms|drl|and))*\W*", re.I)
# What a spreadsheet would run as a formula, which a negative number is not.
_FORMULA = re.compile(r"\s*(?!-[\d.]+$)[=+\-@＝＋－＠]")


def as_text(text: str) -> str:
    """For an export's table. Text that readers would take for something else gets an apostrophe before it."""
    cell = visible(text)
    return f"'{cell}" if _is_mistaken(cell) else cell


def _as_written(cell: str) -> str:
    return cell.removeprefix("'") if _is_mistaken(cell) else cell


def _is_mistaken(cell: str) -> bool:
    """For a formula, a missing value, a bad span or a join. Apostrophes may come before it."""
    bare = cell.lstrip("'")
    return bool(bare and (_FORMULA.match(bare) or is_missing(bare) or Note(0, 0, bare).makes_gap))


def analysis_names() -> list[str]:
    """The settings that an export keeps. None of them names a machine or a file."""
    groups = setting_names("Derivation", "Trials", "Estimation", "Steady state", "Stopping", "Monitoring")
    names = *groups, *setting_names("Levels"), "event", "condition_key", "centre_ms"
    return [name for name in names if name not in ("unit", "level")]


def read_with_bids(path: Path, given: dict[str, Any]) -> tuple[Recording, dict[str, Any], Origin]:
    """Any recording, the settings to analyse it with, and what it says of itself."""
    # The export may supply the limits that a goal needs.
    settings = build_settings(given | {"goal": "precision"})
    if not (named := NAME.fullmatch(path.name)):
        recording = read_recording(path, settings)
        return recording, recording.with_implied(given), Origin()
    events = _inherited(path, "events.tsv") if wants_markers(settings) else None
    empty = events if events and not read_rows(events) else None
    events = None if empty else events
    saved, exported = _exported(path.with_name(f"{named[1]}_eeg.json"))
    # A delay that is given takes the place of the session's.
    replaced_ms = exported.delay_ms if "delay_ms" in given else 0.0
    if events:
        key = given.get("condition_key", saved.get("condition_key", settings.condition_key))
        settings = structs.replace(settings, condition_key=key)
        recording = _with_events(path, events, settings, replaced_ms, is_ours=exported.settings is not None)
    else:
        recording = read_recording(path, settings)
    if empty:
        recording.warnings.append(f"{empty.name!r} has no events, so the recording's own markers count.")
    if exported.recorded:
        recording = replace(recording, recorded=exported.recorded)
    is_lit = events is not None and (exported.light_sensor or exported.delay_ms != replaced_ms)
    origin = Origin(simulated=exported.simulated, delay_included=is_lit)
    if given.get("delay_ms", exported.delay_ms) != exported.delay_ms:
        saved.pop("centre_ms", None)
    rows = read_rows(_inherited(path, "channels.tsv"))
    stream = _with_channels(recording.eeg.stream, rows)
    stream = _with_recorder(stream, _read_json(_inherited(path, "eeg.json")), rows, settings)
    if exported.settings is not None:
        channels = tuple(structs.replace(each, label=_as_written(each.label)) for each in stream.channels)
        stream = structs.replace(stream, channels=channels)
    recording = replace(recording, eeg=replace(recording.eeg, stream=stream))
    return recording, saved | recording.with_implied(given), origin


def _inherited(recording: Path, ending: str) -> Path | None:
    """The nearest file of this kind, up to the root, whose name has only parts of the recording's."""
    own = set(recording.name.split("_")[:-1])
    # The recording may be a link into a store of files, so its path is not resolved.
    for folder in Path(os.path.abspath(recording)).parents:  # noqa: PTH100
        fitting = [each for each in folder.glob(f"*{ending}") if set(each.name.split("_")) - own == {ending}]
        if fitting:
            return max(fitting, key=lambda each: each.name.count("_"))
        if (folder / "dataset_description.json").exists() or not re.fullmatch(
            "eeg|(sub|ses)-.+", folder.name
        ):
            break
    return None


def read_rows(path: Path | None) -> list[dict[str, str]]:
    """By the header's names. A link to nothing, or a quote that would swallow later rows, is an error."""
    if path and path.is_symlink() and not path.exists():
        raise UserError(
            f"{str(path)!r} is a link to a file that is not there. Fetch it, as with `datalad get`."
        )
    if path is None or not path.is_file():
        return []
    lines = [line.rstrip("\n") for line in read_lines(path, "BIDS table")]
    for number, line in enumerate(lines, 1):
        if '"' in line and len(list(csv.reader([line, ""], delimiter="\t"))) < 2:
            raise UserError(f"In the BIDS table {str(path)!r}: line {number} has a quote that is not closed.")
    return [
        {key.strip(): (text or "").strip() or NONE for key, text in row.items() if key}
        for row in csv.DictReader((line for line in lines if line.strip()), delimiter="\t")
    ]


class _Exported(msgspec.Struct):
    """Our block in an export's sidecar."""

    settings: dict[str, Any] | None = None
    delay_ms: float = 0.0
    light_sensor: bool = False
    simulated: bool = False
    recorded: datetime | None = None
    rig: str | None = None
    age: float | None = None
    norms: Any = None


def _exported(sidecar: Path) -> tuple[dict[str, Any], _Exported]:
    block = read_sidecar(sidecar) if sidecar.is_file() else {}
    try:
        exported = msgspec.convert(block, _Exported)
        # An export that does not name it is from a release that blanked nothing.
        saved = {} if exported.settings is None else typed_values({"blank_ms": 0} | exported.settings)
    except (msgspec.ValidationError, UserError) as error:
        raise UserError(f"Cannot read {str(sidecar)!r}: {str(error).rstrip('.')}.") from None
    saved = {name: saved[name] for name in analysis_names() if name in saved}
    subject = {"rig": exported.rig, "age": exported.age, "norms": exported.norms and str(sidecar)}
    return saved | {name: value for name, value in subject.items() if value is not None}, exported


def _with_events(
    path: Path, table_path: Path, settings: Settings, early_ms: float, *, is_ours: bool
) -> Recording:
    try:
        recording = read_recording(path, structs.replace(settings, markers=None))
    except UserError:  # the table may make up for what is wrong with the recording's own markers
        recording = read_recording(path, structs.replace(settings, markers="none"))
    table = open_events_table(table_path, has_thousands=False)
    table.add_spare_column()
    events = read_table(table, replace(recording, markers=None) if early_ms else recording)
    cells = {
        name: [row[at].strip() or NONE for row in events.rows] for at, name in enumerate(table.names) if name
    }
    spelled = {name.strip().casefold().replace(" ", "_"): name for name in cells}
    columns = [spelled[key] for key in _LABEL_COLUMNS if key in spelled and set(cells[spelled[key]]) - {NONE}]
    if settings.markers and settings.markers not in cells:
        raise unknown("column of the events for --markers", settings.markers, cells)
    # In an export, a cell is one event, and one with an apostrophe is only a name.
    spans = [
        [
            cell if Note(0, 0, cell).makes_gap and not (is_ours and cell[0] == "'") else ""
            for cell in cells[name]
        ]
        for name in columns
    ]
    if is_ours:
        cells = {name: [_as_written(cell) for cell in column] for name, column in cells.items()}
    notes = {name: events.notes(cells[name], split=not is_ours) for name in columns}
    marked = [events.notes(each, split=False) for each in spans] if is_ours else notes.values()
    recording = without_bad_spans(recording, [note for each in marked for note in each if note.makes_gap])
    rules = EventRules(settings)
    matched = [name for name in columns if any(rules.condition(note.text) for note in notes[name])]
    own = recording.markers
    # The patterns may be meant for the labels in the recording itself.
    if (
        columns
        and own
        and not (matched or settings.markers)
        and any(rules.condition(str(each)) for each in own.values[:, 0])
    ):
        return recording
    column = settings.markers or next(iter(matched or columns), "")
    labels = cells.get(column, ["event"] * len(events.rows))
    if is_ours and column == "trial_type":
        # A JSON marker that still names its condition comes back whole.
        pairs = zip(labels, cells.get("marker", labels), strict=True)
        labels = [sent if json_field(sent, rules.key) == name else name for name, sent in pairs]
        for at, level in enumerate(map(as_level, cells.get("level", ()))):
            if level is not None and json_field(labels[at], settings.level_key) is None:
                labels[at] = json.dumps(
                    {rules.key: labels[at], settings.level_key: level}, ensure_ascii=False
                )
    refusals = cells.get("refused", [NONE] * len(labels))
    for at, refusal in enumerate(refusals):
        if refusal not in _FOUND_AGAIN or any(each[at] for each in spans):
            labels[at] = ""
    marks = [note for note in events.notes(labels, split=not is_ours) if note.text]
    onsets_s = np.array([note.onset_s - early_ms / 1000 for note in marks])
    return replace(recording, markers=label_track("events.tsv", [note.text for note in marks], onsets_s))


def _with_channels(stream: Stream, rows: list[dict[str, str]]) -> Stream:
    """Types, and units where the recording has none. A bad channel is not among `all`."""
    described, channels = {row.get("name"): row for row in rows}, []
    for channel in stream.channels:
        row = described.get(channel.label, {})
        kind = "bad" if row.get("status", "").casefold() == "bad" else row.get("type", NONE).casefold()
        kind = channel.kind if channel.kind == flags.KIND else kind
        unit = channel.unit or row.get("units", NONE).removeprefix(NONE)
        channels.append(structs.replace(channel, kind=_KINDS.get(kind, kind) or channel.kind, unit=unit))
    return structs.replace(stream, channels=tuple(channels))


def _read_json(path: Path | None) -> dict[str, Any]:
    if path is None or not path.is_file():
        return {}
    try:
        with open_text(path, "BIDS sidecar") as file:
            return dict(json.load(file))
    except (ValueError, TypeError) as error:
        raise UserError(f"Cannot read {str(path)!r}: {str(error).rstrip('.')}.") from None


def _with_recorder(
    stream: Stream, sidecar: dict[str, Any], rows: list[dict[str, str]], settings: Settings
) -> Stream:
    """The filters of the sidecar and of the channels, and whether there is only BioSemi's common mode."""
    bands = [
        band for key in ("HardwareFilters", "SoftwareFilters") for band in sidecar_bands(sidecar.get(key))
    ]
    described = {row.get("name"): row for row in rows}
    for index, channel in enumerate(stream.channels):
        row = described.get(channel.label, {})
        low_hz, high_hz = (cut_off_hz(row.get(key, NONE)) for key in ("low_cutoff", "high_cutoff"))
        # Early versions of the standard had the two the other way round.
        bands.append(Band(*((high_hz, low_hz) if low_hz > high_hz > 0 else (low_hz, high_hz)), index))
    if _COMMON_MODE.fullmatch(str(sidecar.get("EEGReference", "")).strip()):
        stream = structs.replace(stream, unreferenced=True)
    return with_filters(stream, bands, settings)
