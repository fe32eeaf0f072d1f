"""Which LSL outlets are there now."""

import time
from collections import deque
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from streamer.errors import UserError
from streamer.inputs import Stream
from streamer.sources.stream_choice import stream_from_xml

# liblsl asks by multicast at once, and asks known peers, such as 127.0.0.1, half a second later.
SCAN_S = 0.8


@dataclass(frozen=True, eq=False)
class Offer:
    """An outlet that has answered. Until it is opened, `stream` lacks the channels' labels."""

    uid: str
    info: Any
    stream: Stream
    first_seen_s: float


def stream_of(info: Any) -> Stream:
    """The metadata in one of pylsl's StreamInfo."""
    try:
        return stream_from_xml(info.as_xml())
    except UnicodeDecodeError as error:
        # A connector on Windows may write µV in its own code page.
        return stream_from_xml(error.object.decode("cp1252", "replace"))


class Discovery:
    """Overlapping scans. A single resolver repeats its question too seldom to catch a rig's first marker."""

    def __init__(self, lsl: ModuleType) -> None:
        self._lsl = lsl
        self._started_s = self._latest_s = time.monotonic()
        self._scans = deque([(self._started_s, lsl.ContinuousResolver())])
        self._offers: dict[str, Offer] = {}
        # When the latest scan that each outlet answered began: it was alive then, or later.
        self.alive_s: dict[str, float] = {}

    @property
    def settled(self) -> bool:
        """Whether every outlet has had time to answer, so that a single candidate is the only one."""
        return time.monotonic() - self._started_s >= SCAN_S

    def poll(self, period_s: float) -> list[Offer]:
        """The outlets on offer. A scan begins if none has for `period_s`. It never waits."""
        now_s = time.monotonic()
        for began_s, resolver in self._scans:
            for info in resolver.results():
                self._note(info, began_s, now_s)
        while self._scans and now_s - self._scans[0][0] > SCAN_S:
            finished_s, _ = self._scans.popleft()
            # One lost datagram must not hide an outlet, so each is remembered beyond a silent scan.
            for uid, alive_s in list(self.alive_s.items()):
                if alive_s < finished_s - 1.5 * period_s:
                    del self._offers[uid], self.alive_s[uid]
        if now_s - self._latest_s >= period_s:
            self._latest_s = now_s
            self._scans.append((now_s, self._lsl.ContinuousResolver()))
        return list(self._offers.values())

    def close(self) -> None:
        """End the scans."""
        self._scans.clear()

    def _note(self, info: Any, began_s: float, now_s: float) -> None:
        uid = info.uid()
        if uid not in self._offers:
            try:
                self._offers[uid] = Offer(uid, info, stream_of(info), now_s)
            except UserError:
                return  # someone else's broken stream is no reason to stop
        self.alive_s[uid] = max(began_s, self.alive_s.get(uid, began_s))


def list_streams(lsl: ModuleType, wait_s: float) -> list[Stream]:
    """The streams that answer within `wait_s`, with labels and units where their outlets give them."""
    from concurrent.futures import ThreadPoolExecutor

    def described(info: Any) -> Stream:
        try:
            return stream_of(lsl.StreamInlet(info, max_buflen=1, recover=False).info(2.0))
        except (RuntimeError, UserError):
            return stream_of(info)

    resolver = lsl.ContinuousResolver(forget_after=wait_s + 1)
    time.sleep(wait_s)
    with ThreadPoolExecutor(16) as pool:
        return sorted(pool.map(described, resolver.results()), key=lambda stream: stream.name)
