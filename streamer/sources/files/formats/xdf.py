"""XDF files, as LabRecorder writes them."""

import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np
from msgspec.structs import replace

from streamer.errors import UserError, counted, listing
from streamer.inputs import Role, Stream
from streamer.settings import Settings, option
from streamer.sources.files.formats.events import wants_markers
from streamer.sources.files.formats.xdf_chunks import MAGIC, WRITER
from streamer.sources.files.formats.xdf_streams import StoredStream, list_streams, read_track
from streamer.sources.files.recording import Recording, Track, allocate, blocks
from streamer.sources.files.stamps.file_dejitter import dejitter_track
from streamer.sources.files.stamps.unix_time import on_one_clock
from streamer.sources.stream_choice import ROLE_NOUNS, ROLE_SETTINGS, candidates, describe
from streamer.text import first_bytes

SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")
_HEADER_BYTES = 4096
# The clock offsets of two copies of a stream differ by less than this. So many samples are compared.
_SAME_S, _COMPARED = 0.005, 256
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


def read(path: Path, settings: Settings) -> Recording:
    """The chosen streams, with clock offsets applied and the EEG's stamps dejittered."""
    warnings: list[str] = []
    with _uncompressed(path, warnings) as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise UserError(f"{str(path)!r} is not an XDF file: it does not begin with 'XDF:'.")
        recorded = _date(start := file.read(_HEADER_BYTES))
        if f"<writer>{WRITER}</writer>".encode() in start and not settings.events_file:
            warnings.append(
                "This is a session's recording, without the labels, pauses and resets that its folder holds. "
                "If each eye had a label, the eyes are pooled. Analyse the folder."
            )
        file.seek(len(MAGIC))
        chosen = _choose_all(list_streams(file, warnings), settings, warnings)
        tracks = {role: _joined(file, entries, role, warnings) for role, entries in chosen.items()}
    tracks = on_one_clock(tracks, warnings)
    self_timed = len(tracks) == 1 and not settings.events_file
    eeg, even = dejitter_track(tracks["eeg"], settings, self_timed=self_timed)
    warnings += even.warnings
    photodiode = None
    if "photodiode" in tracks:
        photodiode, light = dejitter_track(tracks["photodiode"], Settings(device="none"), self_timed=False)
        warnings += [f"Light sensor stream: {warning}" for warning in light.warnings]
    markers = _sorted(tracks["markers"], warnings) if "markers" in tracks else None
    return Recording(eeg, markers, photodiode, warnings, np.sort(even.rows), recorded=recorded)


def _date(start: bytes) -> datetime | None:
    """LabRecorder and our own sessions write it into the file's header, which is the first chunk."""
    found = re.search(rb"<datetime>([^<]*)</datetime>", start.partition(b"</info>")[0])
    try:
        date = datetime.fromisoformat(found[1].decode().strip() if found else "")
    except ValueError:
        return None
    return date if date.tzinfo else date.replace(tzinfo=UTC)


@contextmanager
def _uncompressed(path: Path, warnings: list[str]) -> Iterator[BinaryIO]:
    start = first_bytes(path, "recording", 2)
    is_zlib = start[0] & 0x0F == zlib.DEFLATED and int.from_bytes(start) % 31 == 0
    if not (is_zlib or start == b"\x1f\x8b"):
        with path.open("rb") as file:
            yield file
        return
    with path.open("rb") as packed, tempfile.TemporaryFile() as plain:
        unpacker = zlib.decompressobj(_GZIP_OR_ZLIB)
        # In small pieces, because the one that meets damage is lost.
        with suppress(zlib.error):
            while data := unpacker.unused_data or packed.read(1 << 10):
                unpacker = zlib.decompressobj(_GZIP_OR_ZLIB) if unpacker.eof else unpacker
                plain.write(unpacker.decompress(data))
        if not unpacker.eof:
            warnings.append("The compressed file is damaged. It is read as far as it can be unpacked.")
        plain.seek(0)
        yield plain  # type: ignore[misc, unused-ignore]


def _choose_all(
    entries: list[StoredStream], settings: Settings, warnings: list[str]
) -> dict[Role, list[StoredStream]]:
    chosen: dict[Role, list[StoredStream]] = {}
    if settings.photodiode_stream:
        chosen["photodiode"] = _choose(entries, "photodiode", settings.photodiode_stream)
    others = [entry for entry in entries if settings.eeg or entry not in chosen.get("photodiode", [])]
    chosen["eeg"] = _choose(others or entries, "eeg", settings.eeg)
    if wants_markers(settings):
        others = [entry for entry in entries if all(entry not in each for each in chosen.values())]
        if markers := _choose(others, "markers", settings.markers):
            chosen["markers"] = markers
        elif not (settings.photodiode or settings.frequency):
            warnings.append(f"No stream of the file holds markers. It has: {_listing(entries)}.")
    return chosen


