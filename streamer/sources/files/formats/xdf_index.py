"""The table of contents of an XDF file: its streams, their sizes, and where its last whole chunk ends.

pyxdf decodes the samples. On its own it gives no stream's header as text, fails on some cuts of a file,
and fills a sample that was cut short with the bytes of the one before.
"""

import io
import mmap
import struct
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from streamer.errors import UserError
from streamer.inputs import Stream
from streamer.sources.files.formats.xdf_chunks import BOUNDARY_MARK, MAGIC, Tag, read_length, read_samples
from streamer.sources.stream_choice import stream_from_xml
from streamer.text import decode


@dataclass
class Entry:
    """A stream of the file. For a string stream, `text_chunks` say where its chunks' samples lie."""

    id: int
    stream: Stream
    samples: int = 0
    text_chunks: list[slice] = field(default_factory=list)


@dataclass(frozen=True)
class Index:
    """`end` is the length of the readable part. `damaged` counts places within it that had to be skipped."""

    entries: list[Entry]
    end: int
    cut_short: bool
    damaged: int


def read_index(file: BinaryIO) -> Index:
    """Walk the chunks of an uncompressed file that begins with MAGIC."""
    entries: dict[int, Entry] = {}
    at = end = len(MAGIC)
    damaged = 0
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        while at < len(data):
            try:
                end = at = _note_chunk(data, at, entries)
            except UserError:
                raise
            except (struct.error, LookupError, ValueError):
                boundary = data.find(BOUNDARY_MARK, at + 1)
                if boundary < 0:
                    break
                at = boundary + len(BOUNDARY_MARK)
                damaged += 1
        return Index(list(entries.values()), end, end < len(data), damaged)


def read_texts(file: BinaryIO, entry: Entry) -> list[str]:
    """The values of a string stream, sample after sample, decoded as the live service decodes them."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        try:
            chunks = [read_samples(memoryview(data[part]), entry.stream)[0] for part in entry.text_chunks]
        except ValueError:
            raise UserError(f"The markers of {entry.stream.name!r} are damaged.") from None
    return [decode(text) for values in chunks for text in values.flat]


def _note_chunk(data: mmap.mmap, at: int, entries: dict[int, Entry]) -> int:
    length, at = read_length(data, at)
    (tag,) = struct.unpack_from("<H", data, at)
    if length < 2 or at + length > len(data):
        raise IndexError("the chunk does not fit in the file")
    if tag in (Tag.STREAM_HEADER, Tag.SAMPLES):
        (stream_id,) = struct.unpack_from("<I", data, at + 2)
        if tag == Tag.STREAM_HEADER:
            entries[stream_id] = Entry(stream_id, stream_from_xml(decode(data[at + 6 : at + length])))
        elif (count := read_length(data, at + 6)[0]) <= length:
            entries[stream_id].samples += count
            if entries[stream_id].stream.format == "string":
                entries[stream_id].text_chunks.append(slice(at + 6, at + length))
        else:
            raise IndexError("the samples do not fit in the chunk")
    return at + length


class Beginning(io.RawIOBase):
    """The first `end` bytes of a file, as a file."""

    def __init__(self, file: BinaryIO, end: int) -> None:
        self._file, self._end = file, end
        # On Windows, mapping a file moves its position behind the buffer's back. This drops the buffer.
        file.seek(0, io.SEEK_END)
        file.seek(0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(max(min(len(buffer), self._end - self._file.tell()), 0))
        buffer[: len(data)] = data
        return len(data)
