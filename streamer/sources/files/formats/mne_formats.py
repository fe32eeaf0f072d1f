"""Every format that MNE opens. mne_objects.py makes a recording of what it gives."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from streamer.errors import UserError
from streamer.inputs import Floats
from streamer.settings import Settings
from streamer.sources.files.formats import brainvision, edf
from streamer.sources.files.formats.events import wants_markers
from streamer.sources.files.formats.libraries import through_mne
from streamer.sources.files.formats.mne_objects import Known, convert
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
_ARGUMENTS: dict[str, dict[str, Any]] = {"nicolet": {"ch_type": "eeg"}, "fieldtrip": {"info": None}}

_UNIT_NAMES = {1.0: "V", 1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}
# The bits above these are the amplifier's status.
_BIOSEMI_TRIGGER_BITS = 0xFFFF


def read(path: Path, settings: Settings) -> Recording:
    """Samples in the file's own units, where those are known."""
    kind = next(kind for suffix, kind in _FORMATS.items() if path.name.lower().endswith(suffix))
    if kind in _BY_START and first_bytes(path, "recording", 16).startswith(_BY_START[kind][0]):
        kind = _BY_START[kind][1]
    warnings: list[str] = []
    with through_mne(path), ExitStack() as stack:
        if kind == "brainvision":
            needs_markers = wants_markers(settings) and not settings.photodiode
            header, size = stack.enter_context(brainvision.readable(path, needs_markers, warnings))
            opened = _open(header, kind)
            known = Known(_units(opened, kind), segment_samples=size)
        else:
            opened = _open(path, kind)
            known = (
                _known_of_edf(opened, path, warnings)
                if kind in ("edf", "bdf")
                else _known(opened, path, kind)
            )
        recording = convert(opened, path.name, settings, known)
    recording.warnings[:0] = warnings
    return recording


def _open(path: Path, kind: str) -> Any:
    import mne

    reader = getattr(mne.io, f"read_raw_{kind}", None)
    if reader is None:
        raise UserError(f"Reading {path.name!r} needs a newer package: pip install --upgrade mne")
    try:
        return reader(path, **_ARGUMENTS.get(kind, {}))
    except Exception as error:
        # EDF+ asks for UTF-8 annotations, but Windows programs write their own code page.
        if kind in ("edf", "bdf") and "latin1" in str(error):
            return reader(path, encoding="latin1")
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


def _known(opened: Any, path: Path, kind: str) -> Known:
    is_cut = hasattr(opened, "event_id")
    if is_cut and kind == "curry":
        raise UserError(
            f"{str(path)!r} holds sweeps whose time 0 is not known here. Give the continuous recording."
        )
    # MNE names an epoch after all of its events, responses among them.
    mixed = is_cut and kind == "eeglab" and any("/" in name for name in opened.event_id)
    return Known(_units(opened, kind), sweep_labels=_events_at_zero(path) if mixed else None)


def _events_at_zero(path: Path) -> list[str]:
    """The event that each of EEGLAB's epochs was cut around."""
    from pymatreader import read_mat

    content = read_mat(path, variable_names=["EEG", "epoch"])
    epochs = content.get("EEG", content)["epoch"]
    return [
        str(np.array(types, object, ndmin=1)[np.argmin(np.abs(np.array(times_ms, float, ndmin=1)))])
        for types, times_ms in zip(epochs["eventtype"], epochs["eventlatency"], strict=True)
    ]


def _units(opened: Any, kind: str) -> list[tuple[str, float]] | None:
    from mne.io.constants import FIFF

    described = opened.info["chs"]
    if kind == "brainvision":
        return [
            (_unit_name(each["range"]) if each["unit"] == FIFF.FIFF_UNIT_V else "", each["range"])
            for each in described
        ]
    if kind == "gdf":  # a unit that MNE does not know is left unscaled, and called volts
        return [("" if factor == 1 else _unit_name(factor), factor) for factor in _edf_factors(opened)]
    unit = {"eeglab": ("uV", 1e-6), "fieldtrip": ("", 1.0)}.get(kind)
    return [unit] * len(described) if unit else None


def _unit_name(volts: float) -> str:
    return next((name for factor, name in _UNIT_NAMES.items() if abs(factor / volts - 1) < 1e-3), "")


def _edf_factors(raw: Any) -> Floats:
    """MNE knows only some spellings of a unit, and does not say in public which ones it scaled."""
    return np.array(raw._raw_extras[0]["units"], np.float64)[: len(raw.ch_names)]


def _known_of_edf(raw: Any, path: Path, warnings: list[str]) -> Known:
    header, timing = edf.read_header(path), None
    units = list(zip((header.units[index] for index in header.signals), _edf_factors(raw), strict=True))
    if header.discontinuous and raw.n_times:
        per_record = header.record_samples
        starts_s, notes = edf.read_timing(path, header, raw.n_times // per_record)
        timing = (starts_s[:, None] + np.arange(per_record) / raw.info["sfreq"]).ravel(), notes
        if np.any(np.diff(timing[0]) <= 0):
            raise UserError(f"The data records of {str(path)!r} overlap in time.")
    if len({header.samples_per_record[index] for index in header.signals}) > 1:
        raw.load_data()  # MNE resamples the slower signals, which would leave a seam at every block
    if header.records * header.record_samples > raw.n_times:
        warnings.append("The file is cut short. It is read up to its last whole data record.")
    return Known(units, timing, _BIOSEMI_TRIGGER_BITS if header.sample_bytes == 3 else None)
