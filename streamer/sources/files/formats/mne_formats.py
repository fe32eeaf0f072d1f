"""BrainVision, EDF, BDF, FIF and EEGLAB files, through MNE."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
from numpy.typing import NDArray

from streamer.amplifiers.labels import is_trigger, label_key
from streamer.errors import UserError, counted, listing
from streamer.inputs import Channel, Floats, Stream
from streamer.settings import Settings
from streamer.sources.files.formats import edf
from streamer.sources.files.formats.edf import Note
from streamer.sources.files.formats.events import wants_markers
from streamer.sources.files.recording import (
    MAX_BYTES_IN_MEMORY,
    Indices,
    Recording,
    Track,
    allocate,
    blocks,
    label_track,
)
from streamer.sources.files.trigger_codes import code_events
from streamer.text import decode

_FORMATS = {
    ".vhdr": "brainvision",
    ".edf": "edf",
    ".bdf": "bdf",
    ".fif": "fif",
    ".fif.gz": "fif",
    ".set": "eeglab",
}
SUFFIXES = tuple(_FORMATS)

_UNIT_NAMES = {1.0: "V", 1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}
_JOIN = re.compile(r"new segment/.*|dc correction/.*|(?:comment/)?(?:bad |edge )?boundary|-99", re.IGNORECASE)
_BAD = re.compile(r"(?:comment/)?bad(?:[ _/].*)?", re.IGNORECASE)
_HOUSEKEEPING = re.compile(
    r"(?:syncstatus|time 0)/.*|recording (?:starts|ends)"
    r"|comment/(?:acticap|controlbox|no usb|buffer overflow).*",
    re.IGNORECASE,
)
# Samples this close to a join are left out, which makes it a gap while later times stay the file's own.
_JOIN_MARGIN_S = 0.025
# The channels that sum up all trigger lines, where a system has one for each line too.
_SUM_CHANNELS = ("sti101", "sti014", "status")
# The bits above these are the amplifier's status.
_BIOSEMI_TRIGGER_BITS = 0xFFFF


def read(path: Path, settings: Settings) -> Recording:
    """Samples in the file's own units. Markers are its annotations or, without any, its trigger codes."""
    kind = next(kind for suffix, kind in _FORMATS.items() if path.name.lower().endswith(suffix))
    warnings: list[str] = []
    with _through_mne(path):
        raw = _open(path, kind)
        header = edf.read_header(path) if kind in ("edf", "bdf") else None
        channels, volts_per_number = _channels(raw, kind, header)
        stamps, notes = _timing(raw, path, header)
        rows = _intact_rows(stamps, notes, warnings)
        if header and len({header.samples_per_record[index] for index in header.signals}) > 1:
            raw.load_data()  # MNE resamples the slower signals, which would leave a seam at every block
        values = _samples(raw, rows, volts_per_number)
    rate_hz = settings.rate or float(raw.info["sfreq"])
    stretch = raw.info["sfreq"] / rate_hz
    eeg = Track(
        Stream(name=path.name, type="EEG", rate_hz=rate_hz, channels=channels), values, stamps[rows] * stretch
    )
    markers = None
    if header and header.records * header.record_samples > raw.n_times:
        warnings.append("The file is cut short. It is read up to its last whole data record.")
    if wants_markers(settings):
        if kind == "brainvision" and not (notes or settings.photodiode):
            _check_marker_file(path)
        events = [
            note for note in notes if not any(p.fullmatch(note.text) for p in (_JOIN, _BAD, _HOUSEKEEPING))
        ]
        onsets_s = np.array([note.onset_s for note in events]) * stretch
        # EEGLAB keeps numeric event types as floating-point numbers.
        markers = label_track(
            path.name, (re.sub(r"^(-?\d+)\.0$", r"\1", note.text) for note in events), onsets_s
        )
        markers = _with_codes(markers, eeg, kind, settings, warnings)
    return Recording(eeg, markers, None, warnings, rows, raw.first_samp)


@contextmanager
def _through_mne(path: Path) -> Iterator[None]:
    """Keep MNE off standard output, and turn what it raises on a bad file into a message."""
    import mne

    try:
        with mne.use_log_level("error"), catch_warnings():
            simplefilter("ignore")
            yield
    except UserError:
        raise
    except Exception as error:  # MNE's readers raise many types, AssertionError among them
        if isinstance(error, FileNotFoundError) and error.filename:
            raise _missing(path, str(error.filename)) from None
        reason = str(error).strip().rstrip(".") or "it is damaged, or not of the format that its name says"
        raise UserError(f"Cannot read {str(path)!r}: {reason}.") from None


def _check_marker_file(path: Path) -> None:
    """MNE reads on without it."""
    named = re.search(r"(?im)^MarkerFile=(.+)$", decode(path.read_bytes()))
    if named and not (path.parent / named[1].strip()).is_file():
        raise _missing(path, str(path.parent / named[1].strip()))


def _missing(path: Path, part: str) -> UserError:
    return UserError(
        f"{str(path)!r} refers to {part!r}, which does not exist. If the files were renamed, the names "
        "inside the header must be changed too."
    )


def _open(path: Path, kind: str) -> Any:
    import mne

    if kind == "fif" and re.search(r"[-_](eve|epo|ave)\.fif", path.name):
        raise UserError(f"{str(path)!r} holds events, epochs or averages. Give the continuous recording.")
    reader = getattr(mne.io, f"read_raw_{kind}")
    try:
        return reader(path)
    except Exception as error:
        # EDF+ asks for UTF-8 annotations, but Windows programs write their own code page.
        if kind in ("edf", "bdf") and "latin1" in str(error):
            return reader(path, encoding="latin1")
        raise


