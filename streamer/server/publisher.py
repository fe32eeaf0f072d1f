"""The socket that every message leaves by."""

from collections.abc import Sequence

import zmq

from streamer.server.binding import Sockets

# What one stalled subscriber may pin. ZeroMQ counts messages, which grow with the channels analysed.
_QUEUED_TIMES_CHANNELS = 2000
_MOST_QUEUED, _FEWEST_QUEUED = 1000, 128
# Long enough for the last status to leave, yet a stalled subscriber cannot hold up the exit.
_LINGER_MS = 300
_MAX_SUBSCRIPTION_BYTES = 4096
_MORE = int(zmq.SNDMORE)


class Publisher:
    """Never blocks: a subscriber whose queue is full misses messages, and the others do not.

    `channels` is the setting. It fixes the queue's length for good, because ZeroMQ can silence a
    subscriber for ever if that is lowered on a connection in use.
    """

    def __init__(self, sockets: Sockets, endpoint: str, channels: Sequence[str] = ()) -> None:
        everything = any(name.strip().casefold() == "all" for name in channels)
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
