"""Adds a session to a BIDS data set. mne-bids writes it aside, and only what is new is then moved in."""

import csv
import shutil
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import mne
import mne_bids
import msgspec
import numpy as np
from msgspec import structs

from streamer.amplifiers.found import NO_FILTER
from streamer.amplifiers.profiles import read_profile
from streamer.errors import UserError
from streamer.inputs import Stream
from streamer.messages import Status, Trial
from streamer.research import bids_eeg
from streamer.research.bids_events import COLUMNS, Row, event_row, event_rows, kept_settings
from streamer.research.bids_merge import move_in, turn_at
from streamer.results.limits import rig_code
from streamer.session import schema
from streamer.session.bids_input import NONE, as_text, read_rows
from streamer.session.documents import SIDECAR_FORMAT, SIDECAR_KEY
from streamer.session.visit import Visit, read_visit
from streamer.settings import Settings
from streamer.version import __version__

_OLDEST = 89
_GAP = "BAD_ACQ_SKIP"


def export(
    folder: Path, root: Path, *, subject: str | None, visit: str | None, task: str, overwrite: bool
) -> tuple[Path, list[str]]:
    """Gives the recording's path in the data set, and warnings."""
    manifest, facts = schema.read_manifest(folder), read_visit(folder)
    labels = {"subject": subject or facts.subject, "visit": visit or f"{facts.started:%Y%m%d}", "task": task}
    for name, label in labels.items():
        if not (label and label.isascii() and label.isalnum()):
            problem = f"{label!r} is not one" if label else "the session has none"
            raise UserError(f"BIDS needs a {name} label of letters and digits, and {problem}. Give --{name}.")
    # The first of several exports at once may be filling it.
    is_foreign = any(root.glob("[!.]*")) and not any(root.glob(".export*"))
    if is_foreign and not (root / "dataset_description.json").is_file():
        raise UserError(
            f"{str(root)!r} is neither empty nor a BIDS data set: it has no dataset_description.json."
        )
    target = mne_bids.BIDSPath(
        labels["subject"], labels["visit"], task, datatype="eeg", suffix="eeg", extension=".vhdr", root=root
    )
    # Before the work, and again when it is this export's turn.
    _choose_run(target, manifest.session, overwrite)

    settings, profile = manifest.settings, read_profile(folder / schema.PROFILE) if manifest.device else None
    layout, trials = bids_eeg.lay_out(folder, settings, profile), []
    shown: Collection[str] = ()
    for each in schema.read_messages(folder):
        if isinstance(each, Status):
            shown = each.conditions or shown
        elif isinstance(each, Trial):
            # Only a steady state's length is needed of the waves.
            trials.append(structs.replace(each, channels=[] if each.block is None else each.channels[:1]))
    discarded = facts.exam.discarded() if facts.exam else set()
    rows = event_rows(trials, layout.markers, settings, profile, discarded)
    onsets_s = layout.times_s([row["onset"] for row in rows]).tolist()
    rows = [row | {"onset": at_s} for row, at_s in zip(rows, onsets_s, strict=True) if at_s >= 0]
    rows = [
        {key: as_text(cell) if isinstance(cell, str) else cell for key, cell in row.items()} for row in rows
    ]
    rows += [event_row(onset_s, _GAP, duration=duration_s) for onset_s, duration_s in layout.gaps_s()]
    rows.sort(key=lambda row: row["onset"])
    codes = {name: code for code, name in enumerate(dict.fromkeys(row["trial_type"] for row in rows), 1)}
    for row in rows:
        row.update(value=codes[row["trial_type"]], sample=round(row["onset"] * layout.stream.rate_hz))
    filed = [trial for trial in trials if trial.condition not in discarded]
    ours = {
        "format": SIDECAR_FORMAT,
        "session": manifest.session,
        "delay_ms": settings.delay_ms,
        "light_sensor": settings.photodiode is not None or manifest.origin.delay_included,
        "simulated": facts.simulated,
        "recorded": facts.started.isoformat(),
        "rig": facts.setup.rig and rig_code(facts.setup.rig),
        "settings": kept_settings(filed, shown, settings, facts.limits),
    } | _norms(facts)
    staging = root / f".export-{uuid.uuid4().hex[:8]}"
    try:
        staging.mkdir(parents=True)
        header, marks = staging / "session.vhdr", [(row["sample"], row["value"]) for row in rows]
        bids_eeg.write_brainvision(header, folder, layout, settings.unit, facts.started, marks)
        raw, warnings = _described(header, layout.stream, settings), layout.warnings
        del layout  # MNE-BIDS makes the samples' times again
        with turn_at(root):
            _choose_run(target, manifest.session, overwrite)
            _write(raw, rows, codes, ours, facts, target.copy().update(root=staging / "bids"))
            move_in(staging / "bids", root, target.run)
    except OSError as error:
        raise UserError(f"Cannot write into {str(root)!r}: {error.strerror or error}.") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return target.fpath, warnings


