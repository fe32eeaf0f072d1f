"""XDF, written and read chunk by chunk, for session folders and for other programs' files alike.

The format is described at https://github.com/sccn/xdf/wiki/Specifications.
"""

import os
import struct
from enum import IntEnum
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from streamer.inputs import Floats, Stream
from streamer.sources.stream_choice import as_xml_text

MAGIC = b"XDF:"
WRITER = "vep-streamer"
NUMBER_TYPES = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "<i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
}
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_STAMP_BYTES = 8
_MALFORMED = "a chunk of samples is malformed"


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def file_header(started: str) -> bytes:
    """The first chunk, which follows MAGIC."""
    return _chunk(Tag.FILE_HEADER, _xml(_element("info", version="1.0", datetime=started, writer=WRITER)))


def stream_header(number: int, stream: Stream) -> bytes:
    """The sender's own header where it has a sound one; else one made from what is known."""
    return _chunk(Tag.STREAM_HEADER, struct.pack("<I", number), _own_header(stream) or _made_header(stream))


def samples(number: int, stream: Stream, values: NDArray[Any], stamps: Floats) -> bytes:
    """Samples by channels, each with its time stamp."""
    if stream.format == "string":
        parts = []
        for stamp, row in zip(stamps, values, strict=True):
            parts.append(struct.pack("<Bd", _STAMP_BYTES, stamp))
            for value in row:
                raw = value if isinstance(value, bytes) else str(value).encode("utf-8", "replace")
                parts += [_length(len(raw)), raw]
        body = b"".join(parts)
    else:
        rows = np.empty(len(stamps), _row_type(stream))
        rows["stamp_bytes"], rows["stamp"], rows["values"] = _STAMP_BYTES, stamps, values
        body = rows.tobytes()
    return _chunk(Tag.SAMPLES, struct.pack("<I", number), _length(len(stamps)), body)


def clock_offset(number: int, time_s: float, offset_s: float) -> bytes:
    """What to add to a stream's stamps at `time_s` of its own clock."""
    return _chunk(Tag.CLOCK_OFFSET, struct.pack("<Idd", number, time_s, offset_s))


def boundary() -> bytes:
    """A mark from which a reader can go on after damage."""
    return _chunk(Tag.BOUNDARY, _BOUNDARY_MARK)


def stream_footer(number: int, first_s: float, last_s: float, count: int) -> bytes:
    """A stream's extent."""
    info = _element("info", first_timestamp=first_s, last_timestamp=last_s, sample_count=count)
    return _chunk(Tag.STREAM_FOOTER, struct.pack("<I", number), _xml(info))


def read_chunk(file: BinaryIO, size: int) -> tuple[int, int, memoryview]:
    """The next chunk of a file of `size` bytes: its tag, its stream's number or 0, and the rest.

    A torn last chunk raises EOFError, and other damage ValueError.
    """
    width = int.from_bytes(file.read(1))
    if width not in (1, 4, 8):
        raise ValueError(f"no chunk begins at byte {file.tell() - 1}")
    length = int.from_bytes(raw := file.read(width), "little")
    if len(raw) < width or length > size - file.tell():
        raise EOFError
    if length < 2:
        raise ValueError(f"an empty chunk ends at byte {file.tell()}")
    tag, content = int.from_bytes(file.read(2), "little"), memoryview(file.read(length - 2))
    if tag in (Tag.FILE_HEADER, Tag.BOUNDARY):
        return tag, 0, content
    return tag, int.from_bytes(content[:4], "little"), content[4:]


def skip_past_boundary(file: BinaryIO) -> bool:
    """Move to the chunk after the next boundary, and say whether there is one."""
    while len(block := file.read(1 << 16)) >= len(_BOUNDARY_MARK):
        if (at := block.find(_BOUNDARY_MARK)) >= 0:
            file.seek(at + len(_BOUNDARY_MARK) - len(block), os.SEEK_CUR)
            return True
        file.seek(1 - len(_BOUNDARY_MARK), os.SEEK_CUR)
    return False


def sample_count(body: memoryview) -> int:
    """How many samples a chunk holds, without decoding them."""
    if (count := _read_length(body, 0)[0]) > len(body):
        raise ValueError(_MALFORMED)
    return count


