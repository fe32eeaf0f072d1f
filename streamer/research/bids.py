"""Adds a session to a BIDS data set. mne-bids writes it aside, and only what is new is then moved in."""

import csv
import json
import shutil
import uuid
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import mne
import mne_bids
import msgspec
import numpy as np
from msgspec import structs

from streamer.amplifiers.declared_lag import declared_lag_s
from streamer.amplifiers.labels import is_eeg, microvolts_per_unit
from streamer.amplifiers.profiles import Profile, apply_profile, read_profile
from streamer.errors import UserError
from streamer.inputs import Floats
from streamer.messages import Trial
from streamer.research.bids_events import COLUMNS, Row, event_rows, kept_settings
from streamer.session import schema
from streamer.session.bids_input import NONE, read_rows
from streamer.session.documents import SIDECAR_FORMAT, SIDECAR_KEY
from streamer.session.visit import Visit, read_visit
from streamer.settings import Settings
from streamer.simulation.player import session_recording
from streamer.sources.files.recording import Track
from streamer.sources.files.stamps.file_dejitter import dejitter_track
from streamer.version import __version__
from streamer.views.wording import visible

_TYPES = {"trigger": "stim", "stim": "stim", "eog": "eog", "ecg": "ecg", "emg": "emg"}
_OLDEST = 89
_CLOCK_RESET_S = 10.0
_GAP = "BAD_ACQ_SKIP"
# The file has no holes, so a gap is filled. One of hours, as from a clock that was set, is cut to this.
_LONGEST_GAP_S = 600.0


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
    if root.exists() and not (root / "dataset_description.json").is_file() and any(root.glob("[!.]*")):
        raise UserError(
            f"{str(root)!r} is neither empty nor a BIDS data set: it has no dataset_description.json."
        )
    target = mne_bids.BIDSPath(
        labels["subject"], labels["visit"], task, datatype="eeg", suffix="eeg", extension=".vhdr", root=root
    )
    _choose_run(target, manifest.session, overwrite)

    settings, recording = manifest.settings, session_recording(folder)
    if np.any(np.diff(recording.eeg.stamps) < -_CLOCK_RESET_S):
        raise UserError(
            f"The clock of {str(folder)!r} steps back, as after a restart of the computer, and BIDS has "
            "one time for a recording. `analyze` and `report` still read the folder."
        )
    profile = read_profile(folder / schema.PROFILE) if manifest.device else None
    trials = [
        structs.replace(each, channels=each.channels[:1])
        for each in schema.read_messages(folder)
        if isinstance(each, Trial)
    ]
    discarded = facts.exam.discarded() if facts.exam else set()
    rows = event_rows(trials, recording.markers, settings, profile, discarded)
    raw, rows = _raw(recording.eeg, rows, settings, profile)
    raw.set_meas_date(facts.started.astimezone(UTC))
    filed = [trial for trial in trials if trial.condition not in discarded]
    ours = {
        "format": SIDECAR_FORMAT,
        "session": manifest.session,
        "delay_ms": settings.delay_ms,
        "light_sensor": settings.photodiode is not None or manifest.origin.delay_included,
        "simulated": facts.simulated,
        "recorded": facts.started.isoformat(),
        "rig": facts.setup.rig,
        "settings": kept_settings(filed, settings, facts.limits),
    } | _norms(facts)
    staging = root / f".export-{uuid.uuid4().hex[:8]}"
    try:
        staging.mkdir(parents=True)
        _write(raw, rows, ours, facts, target.copy().update(root=staging))
        _move_in(staging, root, target)
    except OSError as error:
        raise UserError(f"Cannot write into {str(root)!r}: {error.strerror or error}.") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    warnings = [text for text in recording.warnings if "are not sent" not in text]
    if recording.photodiode:
        warnings.append("The light sensor's own stream is left out.")
    return target.fpath, warnings


def _norms(facts: Visit) -> dict[str, Any]:
    """The lab's limits, with what they were recorded on. BIDS states no age above 89."""
    if facts.norms is None:
        return {}
    if (facts.age or 0) <= _OLDEST and not any(each.sex for each in facts.norms.limits):
        return {"norms": msgspec.to_builtins(facts.norms), "age": facts.age}
    # Only this subject's own limits, which then need no sex.
    age = facts.age and min(facts.age, _OLDEST)
    entries = [structs.replace(each, sex=None) for each in facts.limits.entries]
    if age == _OLDEST:
        entries = [structs.replace(each, age_from=_OLDEST) for each in entries]
    return (
        {"norms": msgspec.to_builtins(structs.replace(facts.norms, limits=entries)), "age": age}
        if entries
        else {}
    )


def _choose_run(target: mne_bids.BIDSPath, session: str, overwrite: bool) -> None:
    """The run that holds this session already, or else the first that is free."""
    taken = {}
    for path in target.directory.glob(f"{target.copy().update(suffix=None, extension=None).basename}_run-*"):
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