def _choose(entries: list[StoredStream], role: Role, name: str | None) -> list[StoredStream]:
    """The stream for a role. A program that was restarted leaves several that are the same stream."""
    streams = [_identified(entry) for entry in entries]
    eligible = [stream for stream, entry in zip(streams, entries, strict=True) if entry.samples or name]
    picked = candidates(eligible, role, name) or [each for each in eligible if name == f"#{each.xml}"]
    found = [entry for stream, entry in zip(streams, entries, strict=True) if stream in picked]
    noun, flag = ROLE_NOUNS[role], option(ROLE_SETTINGS[role])
    if not found and role == "markers" and name is None:
        return []
    if not found:
        problem = (
            f"no {noun} stream named {name!r}" if name else f"no {noun} stream with samples; {flag} names one"
        )
        raise UserError(f"The file has {problem}. It has: {_listing(entries)}.")
    if not (found := [entry for entry in found if entry.samples]):
        raise UserError(f"The {noun} stream {name!r} has no samples. The file has: {_listing(entries)}.")
    if not all(_same_source(entry.stream, found[0].stream) for entry in found):
        raise UserError(_ambiguous(role, found))
    if role != "markers" and found[0].stream.format == "string":
        raise UserError(f"The stream {name!r} holds text, so it cannot be the {noun} stream.")
    return found


def _identified(entry: StoredStream) -> Stream:
    """The stream with a source id by which it can be chosen, though it may have been given none."""
    return replace(entry.stream, source_id=entry.stream.source_id or f"#{entry.id}", xml=str(entry.id))


def _same_source(one: Stream, other: Stream) -> bool:
    # An automatic source id differs in every process.
    return replace(one, source_id="", xml="") == replace(other, source_id="", xml="")


def _listing(entries: list[StoredStream]) -> str:
    lines = [f"{describe(_identified(entry))}, {counted(entry.samples, 'sample')}" for entry in entries]
    return "; ".join(lines) or "no streams"


def _ambiguous(role: Role, entries: list[StoredStream]) -> str:
    return (
        f"The file has {len(entries)} {ROLE_NOUNS[role]} streams: {_listing(entries)}. "
        f"Choose one with {option(ROLE_SETTINGS[role])} NAME, NAME@HOST, its source id or its number: "
        f"{listing(f'#{entry.id}' for entry in entries)}."
    )


def _joined(file: BinaryIO, entries: list[StoredStream], role: Role, warnings: list[str]) -> Track:
    """Streams that follow each other in time, as one. What was recorded twice is used once."""
    parts = [read_track(file, entry, warnings) for entry in entries]
    first, *others = sorted(parts, key=lambda track: track.stamps[0])
    tracks = [first]
    for track in others:
        known = _known_already(track, tracks[-1])
        if known is None or not (known or track.stream.hostname):
            raise UserError(_ambiguous(role, entries))
        if known:
            warnings.append(f"The stream {track.stream.name!r} was recorded twice, and is used once.")
        if known < len(track.stamps):
            tracks.append(Track(track.stream, track.values[known:], track.stamps[known:]))
    if len(tracks) == 1:
        return first
    stamps = np.concatenate([track.stamps for track in tracks])
    values = allocate((len(stamps), first.values.shape[1]), first.values.dtype)
    at = 0
    for track in tracks:
        for block in blocks(*track.values.shape):
            values[at + block.start : at + block.stop] = track.values[block]
        at += len(track.stamps)
    return Track(first.stream, values, stamps)


def _known_already(later: Track, earlier: Track) -> int | None:
    """How many of its first samples the other has too; None if the two overlap with different values."""
    if later.stamps[0] > earlier.stamps[-1] + _SAME_S:
        return 0
    for start in np.flatnonzero(np.abs(earlier.stamps - later.stamps[0]) <= _SAME_S).tolist():
        count = min(len(earlier.stamps) - start, len(later.stamps))
        ours, theirs = (each[: min(count, _COMPARED)] for each in (later.values, earlier.values[start:]))
        if np.all((ours == theirs) | (ours != ours)):
            # Either copy may have lost some samples, so what is new begins by the time.
            half_s = 0.5 / later.stream.rate_hz if later.stream.rate_hz else _SAME_S
            return int(np.searchsorted(np.maximum.accumulate(later.stamps), earlier.stamps.max() + half_s))
    return 0 if later.stamps[0] > earlier.stamps[-1] else None


def _sorted(markers: Track, warnings: list[str]) -> Track | None:
    """Markers in time order, each with its own stamp, whatever rate their stream declares."""
    stamped = np.flatnonzero(np.isfinite(markers.stamps))
    if missing := len(markers.stamps) - len(stamped):
        warnings.append(f"Left out {counted(missing, 'marker')} without a time stamp.")
    order = stamped[np.argsort(markers.stamps[stamped], kind="stable")]
    return Track(markers.stream, markers.values[order], markers.stamps[order]) if len(order) else None