def read_samples(body: memoryview, stream: Stream, previous_s: float = 0.0) -> tuple[NDArray[Any], Floats]:
    """Samples by channels, and their stamps. Strings come back as bytes. Damage raises ValueError.

    Other programs leave out a stamp that follows by the rate from the one before, such as `previous_s`.
    """
    count, at = _read_length(body, 0)
    if stream.format in NUMBER_TYPES and len(body) - at == count * _row_type(stream).itemsize:
        rows = np.frombuffer(body[at:], _row_type(stream))
        if (rows["stamp_bytes"] == _STAMP_BYTES).all():
            return rows["values"].copy(), rows["stamp"].copy()
    try:
        return _read_one_by_one(body[at:], count, stream, previous_s)
    except (LookupError, struct.error):
        raise ValueError(_MALFORMED) from None


def _read_one_by_one(
    body: memoryview, count: int, stream: Stream, stamp: float
) -> tuple[NDArray[Any], Floats]:
    is_text, channels = stream.format == "string", len(stream.channels)
    kind = np.dtype(object if is_text else NUMBER_TYPES[stream.format])
    step_s = 1 / stream.rate_hz if stream.rate_hz else 0.0
    at, stamps, cells = 0, [], []
    for _ in range(count):
        if body[at] not in (0, _STAMP_BYTES):
            raise ValueError(_MALFORMED)
        stamp = struct.unpack_from("<d", body, at + 1)[0] if body[at] else stamp + step_s
        stamps.append(stamp)
        at += 1 + body[at]
        # Each string has its own length. A sample's numbers are taken at once.
        for _ in range(channels if is_text else 1):
            length, at = _read_length(body, at) if is_text else (channels * kind.itemsize, at)
            cells.append(bytes(body[at : at + length]))
            at += length
    if at != len(body):
        raise ValueError(_MALFORMED)
    values = np.array(cells, kind) if is_text else np.frombuffer(bytearray().join(cells), kind)
    return values.reshape(count, channels), np.array(stamps)


def read_clock_offset(body: memoryview) -> tuple[float, float]:
    """The time and the offset that `clock_offset` wrote."""
    time_s, offset_s = np.frombuffer(body, "<f8").tolist()
    return time_s, offset_s


def _row_type(stream: Stream) -> np.dtype[Any]:
    values = ("values", NUMBER_TYPES[stream.format], (len(stream.channels),))
    return np.dtype([("stamp_bytes", "u1"), ("stamp", "<f8"), values])


def _chunk(tag: Tag, *parts: bytes) -> bytes:
    return b"".join([_length(2 + sum(map(len, parts))), struct.pack("<H", tag), *parts])


def _length(value: int) -> bytes:
    width = 1 if value < 1 << 8 else 4 if value < 1 << 32 else 8
    return bytes([width]) + value.to_bytes(width, "little")


def _read_length(body: memoryview, at: int) -> tuple[int, int]:
    if at >= len(body) or body[at] not in (1, 4, 8):
        raise ValueError("a length is malformed")
    end = at + 1 + body[at]
    return int.from_bytes(body[at + 1 : end], "little"), end


def _own_header(stream: Stream) -> bytes | None:
    raw = stream.xml.encode("utf-8", "replace")
    try:
        info = ElementTree.fromstring(raw)
        layout = int(info.findtext("channel_count", "")), info.findtext("channel_format")
        float(info.findtext("nominal_srate", ""))
    except (ElementTree.ParseError, ValueError):
        return None
    return raw if layout == (len(stream.channels), stream.format) and info.findtext("name") else None


def _made_header(stream: Stream) -> bytes:
    info = _element(
        "info",
        name=stream.name or "unnamed",
        type=stream.type,
        channel_count=len(stream.channels),
        nominal_srate=stream.rate_hz,
        channel_format=stream.format,
        source_id=stream.source_id,
        hostname=stream.hostname,
    )
    channels = ElementTree.SubElement(ElementTree.SubElement(info, "desc"), "channels")
    for each in stream.channels:
        scale = {} if each.scale == 1 else {"scaling_factor": each.scale}
        channels.append(_element("channel", label=each.label, unit=each.unit, type=each.kind, **scale))
    return _xml(info)


def _element(tag: str, /, **children: object) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    for name, value in children.items():
        ElementTree.SubElement(element, name).text = as_xml_text(str(value))
    return element


def _xml(element: ElementTree.Element) -> bytes:
    return b'<?xml version="1.0"?>' + ElementTree.tostring(element, encoding="unicode").encode("utf-8")