def _norms(facts: Visit) -> dict[str, Any]:
    """The lab's limits, with what they were recorded on. BIDS states no age above 89."""
    if facts.norms is None:
        return {}
    norms = structs.replace(facts.norms, rig=rig_code(facts.norms.rig))
    if (facts.age or 0) <= _OLDEST and not any(each.sex for each in norms.limits):
        return {"norms": msgspec.to_builtins(norms), "age": facts.age}
    # Only this subject's own limits, which then need no sex.
    age = facts.age and min(facts.age, _OLDEST)
    entries = [structs.replace(each, sex=None) for each in facts.limits.entries]
    if age == _OLDEST:
        entries = [structs.replace(each, age_from=_OLDEST) for each in entries]
    if not entries:
        return {}
    return {"norms": msgspec.to_builtins(structs.replace(norms, limits=entries)), "age": age}


def _choose_run(target: mne_bids.BIDSPath, session: str, overwrite: bool) -> None:
    """The run that holds this session already, or else the first that is free."""
    taken = {}
    for path in target.directory.glob(
        f"{target.copy().update(run=None, suffix=None, extension=None).basename}_run-*"
    ):
        run = mne_bids.get_entities_from_fname(path.name, on_error="ignore")["run"]
        taken[int(run)] = run
        if path.name.endswith("_eeg.json") and f'"{session}"' in path.read_text("utf-8", "replace"):
            if not overwrite:
                raise UserError(
                    f"This session is in the data set already, as {path.stem}. --overwrite replaces it."
                )
            target.update(run=run)
            return
    target.update(run=f"{max(taken, default=0) + 1:02d}")


def _described(header: Path, stream: Stream, settings: Settings) -> mne.io.BaseRaw:
    """With what BrainVision cannot say. Its samples stay on the disk."""
    raw = mne.io.read_raw_brainvision(header, eog=(), verbose="error").set_annotations(None)
    channels = dict(zip(raw.ch_names, stream.channels, strict=True))
    kinds = {name: bids_eeg.kind_of(each) for name, each in channels.items()}
    units = [each["unit"] for each in raw.info["chs"]]
    raw.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    for each, unit in zip(raw.info["chs"], units, strict=True):
        each["unit"] = unit
    raw.info["bads"] = [name for name, each in channels.items() if each.kind == "bad"]
    raw.info["line_freq"] = float(settings.mains) if settings.mains.isdecimal() else None
    return raw


def _write(
    raw: mne.io.BaseRaw,
    rows: list[Row],
    codes: dict[str, int],
    ours: dict[str, Any],
    facts: Visit,
    path: mne_bids.BIDSPath,
) -> None:
    events = [(row["sample"], 0, row["value"]) for row in rows]
    with catch_warnings(action="ignore"):
        given = {"events": np.array(events), "event_id": codes} if events else {}
        mne_bids.write_raw_bids(raw, path, **given, verbose="error")
        mne_bids.make_dataset_description(
            path=path.root,
            name="Visual evoked potentials",
            generated_by=[{"Name": "vep-streamer", "Version": __version__}],
            overwrite=True,
            verbose="error",
        )
    described: dict[str, Any] = {
        "TaskDescription": "Visual evoked potentials",
        # mne-bids takes the maker of the file's format for that of the amplifier.
        "Manufacturer": NONE,
        "SoftwareFilters": NONE,
        SIDECAR_KEY: ours,
    }
    if facts.setup.recorder_band != NO_FILTER:
        named = zip(("HighpassFilter", "LowpassFilter"), facts.setup.recorder_band, strict=True)
        described["HardwareFilters"] = {name: {"CutoffFrequency (Hz)": hz} for name, hz in named if hz}
    mne_bids.update_sidecar_json(path.copy().update(extension=".json"), described, verbose="error")
    if facts.age is not None:
        people = path.root / "participants.tsv"
        _write_rows(people, [row | {"age": f"{min(facts.age, _OLDEST):g}"} for row in read_rows(people)])
    if not rows:
        return
    # mne-bids rounds onsets to whole samples, which would move a latency by up to half of one.
    table = path.copy().update(suffix="events", extension=".tsv")
    _write_rows(table.fpath, [{key: _cell(value) for key, value in row.items()} for row in rows])
    columns = {name: {"Description": text} for name, text in COLUMNS.items()}
    mne_bids.update_sidecar_json(table.update(extension=".json"), columns | _stimulus(facts), verbose="error")


def _cell(value: object) -> str:
    if value is None:
        return NONE
    return f"{value:.6f}" if isinstance(value, float) else str(value)


def _stimulus(facts: Visit) -> dict[str, Any]:
    """What an examination showed. Of any other rig nothing is known."""
    if facts.exam is None or facts.exam.display is None:
        return {}
    display = facts.exam.display
    shown = {
        "SoftwareName": "vep-streamer",
        "SoftwareVersion": __version__,
        "ScreenDistance": display.distance_cm / 100,
    }
    shown |= {"ScreenRefreshRate": display.refresh_hz, "ScreenResolution": display.size_px}
    return {"StimulusPresentation": shown | {"Patterns": msgspec.to_builtins(facts.exam.patterns)}}


def _write_rows(path: Path, rows: list[dict[str, str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), NONE, "ignore", delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
