"""Every format that MNE opens. mne_objects.py makes a recording of what it gives."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamer.amplifiers.labels import find_channel
from streamer.errors import UserError
from streamer.inputs import Channel, Floats
from streamer.settings import Settings
from streamer.sources.files.formats import brainvision, edf, eeglab, egi, fieldtrip
from streamer.sources.files.formats.events import wants_markers
from streamer.sources.files.formats.libraries import through_mne
from streamer.sources.files.formats.mne_objects import Known, convert, holds_codes
from streamer.sources.files.recording import Recording
from streamer.text import first_bytes

# The name of each one's reader. MNE's own choice by suffix hides why a file could not be read.
_FORMATS = {
    **dict.fromkeys((".vhdr", ".ahdr"), "brainvision"),
    ".edf": "edf",
    ".bdf": "bdf",
    ".gdf": "gdf",
    **dict.fromkeys((".fif", ".fif.gz"), "fif"),
    ".set": "eeglab",
    ".cnt": "cnt",
    **dict.fromkeys((".mff", ".raw"), "egi"),
    **dict.fromkeys((".cdt", ".cdt.dpa", ".cef", ".dap", ".rs3", ".dat"), "curry"),
    ".eeg": "nihon",
    ".data": "nicolet",
    ".lay": "persyst",
    ".nedf": "nedf",
    ".nxe": "eximia",
    ".ns3": "nsx",
    ".mefd": "mef",
    ".mat": "fieldtrip",
    **dict.fromkeys((".sqd", ".con"), "kit"),
    ".ds": "ctf",
}
SUFFIXES = tuple(_FORMATS)
FOLDER_SUFFIXES = (".mff", ".mefd", ".ds")
# Formats that share a suffix with another, by how their files begin.
_BY_START = {"cnt": ((b"RIFF", b"RF64"), "ant"), "curry": ((b"BCI2000V", b"HeaderLen"), "bci2k")}
_ARGUMENTS: dict[str, dict[str, Any]] = {
    "nicolet": {"ch_type": "eeg"},
    # MNE numbers equal labels, and a signal could otherwise not be left out by the name that it then has.
    **{kind: {"exclude_after_unique": True} for kind in ("edf", "bdf")},
}

_UNIT_NAMES = {1.0: "V", 1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}
# The bits above these are the amplifier's status.
_BIOSEMI_TRIGGER_BITS = 0xFFFF


def read(path: Path, settings: Settings) -> Recording:
    """Samples in the file's own units, where those are known."""
    kind = next(kind for suffix, kind in _FORMATS.items() if path.name.lower().endswith(suffix))
    if kind in _BY_START and first_bytes(path, "recording", 16).startswith(_BY_START[kind][0]):
        kind = _BY_START[kind][1]
    # MNE would take any bytes for this header, and ask for as much memory as they say.
    if path.suffix.lower() == ".raw" and not first_bytes(path, "recording", 4).startswith(bytes(3)):
        raise UserError(f"Cannot read {str(path)!r}: it does not begin as EGI's simple binary format does.")
    warnings: list[str] = []
    with through_mne(path), ExitStack() as stack:
        if kind == "brainvision":
            needs_markers = wants_markers(settings) and not settings.photodiode
            header, size = stack.enter_context(brainvision.readable(path, needs_markers, warnings))
            opened = _open(header, kind)
            known = Known(
                _brainvision_units(opened), bands=brainvision.read_bands(path), segment_samples=size
            )
        elif kind == "fieldtrip":
            return fieldtrip.read(path, settings)
        elif kind == "egi":
            opened = _open(path, kind)
            known = egi.known(opened, path)
        elif kind in ("edf", "bdf", "gdf"):
            opened, known = _open_with_rates(path, kind, settings, warnings)
        else:
            opened = _open(path, kind)
            known = _eeglab_known(opened, path) if kind == "eeglab" else Known()
        if kind == "curry" and hasattr(opened, "event_id"):
            raise UserError(
                f"{str(path)!r} holds sweeps whose time 0 is not known here. Give the continuous recording."
            )
        recording = convert(opened, path.name, settings, known)
        if kind == "bdf":
            _restore_status(recording, path, settings, known)
    recording.warnings[:0] = warnings
    return recording


def _restore_status(recording: Recording, path: Path, settings: Settings, known: Known) -> None:
    """Put back the amplifier's status, which MNE cuts off, and keep it out of the codes of --trigger."""
    header, labels = edf.read_header(path), [channel.label for channel in recording.eeg.stream.channels]
    for column, index in enumerate(header.signals):
        if labels[column].lower() == "status":
            words = edf.read_words(path, header, index)
            rows = recording.rows * header.samples_per_record[index] // _per_record(labels, header, known)
            recording.eeg.values[:, column] = words[rows]
            if settings.trigger and find_channel(labels, settings.trigger) == column:
                recording.implied["trigger_mask"] = _BIOSEMI_TRIGGER_BITS


