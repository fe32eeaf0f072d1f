"""The streams of an XDF file. They are listed first, so that only the chosen ones take time and memory."""

import os
import re
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from streamer.errors import UserError, counted
from streamer.inputs import Stream
from streamer.sources.files.formats import xdf_chunks
from streamer.sources.files.formats.xdf_chunks import Tag
from streamer.sources.files.recording import Track, allocate
from streamer.sources.files.stamps.recorded_offsets import ends_with_reset, synchronised
from streamer.sources.stream_choice import stream_from_xml
from streamer.text import decode


@dataclass
class StoredStream:
    """A stream of the file. `chunks` are the position and the length of each run of its samples."""

    id: int
    stream: Stream
    samples: int = 0
    samples_by_footer: int = 0
    chunks: list[tuple[int, int]] = field(default_factory=list)
    clock_offsets: list[tuple[float, float]] = field(default_factory=list)


def list_streams(file: BinaryIO, warnings: list[str]) -> list[StoredStream]:
    """Walk the chunks from the file's position on. After damage, go on at the next boundary."""
    streams: dict[int, StoredStream] = {}
    size, damaged = os.fstat(file.fileno()).st_size, 0
    while (start := file.tell()) < size:
        try:
            tag, number, body = xdf_chunks.read_chunk(file, size)
            if tag == Tag.STREAM_HEADER:
                streams[number] = StoredStream(number, stream_from_xml(decode(bytes(body))))
            elif tag == Tag.SAMPLES:
                streams[number].samples += xdf_chunks.sample_count(body)
                streams[number].chunks.append((file.tell() - len(body), len(body)))
            elif tag == Tag.CLOCK_OFFSET and number in streams:
                streams[number].clock_offsets.append(xdf_chunks.read_clock_offset(body))
            elif tag == Tag.STREAM_FOOTER and (found := re.search(rb"<sample_count>(\d+)", body)):
                streams[number].samples_by_footer = int(found[1])
        except UserError:
            raise
        except (EOFError, KeyError, ValueError):
            file.seek(start)
            if not xdf_chunks.skip_past_boundary(file):
                warnings.append("The file is cut short. It is read up to its last whole chunk.")
                break
            damaged += 1
    if damaged:
        warnings.append(f"The file is damaged in {counted(damaged, 'place')}; those are skipped.")
    return list(streams.values())


def read_track(file: BinaryIO, stored: StoredStream, warnings: list[str]) -> Track:
    """A stream's samples, with their stamps on the recorder's clock."""
    stream, values, stamps, filled = stored.stream, None, np.zeros(stored.samples), 0
    for position, length in stored.chunks:
        file.seek(position)
        previous_s = float(stamps[filled - 1]) if filled else 0.0
        try:
            block, block_stamps = xdf_chunks.read_samples(memoryview(file.read(length)), stream, previous_s)
        except ValueError:
            continue
        # Only a chunk that fits the header shows that its number of channels can be trusted.
        if values is None:
            values = allocate((stored.samples, block.shape[1]), block.dtype)
        part = slice(filled, filled + len(block))
        values[part], stamps[part], filled = block, block_stamps, part.stop
    if values is None or not filled:
        raise UserError(f"The file is damaged: the stream {stream.name!r} cannot be decoded.")
    if lost := stored.samples - filled:
        warnings.append(f"Left out {counted(lost, 'damaged sample')} of {stream.name!r}.")
    # An outlet that is destroyed during a recording can leave a false last sample and a wild last offset.
    if stored.samples_by_footer and ends_with_reset(stored.clock_offsets):
        filled = min(filled, stored.samples_by_footer)
    values = values[:filled]
    if stream.format == "string":
        values.flat[:] = [decode(text) for text in values.flat]
    return Track(stream, values, synchronised(stamps[:filled], stored.clock_offsets))
