"""What a new engine must be told, to go on where another has been."""

from collections import deque
from collections.abc import Iterator
from datetime import datetime

from streamer.inputs import Chunk, ClockOffset, Connected, Input, Lost, Role
from streamer.session.schema import Warned

Item = Input | Warned


def kept(item: Input) -> Input:
    """A chunk's arrays are the inlet's own, which it writes over."""
    return Chunk(item.role, item.values.copy(), item.stamps.copy()) if isinstance(item, Chunk) else item


def warning(key: str, text: str | None) -> Warned:
    return Warned(position=0, time=datetime.now().astimezone(), key=key, text=text)


class Recent:
    """The streams that are connected, their clocks, the warnings about them, and their last `span_s`."""

    def __init__(self) -> None:
        self.span_s = 0.0
        self.warnings: dict[str, str | None] = {}
        self._connected: dict[Role, Connected] = {}
        self._offsets: dict[Role, ClockOffset] = {}
        self._chunks: dict[Role, deque[Chunk]] = {}
        self._counts: dict[Role, int] = {}

    def add(self, item: Input) -> None:
        if isinstance(item, Chunk):
            if item.role in self._chunks:
                self._add_samples(item)
        elif isinstance(item, ClockOffset):
            self._offsets[item.role] = item
        elif isinstance(item, Connected | Lost):
            for each in (self._connected, self._offsets, self._chunks):
                each.pop(item.role, None)
            if isinstance(item, Connected):
                self._connected[item.role] = item
            if isinstance(item, Connected) and item.role != "markers":
                self._chunks[item.role], self._counts[item.role] = deque(), 0

    def items(self) -> Iterator[Item]:
        yield from self._connected.values()
        yield from (each for role, each in self._offsets.items() if role in self._connected)
        yield from (warning(key, text) for key, text in self.warnings.items() if text)
        for chunks in self._chunks.values():
            yield from chunks

    def _add_samples(self, chunk: Chunk) -> None:
        role, chunks = chunk.role, self._chunks[chunk.role]
        chunks.append(Chunk(role, chunk.values.copy(), chunk.stamps.copy()))
        self._counts[role] += len(chunk.stamps)
        most = self.span_s * max(self._connected[role].stream.rate_hz, 100)
        while self._counts[role] - len(chunks[0].stamps) > most:
            self._counts[role] -= len(chunks.popleft().stamps)
