"""A view's side of the service's third socket: the live trace, and an examination's progress."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import msgspec

from streamer.client.subscription import Subscription
from streamer.client.trace import Trace, TraceSubscriber
from streamer.errors import UserError
from streamer.session.visit import Progress

_POLL_S = 0.1
_STALE_S = 2.0


class Monitor:
    """`trace` and `progress` are replaced whole, so reading them takes no lock.

    The trace comes only while a page keeps asking for it, and otherwise costs the service nothing.
    """

    def __init__(self, subscription: Subscription) -> None:
        self.trace = Trace()
        self.progress: Progress | None = None
        self.on_change: Callable[[], None] = lambda: None
        self._subscription, self._wanted_until_s = subscription, 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="trace", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()

    def want_trace(self) -> None:
        self._wanted_until_s = time.monotonic() + _STALE_S

    def _follow(self) -> None:
        subscription, asked = self._subscription, None
        while not self._closing.wait(_POLL_S):
            if subscription.obstacle is None and asked != (session := subscription.live.session):
                self.trace, self.progress = Trace(), None
                try:
                    endpoint = subscription.trace_endpoint()
                except UserError:
                    continue
                asked = session
                if endpoint:
                    with TraceSubscriber(endpoint, subscription.keys) as subscriber:
                        self._listen(subscriber, session)

    def _listen(self, subscriber: TraceSubscriber, session: str | None) -> None:
        live, heard_s = self._subscription.live, time.monotonic()
        while not self._closing.is_set() and live.session == session:
            subscriber.want_trace(time.monotonic() < self._wanted_until_s)
            topic, payload = subscriber.receive(_POLL_S)
            before = self.trace, self.progress
            with suppress(msgspec.DecodeError):
                if topic == b"exam":
                    self.progress = msgspec.json.decode(payload, type=Progress)
                elif topic == b"trace":
                    self.trace, heard_s = msgspec.json.decode(payload, type=Trace), time.monotonic()
            if time.monotonic() - heard_s > _STALE_S:
                self.trace = Trace()
            if (self.trace, self.progress) != before:
                self.on_change()
