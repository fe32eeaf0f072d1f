"""Choose a reader for a file, and add the markers of a separate events file."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from streamer.errors import UserError, counted
from streamer.settings import Settings
from streamer.sources.files.formats import delimited, events, mne_formats, xdf
from streamer.sources.files.recording import Recording
from streamer.text import first_bytes, guessed_encoding

Reader = Callable[[Path, Settings], Recording]

_READERS: dict[str, Reader] = {
    **dict.fromkeys(xdf.SUFFIXES, xdf.read),
    **dict.fromkeys(mne_formats.SUFFIXES, mne_formats.read),
    **dict.fromkeys(delimited.SUFFIXES, delimited.read),
}
# Formats of several files are opened by their header, but any of the files may be named.
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}


def read_recording(path: str | os.PathLike[str], settings: Settings) -> Recording:
    """The EEG, markers and light sensor stream of a file, on one time base."""
    file = Path(path)
    if not first_bytes(file, "recording", 1):
        raise UserError(f"The recording {str(file)!r} is empty.")
    if header := _HEADER_OF.get(file.suffix.lower()):
        file = file.with_suffix(header) if file.with_suffix(header).is_file() else file
    reader = next((reader for suffix, reader in _READERS.items() if file.name.lower().endswith(suffix)), None)
    if reader is None:
        raise UserError(f"Cannot tell the format of {str(file)!r}. Readable: {', '.join(_READERS)}.")
    if settings.photodiode_stream and reader is not xdf.read:
        raise UserError(f"--photodiode-stream needs an XDF file. {file.name!r} has one stream: leave it out.")
    try:
        recording = reader(file, settings)
    except OSError as error:
        raise UserError(f"Cannot read {str(error.filename or file)!r}: {error.strerror or error}.") from None
    labelled = [file]
    if settings.events_file:
        labelled.append(Path(settings.events_file))
        recording = replace(recording, markers=events.read(labelled[-1], recording, settings))
    elif recording.markers is None and events.wants_markers(settings) and (sibling := events.beside(file)):
        recording = replace(recording, markers=events.read(sibling, recording, settings))
        recording.warnings.append(f"The recording has no markers, so they are taken from {sibling.name!r}.")
        labelled.append(sibling)
    _check_overlap(recording)
    _check_letters(recording, labelled)
    return recording


def _check_letters(recording: Recording, files: list[Path]) -> None:
    labels = [channel.label for channel in recording.eeg.stream.channels]
    labels += map(str, recording.markers.values[:, 0]) if recording.markers else []
    if not "".join(labels).isascii():
        texts = (file for file in files if file.suffix.lower() in delimited.SUFFIXES)
        recording.warnings.extend(filter(None, map(guessed_encoding, texts)))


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
