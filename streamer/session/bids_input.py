"""A recording of a BIDS data set, with its events, its channel file and, if we exported it, its settings."""

import csv
import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import structs

from streamer.analysis.engine.event_rules import EventRules
from streamer.errors import UserError, counted, unknown
from streamer.session.documents import read_sidecar
from streamer.session.schema import Origin
from streamer.settings import Settings, build_settings, setting_names, typed_values
from streamer.sources.files.formats.events import wants_markers
from streamer.sources.files.read import read_recording
from streamer.sources.files.recording import Recording, Track, label_track, take
from streamer.text import open_text

NONE = "n/a"
NAME = re.compile(r"(sub-[^_]+_.+)_eeg\.(?:vhdr|edf|bdf|set|fif)")
# What the samples themselves show is judged again. Any other refusal stands.
_FOUND_AGAIN = (NONE, "large", "flat", "railed", "non_finite", "gap")
_LABEL_COLUMNS = ("trial_type", "value", "marker")
_KINDS = {"trig": "trigger", "heog": "eog", "veog": "eog", "ref": "eeg", NONE: ""}


def analysis_names() -> list[str]:
    """The settings that an export keeps. None of them names a machine or a file."""
    groups = setting_names("Derivation", "Trials", "Estimation", "Steady state", "Stopping", "Monitoring")
    return [name for name in (*groups, "event", "centre_ms") if name != "unit"]


def read_with_bids(path: Path, given: dict[str, Any]) -> tuple[Recording, dict[str, Any], Origin]:
    """Any recording, the settings to analyse it with, and what it says of itself."""
    # The export may supply the limits that a goal needs.
    settings = build_settings(given | {"goal": "precision"})
    if not (named := NAME.fullmatch(path.name)):
        return read_recording(path, settings), given, Origin()
    events, channels, sidecar = (
        path.with_name(f"{named[1]}_{end}") for end in ("events.tsv", "channels.tsv", "eeg.json")
    )
    rows = read_rows(events)
    # A table that is not as BIDS has it is left to the reader of any events file.
    has_events = (
        wants_markers(settings) and bool(rows) and all(_is_number(row.get("onset", "")) for row in rows)
    )
    recording = read_recording(path, structs.replace(settings, markers="none") if has_events else settings)
    saved, exported = _exported(sidecar)
    # A delay that is given takes the place of the session's.
    replaced_ms = exported.delay_ms if "delay_ms" in given else 0.0
    if has_events:
        recording = _with_events(recording, rows, settings, path, replaced_ms)
    if exported.recorded:
        recording = replace(recording, recorded=exported.recorded)
    is_lit = has_events and (exported.light_sensor or exported.delay_ms != replaced_ms)
    origin = Origin(simulated=exported.simulated, delay_included=is_lit)
    if given.get("delay_ms", exported.delay_ms) != exported.delay_ms:
        saved.pop("centre_ms", None)
    return _with_channels(recording, read_rows(channels)), saved | given, origin


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text))


def read_rows(path: Path) -> list[dict[str, str]]:
    if not path.is_file():
        return []
    with open_text(path, "BIDS table") as file:
        return [
            {key: (text or NONE).strip() for key, text in row.items() if key}
            for row in csv.DictReader(file, delimiter="\t")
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
    recording: Recording, rows: list[dict[str, str]], settings: Settings, path: Path, early_ms: float
) -> Recording:
    eeg, start_s = recording.eeg, recording.times_of(np.zeros(1))[0]
    kept = np.ones(len(eeg.stamps), bool)
    bad = [row for row in rows if row.get("trial_type", "").casefold().startswith(("bad_", "bad "))]
    for row in bad:
        span_s = np.cumsum(
            [
                start_s + float(row["onset"]),
                float(row["duration"]) if _is_number(row.get("duration", "")) else 0,
            ]
        )
        kept[slice(*np.searchsorted(eeg.stamps, span_s - 0.5 / eeg.stream.rate_hz))] = False
    if kept.any() and not kept.all():
        recording.warnings.append(
            f"The events mark {counted(len(bad), 'span')} as bad. Trials there are refused."
        )
        eeg = Track(eeg.stream, take(eeg.values, np.flatnonzero(kept)), eeg.stamps[kept])
    spans = set(map(id, bad))
    rows = [row for row in rows if id(row) not in spans and row.get("refused", NONE) in _FOUND_AGAIN]
    columns = [name for name in _LABEL_COLUMNS if any(row.get(name, NONE) != NONE for row in rows)]
    if settings.markers and rows:
        if settings.markers not in rows[0]:
            raise unknown("column of the events for --markers", settings.markers, rows[0])
        columns = [settings.markers]
    rules = EventRules(settings.event)
    matched = [name for name in columns if any(rules.condition(row[name]) for row in rows)]
    if columns and not (matched or settings.markers):
        # The patterns may be meant for the labels in the recording itself.
        own = read_recording(path, settings).markers
        if own and any(rules.condition(str(label)) for label in own.values[:, 0]):
            return replace(recording, eeg=eeg, markers=own)
    labels = [row[(matched or columns)[0]] if columns else "event" for row in rows]
    onsets_s = start_s - early_ms / 1000 + np.array([float(row["onset"]) for row in rows])
    return replace(recording, eeg=eeg, markers=label_track("events.tsv", labels, onsets_s))


def _with_channels(recording: Recording, rows: list[dict[str, str]]) -> Recording:
    """Types, and units where the recording has none. A bad channel is not among `all`."""
    described, channels = {row.get("name"): row for row in rows}, []
    for channel in recording.eeg.stream.channels:
        row = described.get(channel.label, {})
        kind = "bad" if row.get("status", "").casefold() == "bad" else row.get("type", NONE).casefold()
        unit = channel.unit or row.get("units", NONE).removeprefix(NONE)
        channels.append(structs.replace(channel, kind=_KINDS.get(kind, kind) or channel.kind, unit=unit))
    stream = structs.replace(recording.eeg.stream, channels=tuple(channels))
    return replace(recording, eeg=replace(recording.eeg, stream=stream))
