"""Writes a session folder. The `add` methods only queue, so that the data path never waits for a disk."""

import platform
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from streamer.amplifiers.found import NOTHING, Found
from streamer.amplifiers.profiles import Profile
from streamer.inputs import Chunk, ClockOffset, Connected, Input, Lost, Role, Stream
from streamer.messages import encode
from streamer.session import schema
from streamer.session.folder import DEFAULT_PARENT, NewFolder, ReopenedFolder
from streamer.session.playback import Mark, Playback
from streamer.settings import Settings
from streamer.sources.files.formats import xdf_chunks
from streamer.version import __version__

# What may wait for a full or a stuck disk: half a minute of 256 channels at 4096 Hz.
MAX_BACKLOG_BYTES = 128 << 20
# What an array costs beyond its values, which matters when samples come one by one.
_CHUNK_OVERHEAD_BYTES = 400
_BYTES_BETWEEN_BOUNDARIES = 1 << 20
_LIBRARIES = ("numpy", "scipy", "numba", "pylsl", "pyzmq", "mne")


@dataclass
class _Track:
    """One stream of the XDF file."""

    number: int
    stream: Stream
    first_s: float = 0.0
    last_s: float = 0.0
    count: int = 0


class Recorder:
    """One thread at a time may add, while another flushes. Making the folder may raise OSError.

    With `after`, which has been played to its end, it goes on in that session's folder.
    """

    def __init__(
        self,
        out: str | None,
        *,
        session_id: str,
        source: str,
        live: bool,
        given: Mapping[str, Any],
        origin: schema.Origin | None = None,
        after: Playback | None = None,
        parent: Path = DEFAULT_PARENT,
    ) -> None:
        started = _now().replace(microsecond=0)
        self._manifest = schema.Manifest(
            session=session_id,
            started=started,
            source=source,
            live=live,
            origin=origin or schema.Origin(),
            given=_stored(given),
            settings=Settings(),
            versions=_versions(),
        )
        self._described: tuple[Settings, Profile | None, Found] | None = None
        self._queue: deque[Any] = deque()
        # Each counter has one writer, so they need no lock.
        self._added_bytes = self._taken_bytes = self._waiting_bytes = 0
        self._tracks: list[_Track] = []
        self._current: dict[Role, _Track] = {}
        self._position = self._since_boundary_bytes = 0
        self.has_samples = False
        self.abandoned = False
        self._earlier_streams = after.last_stream if after else 0
        self._folder = _reopened(after) if after else NewFolder(out, started, given.get("subject"), parent)
        self._entries, self._has_footers = len(list(schema.read_journal(after.folder))) if after else 0, False
        if after:
            self._manifest, self._position = after.manifest, after.chunks
        if not self._position:
            self._folder.waiting[schema.RECORDING] += xdf_chunks.MAGIC
            self._write_chunk(xdf_chunks.file_header((self._manifest.origin.recorded or started).isoformat()))

    @property
    def path(self) -> Path:
        return self._folder.path

    @property
    def is_made(self) -> bool:
        """A disk that is full may not have taken even the folder yet."""
        return self._folder.is_made

    @property
    def was_restored(self) -> bool:
        return self._folder.was_restored

    @property
    def backlog_bytes(self) -> int:
        """What has been added and is not yet on the disk."""
        return self._added_bytes - self._taken_bytes + self._waiting_bytes

    def describe(self, settings: Settings, profile: Profile | None, found: Found = NOTHING) -> None:
        """Note the settings and the profile in effect, and what was found in the source."""
        if self._described == (settings, profile, found):
            return
        self._described = settings, profile, found
        documents = {schema.PROFILE: msgspec.toml.encode(profile)} if profile else {}
        device = profile.name if profile else None
        manifest = replace(self._manifest, settings=settings, device=device, found=found)
        documents[schema.MANIFEST] = msgspec.json.format(encode(manifest)) + b"\n"
        self._add(documents, 0)

    def change(self, given: Mapping[str, Any], first_series: int, changes: dict[str, Any]) -> None:
        """The whole session is now analysed with these settings. `describe` must follow."""
        origin = replace(self._manifest.origin, first_series=first_series)
        self._manifest = replace(self._manifest, given=_stored(given), origin=origin)
        self._described = None
        self._add(schema.Acted(position=0, time=_now(), action="set", settings=changes), 0)

    def mark(self) -> Mark:
        """This moment. It is filled in by the flush that writes what came before it."""
        self._add(mark := Mark(), 0)
        return mark

    def add_document(self, name: str, content: bytes) -> None:
        """Write a further file of the folder, or replace it whole."""
        self._add({name: content}, 0)

    def add_input(self, item: Input) -> None:
        """Record what the engine is given. A chunk's arrays are copied."""
        if isinstance(item, Chunk):
            if len(item.stamps):
                self.has_samples |= item.role == "eeg"
                size = item.values.nbytes + item.stamps.nbytes + _CHUNK_OVERHEAD_BYTES
                self._add(Chunk(item.role, item.values.copy(), item.stamps.copy()), size)
        elif isinstance(item, ClockOffset):
            self._add(item, 0)
        elif isinstance(item, Connected):
            self._add(schema.Opened(position=0, time=_now(), role=item.role, number=0, stream=item.stream), 0)
        elif isinstance(item, Lost):
            self._add(schema.Closed(position=0, time=_now(), role=item.role), 0)
        else:
            self._add(schema.Acted(position=0, time=_now(), **asdict(item)), 0)

    def add_warning(self, key: str, text: str | None) -> None:
        """Record a warning that the engine could not work out again from the input."""
        self._add(schema.Warned(position=0, time=_now(), key=key, text=text), 0)

    def add_message(self, payload: bytes) -> None:
        """Record an encoded message."""
        self._add(payload, len(payload))

    def flush(self) -> None:
        """Write what has been added. After an OSError nothing is lost, and it may be called again."""
        for item in self._take():
            if isinstance(item, bytes):
                self._folder.waiting[schema.MESSAGES] += item + b"\n"
            elif isinstance(item, list):
                self._write_samples(item)
            elif isinstance(item, ClockOffset):
                number = self._current[item.role].number
                self._write_chunk(xdf_chunks.clock_offset(number, item.time_s, item.offset_s))
            elif isinstance(item, dict):
                self._folder.documents.update(item)
            elif isinstance(item, Mark):
                item.chunks, item.entries = self._position, self._entries
            else:
                self._write_event(item)
        try:
            self._folder.write()
        finally:
            self._waiting_bytes = sum(map(len, self._folder.waiting.values()))

    def finish(self) -> None:
        """Write the rest, and mark the recording as whole. After an OSError it may be called again."""
        self.flush()
        for track in [] if self.abandoned or self._has_footers else self._tracks:
            self._write_chunk(
                xdf_chunks.stream_footer(track.number, track.first_s, track.last_s, track.count)
            )
        self._has_footers = True
        self._folder.write(syncs=True)

    def move(self, path: Path) -> None:
        """Go on in a copy of the folder."""
        self._folder.copy_to(path)

    def release(self) -> None:
        self._folder.close()

    def close(self) -> None:
        try:
            self.finish()
        finally:
            self.release()

    def discard(self) -> None:
        """Remove the folder of a session that never began."""
        self._folder.remove()

    def _add(self, item: object, size_bytes: int) -> None:
        # Once something has been dropped, what follows could not be analysed in its right place.
        self.abandoned = self.abandoned or self.backlog_bytes > MAX_BACKLOG_BYTES
        if not self.abandoned:
            self._added_bytes += size_bytes
            self._queue.append((item, size_bytes))

    def _take(self) -> Iterator[Any]:
        """The queue's items, with each run of one stream's chunks as a list."""
        run: list[Chunk] = []
        for _ in range(len(self._queue)):
            item, size_bytes = self._queue.popleft()
            self._taken_bytes += size_bytes
            is_chunk = isinstance(item, Chunk)
            if run and not isinstance(item, bytes) and not (is_chunk and item.role == run[0].role):
                yield run
                run = []
            if is_chunk:
                run.append(item)
            else:
                yield item
        if run:
            yield run

    def _write_samples(self, run: list[Chunk]) -> None:
        track = self._current[run[0].role]
        values = np.concatenate([chunk.values for chunk in run])
        stamps = np.concatenate([chunk.stamps for chunk in run])
        if not track.count:
            track.first_s = float(stamps[0])
        track.last_s = float(stamps[-1])
        track.count += len(stamps)
        self._write_chunk(xdf_chunks.samples(track.number, track.stream, values, stamps))
        if self._since_boundary_bytes > _BYTES_BETWEEN_BOUNDARIES:
            self._write_chunk(xdf_chunks.boundary())
            self._since_boundary_bytes = 0

    def _write_chunk(self, chunk: bytes) -> None:
        self._folder.waiting[schema.RECORDING] += chunk
        self._position += 1
        self._since_boundary_bytes += len(chunk)

    def _write_event(self, entry: schema.JournalEntry) -> None:
        if isinstance(entry, schema.Opened):
            entry.number, entry.stream = self._track(entry).number, replace(entry.stream, xml="")
        entry.position, self._entries = self._position, self._entries + 1
        self._folder.waiting[schema.JOURNAL] += encode(entry) + b"\n"

    def _track(self, item: schema.Opened) -> _Track:
        """An outlet that thaws goes on in its own stream. A restarted one has another header."""
        track = self._current.get(item.role)
        if track is None or track.stream != item.stream:
            track = self._current[item.role] = _Track(
                self._earlier_streams + len(self._tracks) + 1, item.stream
            )
            self._tracks.append(track)
            self._write_chunk(xdf_chunks.stream_header(track.number, track.stream))
        return track


def _reopened(played: Playback) -> NewFolder:
    """The journal may tell of chunks that were never written, and the messages may end within a line."""
    kept = sum(entry.position <= played.chunks for entry in schema.read_journal(played.folder))
    journal, messages = ((played.folder / name).read_bytes() for name in (schema.JOURNAL, schema.MESSAGES))
    lines = journal[: journal.rfind(b"\n") + 1].splitlines(keepends=True)[:kept]
    whole_bytes = {schema.JOURNAL: sum(map(len, lines)), schema.MESSAGES: messages.rfind(b"\n") + 1}
    return ReopenedFolder(played.folder, whole_bytes | {schema.RECORDING: played.whole_bytes})


def _stored(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: str(value) if name == "method" else value for name, value in given.items()}


def _now() -> datetime:
    return datetime.now().astimezone()


def _versions() -> dict[str, str]:
    versions = {"vep-streamer": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
