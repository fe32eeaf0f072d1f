"""Choose a reader for a file, and add the markers of a separate events file."""

import os
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from streamer.errors import UserError, counted
from streamer.settings import Settings
from streamer.sources.files.bad_spans import skipped_counts, with_trusted_flags, without_bad_spans
from streamer.sources.files.formats import delimited, events, mne_formats, mne_objects, xdf
from streamer.sources.files.formats.libraries import through_mne
from streamer.sources.files.recording import Recording, sibling
from streamer.sources.files.stamps.unix_time import is_unix
from streamer.sources.files.trigger_codes import imply_idle
from streamer.text import first_bytes

# Programs that withhold a date write one up to this year, or else this day.
_LATEST_PLACEHOLDER, _MNE_PLACEHOLDER = 1985, datetime(2000, 1, 1).date()

Reader = Callable[[Path, Settings], Recording]

_READERS: dict[str, Reader] = {
    **dict.fromkeys(xdf.SUFFIXES, xdf.read),
    **dict.fromkeys(mne_formats.SUFFIXES, mne_formats.read),
    **dict.fromkeys(delimited.SUFFIXES, delimited.read),
}
# Formats of several files are opened by their header, but any of the files may be named.
_HEADERS_OF = {
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay"),
    ".seg": (".vhdr",),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
    ".head": (".data",),
}


def read_recording(path: str | os.PathLike[str], settings: Settings) -> Recording:
    """The EEG, markers and light sensor stream of a file, on one time base."""
    file = Path(path)
    is_folder = file.suffix.lower() in mne_formats.FOLDER_SUFFIXES and file.is_dir()
    if not (is_folder or first_bytes(file, "recording", 1)):
        raise UserError(f"The recording {str(file)!r} is empty.")
    headers = (sibling(file, file.stem + suffix) for suffix in _HEADERS_OF.get(file.suffix.lower(), ()))
    file = next(filter(None, headers), file)
    reader = next((reader for suffix, reader in _READERS.items() if file.name.lower().endswith(suffix)), None)
    if reader is None:
        raise UserError(f"Cannot tell the format of {str(file)!r}. Readable: {', '.join(_READERS)}.")
    if settings.photodiode_stream and reader is not xdf.read:
        raise UserError(f"--photodiode-stream needs an XDF file. {file.name!r} has one stream: leave it out.")
    try:
        recording = reader(file, settings)
    except OSError as error:
        raise UserError(f"Cannot read {str(error.filename or file)!r}: {error.strerror or error}.") from None
    return _completed(recording, file, settings)


def recording_from_mne(instance: Any, settings: Settings) -> Recording:
    """The same of an `mne.io.Raw` or `mne.Epochs`, which is left as it is."""
    name = type(instance).__name__
    with through_mne(Path(name)):
        recording = mne_objects.convert(instance, name, settings, mne_objects.Known())
    return _completed(recording, None, settings)


def _completed(recording: Recording, file: Path | None, settings: Settings) -> Recording:
    name = recording.eeg.stream.name
    if settings.sweeps and not recording.sweep_ms:
        raise UserError(f"{name!r} is a continuous recording: leave out --sweeps.")
    if settings.events_file and recording.sweep_ms:
        raise UserError(f"{name!r} holds sweeps, each with its own stimulus: leave out --events-file.")
    if settings.events_file:
        recording = events.read(Path(settings.events_file), recording, settings)
    elif file and not recording.markers and events.wants_markers(settings) and (other := events.beside(file)):
        recording = events.read(other, recording, settings)
        recording.warnings.append(f"The recording has no markers, so they are taken from {other.name!r}.")
    # The other readers have used a counter already, to time their samples.
    if not recording.sweep_ms and (file is None or file.name.lower().endswith(mne_formats.SUFFIXES)):
        recording = without_bad_spans(recording, skipped_counts(recording, settings))
    if not recording.trigger_is_read:
        imply_idle(recording, settings)
    recording = with_trusted_flags(recording, settings)
    _check_overlap(recording)
    return replace(recording, recorded=_date(recording))


def _date(recording: Recording) -> datetime | None:
    """The header's or, where the stamps count from 1970, the first sample's."""
    date = recording.recorded
    if date is None and is_unix(recording.eeg.stamps[:1]):
        return datetime.fromtimestamp(round(recording.eeg.stamps[0]), UTC).astimezone()
    return date if date and date.year > _LATEST_PLACEHOLDER and date.date() != _MNE_PLACEHOLDER else None


def _check_overlap(recording: Recording) -> None:
    first_s, last_s = recording.eeg.stamps[[0, -1]]
    for what, track in (("markers", recording.markers), ("light sensor's samples", recording.photodiode)):
        if track is None:
            continue
        outside = int(((track.stamps < first_s - 1) | (track.stamps > last_s + 1)).sum())
        if outside == len(track.stamps):
            raise UserError(
                f"The {what} in {track.stream.name!r} run from {track.stamps[0]:.1f} to "
                f"{track.stamps[-1]:.1f} s, but the EEG from {first_s:.1f} to {last_s:.1f} s. "
                "They are on another clock, in another unit or from another recording."
            )
        if track is recording.markers and outside > 0.2 * len(track.stamps):
            recording.warnings.append(
                f"The EEG does not cover {outside:,} of {counted(len(track.stamps), 'marker')}. "
                "Unless it was cut short, the markers are on another clock or in another unit."
            )