def _raw(
    eeg: Track, rows: list[Row], settings: Settings, profile: Profile | None
) -> tuple[mne.io.RawArray, list[Row]]:
    """All channels as they were sent, on an even grid, and the rows with their onsets on that grid."""
    eeg = replace(
        eeg, stream=apply_profile(profile, eeg.stream), stamps=eeg.stamps - declared_lag_s(eeg.stream)
    )
    eeg, _ = dejitter_track(eeg, structs.replace(settings, device="none"), self_timed=False)
    rate_hz, channels = eeg.stream.rate_hz, eeg.stream.channels
    steps = np.clip(np.rint(np.diff(eeg.stamps) * rate_hz), 1, _LONGEST_GAP_S * rate_hz).astype(np.intp)
    places = np.append(0, np.cumsum(steps))
    onsets_s: Floats = np.interp([row["onset"] for row in rows], eeg.stamps, places / rate_hz, np.nan, np.nan)
    rows = [row | {"onset": at_s} for row, at_s in zip(rows, onsets_s.tolist(), strict=True) if at_s >= 0]
    for at in np.flatnonzero(steps > 1).tolist():
        span_s = {"onset": (places.item(at) + 1) / rate_hz, "duration": (steps.item(at) - 1) / rate_hz}
        rows.append(span_s | dict.fromkeys(COLUMNS) | {"trial_type": _GAP})

    types = [
        "eeg" if is_eeg(each) or each.kind == "bad" else _TYPES.get(each.kind.casefold(), "misc")
        for each in channels
    ]
    info = mne.create_info([visible(each.label) for each in channels], rate_hz, types, verbose="error")
    info["bads"] = [name for name, each in zip(info.ch_names, channels, strict=True) if each.kind == "bad"]
    info["line_freq"] = float(settings.mains) if settings.mains.isdecimal() else None
    data = np.repeat(np.asarray(eeg.values, np.float64).T, np.append(steps, 1), axis=1)
    for wave, channel, kind, described in zip(data, channels, types, info["chs"], strict=True):
        per_unit = microvolts_per_unit(settings.unit or channel.unit)
        if kind == "stim" or (kind == "misc" and not per_unit):
            described["unit"] = mne.io.constants.FIFF.FIFF_UNIT_NONE
        else:
            described["unit"] = mne.io.constants.FIFF.FIFF_UNIT_V
            wave *= channel.scale * (per_unit or 1.0) * 1e-6
    return mne.io.RawArray(data, info, verbose="error"), sorted(rows, key=lambda row: row["onset"])


def _write(
    raw: mne.io.RawArray, rows: list[Row], ours: dict[str, Any], facts: Visit, path: mne_bids.BIDSPath
) -> None:
    names = list(dict.fromkeys(visible(row["trial_type"]) for row in rows))
    codes = {name: code for code, name in enumerate(names, 1)}
    samples = [round(row["onset"] * raw.info["sfreq"]) for row in rows]
    events = [(at, 0, codes[visible(row["trial_type"])]) for at, row in zip(samples, rows, strict=True)]
    with catch_warnings(action="ignore"):
        given = {"events": np.array(events), "event_id": codes} if events else {}
        mne_bids.write_raw_bids(raw, path, **given, format="BrainVision", allow_preload=True, verbose="error")
        mne_bids.make_dataset_description(
            path=path.root,
            name="Visual evoked potentials",
            generated_by=[{"Name": "vep-streamer", "Version": __version__}],
            overwrite=True,
            verbose="error",
        )
    described = {"TaskDescription": "Visual evoked potentials", "SoftwareFilters": NONE, SIDECAR_KEY: ours}
    _update_json(path.copy().update(extension=".json").fpath, described)
    if facts.age is not None:
        people = path.root / "participants.tsv"
        _write_rows(people, [row | {"age": f"{min(facts.age, _OLDEST):g}"} for row in read_rows(people)])
    if not rows:
        return
    # mne-bids rounds onsets to whole samples, which would move a latency by up to half of one.
    table = path.copy().update(suffix="events", extension=".tsv").fpath
    cells = [
        {
            key: NONE if value is None else f"{value:.6f}" if isinstance(value, float) else visible(value)
            for key, value in row.items()
        }
        | {"value": str(code), "sample": str(at)}
        for row, (at, _, code) in zip(rows, events, strict=True)
    ]
    _write_rows(table, cells)
    _update_json(
        table.with_suffix(".json"),
        {name: {"Description": text} for name, text in COLUMNS.items()} | _stimulus(facts),
    )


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


def _update_json(path: Path, fields: dict[str, Any]) -> None:
    document = json.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
    path.write_text(json.dumps(document | fields, indent=4, ensure_ascii=False) + "\n", encoding="utf-8")


def _write_rows(path: Path, rows: list[dict[str, str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), NONE, "ignore", delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _move_in(staging: Path, root: Path, target: mne_bids.BIDSPath) -> None:
    """This run's files and any that the data set lacks. Its lists of people and scans gain a row."""
    for made in sorted(path for path in staging.rglob("*") if path.is_file()):
        path = root / made.relative_to(staging)
        if f"_run-{target.run}_" in path.name or not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            made.replace(path)
        elif path.name.endswith(("participants.tsv", "_scans.tsv")):
            (new,), present = read_rows(made), read_rows(path)
            key = next(iter(new))
            if all(row.get(key) != new[key] for row in present):
                _write_rows(made, [*present, new])
                made.replace(path)