def _open(path: Path, kind: str, **arguments: Any) -> Any:
    import mne

    reader, arguments = getattr(mne.io, f"read_raw_{kind}"), _ARGUMENTS.get(kind, {}) | arguments
    try:
        return reader(path, **arguments)
    except Exception as error:
        # EDF+ asks for UTF-8 annotations, but Windows programs write their own code page.
        if kind in ("edf", "bdf") and "latin1" in str(error):
            return reader(path, encoding="latin1", **arguments)
        if kind == "eeglab" and "number of trials" in str(error):
            return mne.read_epochs_eeglab(path)
        if kind != "fif":
            raise
        with suppress(Exception):
            return mne.read_epochs(path)
        if any(_holds(other, path) for other in (mne.read_evokeds, mne.read_events)):
            raise UserError(
                f"{str(path)!r} holds only averages or events. Give the recording, or its epochs."
            ) from None
        raise


def _holds(reader: Callable[[Path], Any], path: Path) -> bool:
    with suppress(Exception):
        return len(reader(path)) > 0
    return False


def _eeglab_known(opened: Any, path: Path) -> Known:
    fields, units = eeglab.read_fields(path), [("uV", 1e-6)] * len(opened.ch_names)
    if not hasattr(opened, "event_id"):
        return Known(units, disabled_s=eeglab.disabled_s(fields))
    labels, flagged = eeglab.epochs(fields, len(opened.events))
    return Known(units, sweep_labels=labels, flagged_sweeps=flagged)


def _brainvision_units(raw: Any) -> list[tuple[str, float]]:
    from mne.io.constants import FIFF

    return [
        (_unit_name(each["range"]) if each["unit"] == FIFF.FIFF_UNIT_V else "", each["range"])
        for each in raw.info["chs"]
    ]


def _unit_name(volts: float) -> str:
    return next((name for factor, name in _UNIT_NAMES.items() if abs(factor / volts - 1) < 1e-3), "")


def _edf_factors(raw: Any) -> Floats:
    """MNE knows only some spellings of a unit, and does not say in public which ones it scaled."""
    return np.array(raw._raw_extras[0]["units"], np.float64)[: len(raw.ch_names)]


def _open_with_rates(path: Path, kind: str, settings: Settings, warnings: list[str]) -> tuple[Any, Known]:
    """MNE resamples every signal to the fastest, and a trigger's pulses would ring. Those are read apart."""
    import mne

    raw, header = _open(path, kind), None if kind == "gdf" else edf.read_header(path)
    labels, triggers = list(raw.ch_names), {}
    if header:
        units = list(zip((header.units[index] for index in header.signals), _edf_factors(raw), strict=True))
        mask = _BIOSEMI_TRIGGER_BITS if header.sample_bytes == 3 else None
        known = Known(units, bands=header.bands, unreferenced=header.is_unreferenced, trigger_mask=mask)
    else:  # a unit that MNE does not know is left unscaled, and called volts
        known = Known([("" if factor == 1 else _unit_name(factor), factor) for factor in _edf_factors(raw)])
    is_mixed = header is None or len({header.samples_per_record[index] for index in header.signals}) > 1
    named = labels[find_channel(labels, settings.trigger)] if settings.trigger and is_mixed else None
    coded = [label for label in labels if label == named or holds_codes(Channel(label))]
    if is_mixed and 0 < len(coded) < len(labels):
        rate_hz = _open(path, kind, exclude=coded).info["sfreq"]
        alone = {label: _open(path, kind, include=[label]) for label in coded}
        triggers = {label: each for label, each in alone.items() if each.info["sfreq"] != rate_hz}
        raw = _open(path, kind, exclude=list(triggers))
    if is_mixed and (header or triggers):
        raw.load_data()  # MNE resamples the slower signals, which would leave a seam at every block
    for label, own in triggers.items():
        volts, own_hz = own.get_data(), own.info["sfreq"]
        known.triggers[label] = volts[0] / _edf_factors(own)[0], own_hz
        # It keeps its place among the channels, with each level held.
        held = (np.arange(raw.n_times) * own_hz / raw.info["sfreq"]).astype(int).clip(max=own.n_times - 1)
        channel = mne.io.RawArray(volts[:, held], mne.create_info([label], raw.info["sfreq"], "stim"))
        raw.add_channels([channel], force_update_info=True)
    if triggers:
        raw.reorder_channels(labels)
    return raw, _timed(known, raw, path, header, warnings) if header else known


def _per_record(labels: list[str], header: edf.Header, known: Known) -> int:
    """The recording's samples in a data record."""
    signals = zip(labels, header.signals, strict=True)
    return max(header.samples_per_record[index] for label, index in signals if label not in known.triggers)


def _timed(known: Known, raw: Any, path: Path, header: edf.Header, warnings: list[str]) -> Known:
    per_record = _per_record(raw.ch_names, header, known)
    if header.records * per_record > raw.n_times:
        warnings.append("The file is cut short. It is read up to its last whole data record.")
    if not (header.discontinuous and raw.n_times):
        return known
    starts_s, notes = edf.read_timing(path, header, raw.n_times // per_record)
    stamps = (starts_s[:, None] + np.arange(per_record) / raw.info["sfreq"]).ravel()
    if np.any(np.diff(stamps) <= 0):
        raise UserError(f"The data records of {str(path)!r} overlap in time.")
    return replace(known, timing=(stamps, notes))