def _channels(raw: Any, kind: str, header: edf.Header | None) -> tuple[tuple[Channel, ...], Floats]:
    """The channels, and what MNE multiplied each one's numbers by."""
    from mne.io.constants import FIFF

    described = raw.info["chs"]
    in_volts = [each["unit"] == FIFF.FIFF_UNIT_V for each in described]
    if header:
        # MNE knows only some spellings of a unit, and does not say in public which ones it scaled.
        factors = np.array(raw._raw_extras[0]["units"], np.float64)[: len(described)]
        units = [header.units[index] for index in header.signals]
    else:
        factors = np.array(
            [{"brainvision": each["range"], "eeglab": 1e-6}.get(kind, 1.0) for each in described]
        )
        names = [
            next((name for f, name in _UNIT_NAMES.items() if abs(f / x - 1) < 1e-3), "") for x in factors
        ]
        units = [
            name if volts or kind == "eeglab" else "" for name, volts in zip(names, in_volts, strict=True)
        ]
    channels = zip(raw.ch_names, units, raw.get_channel_types(), strict=True)
    return tuple(Channel(label, unit, each) for label, unit, each in channels), factors


def _timing(raw: Any, path: Path, header: edf.Header | None) -> tuple[Floats, list[Note]]:
    """The time of every sample and of every annotation, from the first sample."""
    rate_hz = raw.info["sfreq"]
    if not (raw.n_times and 0 < rate_hz < np.inf):
        raise UserError(f"{str(path)!r} has no samples, or no valid sample rate.")
    if header and header.discontinuous:
        per_record = header.record_samples
        starts_s, notes = edf.read_timing(path, header, raw.n_times // per_record)
        stamps = (starts_s[:, None] + np.arange(per_record) / rate_hz).ravel()
        if np.any(np.diff(stamps) <= 0):
            raise UserError(f"The data records of {str(path)!r} overlap in time.")
        return stamps, notes
    notes = [
        # A bad span of single channels says nothing of the others.
        Note(
            each["onset"] - raw.first_time,
            0.0 if each.get("ch_names") else each["duration"],
            each["description"],
        )
        for each in raw.annotations
    ]
    return np.arange(raw.n_times) / rate_hz, notes


def _intact_rows(stamps: Floats, notes: list[Note], warnings: list[str]) -> Indices:
    """The samples that are neither at a join of two segments nor marked bad."""
    joins = [note.onset_s for note in notes if _JOIN.fullmatch(note.text)]
    joins = [onset_s for onset_s in joins if stamps[min(1, len(stamps) - 1)] < onset_s < stamps[-1]]
    bad = [note for note in notes if _BAD.fullmatch(note.text) and note.duration_s > 0]
    spans = [(onset_s - _JOIN_MARGIN_S, onset_s + _JOIN_MARGIN_S) for onset_s in joins]
    intact = np.ones(len(stamps), bool)
    for span in spans + [(note.onset_s, note.onset_s + note.duration_s) for note in bad]:
        intact[slice(*np.searchsorted(stamps, span))] = False
    steps = np.diff(stamps)
    if breaks := len(set(joins)) + int(np.sum(steps > 1.5 * steps.min(initial=np.inf))):
        warnings.append(
            f"The recording is interrupted {counted(breaks, 'time')}. Trials across that are refused."
        )
    if bad:
        warnings.append(f"The file marks {counted(len(bad), 'span')} as bad. Trials there are refused.")
    if not intact.any():
        raise UserError("The file marks all of its samples as bad.")
    return np.flatnonzero(intact)


def _samples(raw: Any, rows: Indices, volts_per_number: Floats) -> NDArray[Any]:
    shape = (len(rows), len(volts_per_number))
    # Single precision holds every value of a 24-bit converter.
    values = allocate(shape, np.float64 if 8 * shape[0] * shape[1] <= MAX_BYTES_IN_MEMORY else np.float32)
    for block in blocks(raw.n_times, shape[1]):
        first, last = np.searchsorted(rows, [block.start, block.stop])
        volts = raw.get_data(np.arange(shape[1]), block.start, block.stop)
        values[first:last] = volts.T[rows[first:last] - block.start] / volts_per_number
    return values


def _with_codes(
    notes: Track | None, eeg: Track, kind: str, settings: Settings, warnings: list[str]
) -> Track | None:
    """The annotations if there are any, else the events of the file's trigger channel."""
    mask = _BIOSEMI_TRIGGER_BITS if kind == "bdf" else None
    found: dict[str, Track] = {}
    for index, channel in enumerate(eeg.stream.channels):
        if is_trigger(channel):
            rows, labels = code_events(eeg.values[:, index], eeg.stream.rate_hz, settings, mask)
            if track := label_track(channel.label, labels, eeg.stamps[rows]):
                found[channel.label] = track
    names = [name for key in _SUM_CHANNELS for name in found if label_key(name) == key][:1] or list(found)
    if notes is not None:
        if names and len(found[names[0]].stamps) > len(notes.stamps):
            warnings.append(
                f"The markers are the file's annotations. --trigger {names[0]!r} takes its codes instead."
            )
        return notes
    if len(names) > 1:
        raise UserError(
            f"The file has several trigger channels: {listing(names)}. Choose one with --trigger."
        )
    return found[names[0]] if names else None
