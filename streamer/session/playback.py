"""A session folder as the engine's input again, in the order in which it first arrived."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from streamer.amplifiers.profiles import read_profile
from streamer.errors import UserError
from streamer.inputs import ACTIONS, Action, Chunk, ClockOffset, Connected, Input, Lost, Role, Stream
from streamer.session import schema
from streamer.settings import Settings, typed_values
from streamer.sources.files.formats import xdf_chunks


class NoData(UserError):
    """The session ended before any stream was connected."""


@dataclass
class Mark:
    """A moment of a session that is being recorded: the XDF chunks and the journal's entries before it."""

    chunks: int = 0
    entries: int = 0


class Playback:
    """Reads a folder and never writes to it. After `inputs`, `warnings` says what was missing."""

    def __init__(self, folder: schema.Folder) -> None:
        self.folder = Path(folder)
        self.manifest = schema.read_manifest(folder)
        self.fraction = 0.0
        # How much of the recording has proved whole: its chunks, their bytes, and the highest stream number.
        self.chunks = self.whole_bytes = self.last_stream = 0
        self.warnings: list[str] = []
        self._headers: dict[int, str] = {}
        self._streams: dict[int, tuple[Role, Stream]] = {}

    def saved_settings(self) -> dict[str, Any]:
        """Settings that repeat the session, even if defaults or profiles have changed since."""
        saved = typed_values(self.manifest.given)
        beneath = msgspec.structs.asdict(Settings())
        saved["device"] = "none"
        if self.manifest.device is not None:
            path = self.folder / schema.PROFILE
            beneath |= read_profile(path).settings
            saved["device"] = str(path)
        effective = msgspec.structs.asdict(self.manifest.settings)
        if (norms := self.folder / schema.NORMS).exists():
            # The limits are worked out again, since another age or delay may be given.
            saved["norms"] = str(norms)
            del effective["condition_limits"], effective["difference_limit"]
        kept = {name: value for name, value in effective.items() if value != beneath[name]}
        found = self.manifest.found
        for name in ("reference", "photodiode"):
            if found is None:
                kept[name] = effective[name]
            elif getattr(found, name):
                # It is found again, unless an option such as --delay-ms now takes its place.
                del kept[name]
        return kept | saved

    def inputs(self, until: Mark | None = None) -> Iterator[Input | schema.Warned]:
        """The inputs, with the warnings that were raised between them."""
        journal = deque(islice(schema.read_journal(self.folder), until.entries if until else None))
        path = self.folder / schema.RECORDING
        try:
            file, size = path.open("rb"), path.stat().st_size
        except OSError as error:
            raise schema.unreadable(path, error) from None
        has_footer = False
        with file:
            try:
                if not xdf_chunks.MAGIC.startswith(file.read(len(xdf_chunks.MAGIC))):
                    raise ValueError("it does not begin as XDF does")
                position = 0
                while file.tell() < size and not (until and position == until.chunks):
                    tag, number, body = xdf_chunks.read_chunk(file, size)
                    position += 1
                    if item := self._input(tag, number, body):
                        yield item
                    while journal and journal[0].position <= position:
                        yield from self._event(journal.popleft())
                    has_footer = tag == xdf_chunks.Tag.STREAM_FOOTER
                    self.chunks, self.whole_bytes, self.fraction = position, file.tell(), file.tell() / size
                    self.last_stream = max(self._headers, default=0)
            except EOFError:
                pass
            except ValueError as error:
                if not self._streams:
                    raise UserError(f"{str(path)!r} cannot be read: {error}.") from None
                self.warnings.append(
                    f"The recording is damaged ({error}). Only its first {self.fraction:.0%} was analysed."
                )
                return
        if not self._streams:
            raise NoData(f"The session in {str(self.folder)!r} holds no data: no stream was connected.")
        if not has_footer:
            self.warnings.append(
                "The recording was not closed: the service was killed, ran out of disk or is still running. "
                "It was analysed as far as it goes."
            )

    def _input(self, tag: int, number: int, body: memoryview) -> Input | None:
        if tag == xdf_chunks.Tag.STREAM_HEADER:
            self._headers[number] = str(body, "utf-8", "replace")
        if tag not in (xdf_chunks.Tag.SAMPLES, xdf_chunks.Tag.CLOCK_OFFSET):
            return None
        if number not in self._streams:
            raise ValueError(f"{schema.JOURNAL} does not say what stream {number} is")
        role, stream = self._streams[number]
        if tag == xdf_chunks.Tag.SAMPLES:
            return Chunk(role, *xdf_chunks.read_samples(body, stream))
        return ClockOffset(role, *xdf_chunks.read_clock_offset(body))

    def _event(self, entry: schema.JournalEntry) -> Iterator[Input | schema.Warned]:
        if isinstance(entry, schema.Opened):
            if entry.stream.format not in ("string", *xdf_chunks.NUMBER_TYPES) or not entry.stream.channels:
                raise ValueError(f"{schema.JOURNAL} describes stream {entry.number} wrongly")
            stream = replace(entry.stream, xml=self._headers.get(entry.number, ""))
            self._streams[entry.number] = entry.role, stream
            yield Connected(entry.role, stream)
        elif isinstance(entry, schema.Closed):
            yield Lost(entry.role)
        elif isinstance(entry, schema.Warned):
            yield entry
        elif entry.action in ACTIONS:
            yield Action(entry.action, entry.label, entry.attending)
