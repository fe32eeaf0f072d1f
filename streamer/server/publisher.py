"""The socket that every message leaves by, and the one beside it for what is only to be looked at."""

import threading
from collections.abc import Sequence

import zmq

from streamer.amplifiers.labels import is_group
from streamer.server.binding import Sockets

# What one stalled subscriber may pin. ZeroMQ counts messages, which grow with the channels analysed.
_QUEUED_TIMES_CHANNELS = 2000
_MOST_QUEUED, _FEWEST_QUEUED = 1000, 128
# Long enough for the last status to leave, yet a stalled subscriber cannot hold up the exit.
_LINGER_MS = 300
_MAX_SUBSCRIPTION_BYTES = 4096
_TRACES_QUEUED = 16
_MORE = int(zmq.SNDMORE)


class Publisher:
    """Never blocks: a subscriber whose queue is full misses messages, and the others do not.

    `channels` is the setting. It fixes the queue's length for good, because ZeroMQ can silence a
    subscriber for ever if that is lowered on a connection in use.
    """

    def __init__(self, sockets: Sockets, endpoint: str, channels: Sequence[str] = ()) -> None:
        everything = any(map(is_group, channels))
        queued = 0 if everything else _QUEUED_TIMES_CHANNELS // max(len(channels), 1)
        options: dict[int, int] = {
            zmq.SNDHWM: min(max(queued, _FEWEST_QUEUED), _MOST_QUEUED),
            zmq.LINGER: _LINGER_MS,
            zmq.MAXMSGSIZE: _MAX_SUBSCRIPTION_BYTES,
        }
        self._socket = sockets.bind(zmq.PUB, "--publish", endpoint, options)
        self.endpoint = self._socket.get_string(zmq.LAST_ENDPOINT)

    def send(self, topic: str, payload: bytes) -> None:
        """Publish one message. One thread at a time may call it."""
        self._socket.send(topic.encode(), _MORE)
        self._socket.send(payload)


class TracePublisher:
    """For the `trace` and `exam` topics. A subscriber to all messages would fail to decode those.

    It listens where `publish` does, on a free port, from the first time that its endpoint is asked for.
    """

    def __init__(self, sockets: Sockets, publish: str) -> None:
        self._sockets = sockets
        self._wanted = (
            f"{publish}-trace" if publish.startswith("ipc://") else f"{publish.rpartition(':')[0]}:*"
        )
        self._socket: zmq.Socket[bytes] | None = None
        self._prefixes: set[bytes] = set()
        self._lock = threading.Lock()

    def wants_trace(self) -> bool:
        """Whether anyone subscribes to the trace."""
        with self._lock:
            while self._socket is not None and self._socket.poll(0):
                if b"trace".startswith((news := self._socket.recv())[1:]):
                    (self._prefixes.add if news[:1] == b"\1" else self._prefixes.discard)(news[1:])
            return bool(self._prefixes)

    def endpoint(self) -> str:
        with self._lock:
            if self._socket is None:
                options: dict[int, int] = {
                    zmq.SNDHWM: _TRACES_QUEUED,
                    zmq.MAXMSGSIZE: _MAX_SUBSCRIPTION_BYTES,
                }
                self._socket = self._sockets.bind(zmq.XPUB, "--publish", self._wanted, options)
            return self._socket.get_string(zmq.LAST_ENDPOINT)

    def send(self, topic: str, payload: bytes) -> None:
        """Publish, if anyone has asked where. Any thread may call it."""
        with self._lock:
            if self._socket is not None:
                self._socket.send_multipart([topic.encode(), payload])

    def close(self) -> None:
        """Send no more. The socket is closed with the others."""
        with self._lock:
            self._socket = None
