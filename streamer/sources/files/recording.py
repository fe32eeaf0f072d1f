"""A recording in memory, and its conversion to the engine's inputs."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamer.inputs import Chunk, Connected, Floats, Input, Role, Stream, marker_stream

Indices = NDArray[np.intp]

MAX_BYTES_IN_MEMORY = 128 << 20
BLOCK_VALUES = 1 << 19
_CHUNK_S = 4.0


@dataclass(frozen=True)
class Track:
    """One stream of a recording: samples by channels, and their times in seconds, in rising order."""

    stream: Stream
    values: NDArray[Any]
    stamps: Floats


@dataclass(frozen=True)
class Recording:
    """What a file holds, on one time base. `warnings` say what was assumed, mended or left out."""

    eeg: Track
    markers: Track | None = None
    photodiode: Track | None = None
    warnings: list[str] = field(default_factory=list)
    # The EEG's samples as the file numbers them, and the number that MNE gives to its first.
    rows: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    first_sample: int = 0
    # Of sweeps that were already cut: the time that each holds before its stimulus, and after it.
    sweep_ms: tuple[float, float] | None = None
    recorded: datetime | None = None
    # The channel that --trigger names has another rate than the EEG, and its codes have become the markers.
    trigger_is_read: bool = False
    # Settings that the file supplies, unless they are given.
    implied: dict[str, Any] = field(default_factory=dict)

    @property
    def duration_s(self) -> float:
        """From the first sample of the EEG to its last."""
        return float(self.eeg.stamps[-1] - self.eeg.stamps[0]) if len(self.eeg.stamps) else 0.0

    @property
    def tracks(self) -> dict[Role, Track]:
        """Those that it has."""
        known: dict[Role, Track | None] = {
            "markers": self.markers,
            "photodiode": self.photodiode,
            "eeg": self.eeg,
        }
        return {role: track for role, track in known.items() if track is not None}

    def with_implied(self, given: dict[str, Any]) -> dict[str, Any]:
        return given | {name: value for name, value in self.implied.items() if given.get(name) is None}

    def times_of(self, rows: Floats) -> Floats:
        """The times of these rows, which need not be whole numbers or lie within the recording."""
        beyond = rows - np.clip(rows, self.rows[0], self.rows[-1])
        return np.interp(rows, self.rows, self.eeg.stamps) + beyond / self.eeg.stream.rate_hz

    def inputs(self) -> Iterator[Input]:
        """The connections, then chunks in time order. A marker comes before the data that follows it."""
        tracks = self.tracks
        for role, track in reversed(tracks.items()):
            yield Connected(role, track.stream)
        values_per_s = max(self.eeg.stream.rate_hz * len(self.eeg.stream.channels), 1.0)
        span_s = min(_CHUNK_S, BLOCK_VALUES / values_per_s)
        sent = dict.fromkeys(tracks, 0)
        while waiting := [role for role, track in tracks.items() if sent[role] < len(track.stamps)]:
            until_s = min(tracks[role].stamps[sent[role]] for role in waiting) + span_s
            for role in waiting:
                track = tracks[role]
                part = slice(sent[role], int(np.searchsorted(track.stamps, until_s, side="right")))
                if part.stop > part.start:
                    yield Chunk(role, np.asarray(track.values[part]), track.stamps[part])
                    sent[role] = part.stop


def label_track(name: str, labels: Iterable[str], stamps: Floats, step_ms: float = 0.0) -> Track | None:
    """Labels and their times as a marker stream, or None if there are none."""
    if not len(stamps):
        return None
    stream = marker_stream(name, step_ms)
    order = np.argsort(stamps, kind="stable")
    return Track(stream, np.array(list(labels), dtype=object)[order, None], stamps[order])


def sibling(path: Path, name: str) -> Path | None:
    """The file of this name beside `path`, in whatever letter case Windows left it."""
    if (exact := path.parent / name).is_file():
        return exact
    alike = (each for each in sorted(path.parent.iterdir()) if each.name.casefold() == name.casefold())
    return next(alike, None)


def allocate(shape: tuple[int, int], dtype: DTypeLike) -> NDArray[Any]:
    """Room for samples. A long recording goes to a temporary file, which the system pages as needed."""
    if np.dtype(dtype).hasobject or math.prod(shape) * np.dtype(dtype).itemsize <= MAX_BYTES_IN_MEMORY:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        # The mapping outlives the handle. The file is gone when the array is.
        return np.memmap(file, dtype=dtype, mode="w+", shape=shape)


def blocks(count: int, channels: int) -> Iterator[slice]:
    """Slices that cover `count` samples, each small enough to copy."""
    step = max(BLOCK_VALUES // max(channels, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def take(values: NDArray[Any], rows: Indices) -> NDArray[Any]:
    """`values[rows]`, without a copy if that is all of them, and within the memory limit if not."""
    if len(rows) == len(values) and np.all(np.diff(rows) == 1):
        return values
    taken = allocate((len(rows), values.shape[1]), values.dtype)
    for block in blocks(*taken.shape):
        taken[block] = values[rows[block]]
    return taken
