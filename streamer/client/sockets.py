"""The service's two sockets, from the other end."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec
import zmq
import zmq.auth
from zmq.utils import z85

from streamer import capacity, messages
from streamer.errors import UserError, listing, unknown
from streamer.messages import TOPICS, VERSION, Message, Snapshot
from streamer.settings import Settings

if TYPE_CHECKING:
    from typing import Self  # not in Python 3.10, which stimulus programs still use

PUBLISH = Settings().publish
CONTROL = Settings().control
TIMEOUT_S = 2.0
# These actions are answered once their work is done, so they get this long at the least.
_LONG_ACTIONS, _LONG_S = ("begin", "end", "set"), 60.0

Keys = str | os.PathLike[str] | None
T = TypeVar("T")

# On Windows a wait inside ZeroMQ does not hear Ctrl-C, so long waits are made of short ones.
_SLICE_S = 0.2
_KEY_LENGTH = 40


class NoReply(UserError, TimeoutError):
    """The service did not answer in time. It may still have carried out the request."""


class _Header(msgspec.Struct):
    version: int
    session: str
    seq: int


class _Outcome(msgspec.Struct):
    ok: bool
    error: str = "The service refused the request."


def read_key(path: Path, *, secret: bool) -> bytes:
    """The public or the secret CURVE key in a ZeroMQ certificate."""
    try:
        key = zmq.auth.load_certificate(path)[secret]
    except OSError as error:
        raise UserError(f"Cannot read {str(path)!r}: {error.strerror or error}.") from None
    except (ValueError, IndexError):
        key = None
    if key is None or len(key) != _KEY_LENGTH or not set(key) <= set(z85.Z85CHARS):
        raise UserError(f"{str(path)!r} holds no {'secret' if secret else 'public'} CURVE key.")
    return key


def _curve_options(keys: Keys) -> dict[int, bytes]:
    if keys is None:
        return {}
    folder = Path(keys).expanduser()
    server, client = folder / "server.key", folder / "client.key_secret"
    for path in (server, client):
        if not path.is_file():
            present = listing(sorted(entry.name for entry in folder.glob("*")))
            raise UserError(f"{path} is missing; `vep-streamer keys` makes it. In that folder: {present}.")
    return {
        zmq.CURVE_SERVERKEY: read_key(server, secret=False),
        zmq.CURVE_PUBLICKEY: read_key(client, secret=False),
        zmq.CURVE_SECRETKEY: read_key(client, secret=True),
    }


def _connect(kind: int, endpoint: str, options: dict[int, bytes]) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    # A subscriber sends nothing, so only a probe reveals that the service's machine was rebooted.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 5
    socket.tcp_keepalive_intvl = 2
    try:
        for name, value in options.items():
            socket.set(name, value)
    except zmq.ZMQError:
        socket.close()
        raise UserError("These are not CURVE keys; `vep-streamer keys` makes new ones.") from None
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise UserError(
            f"Cannot connect to {endpoint!r}: {error.strerror}. An endpoint looks like {PUBLISH}."
        ) from None
    return socket


def _deadline(timeout_s: float | None) -> float:
    return math.inf if timeout_s is None else time.monotonic() + timeout_s


def _readable(socket: zmq.Socket[bytes], deadline_s: float) -> bool:
    while True:
        left_s = max(0.0, deadline_s - time.monotonic())
        if socket.poll(math.ceil(1000 * min(left_s, _SLICE_S))):
            return True
        if left_s <= _SLICE_S:
            return False


class Closing:
    """Leaving a `with` block calls `close`."""

    close: Callable[..., None]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Subscriber(Closing):
    """Typed messages from a service, which may start later, or stop and start again.

    `missed` counts the messages lost between those received. It is None with a choice of `topics`,
    since `seq` runs across all of them. `restarts` counts the changes of `session`. After either goes
    up, and at the start, `Controller.snapshot` gives the current state. Use it from one thread.
    """

    def __init__(
        self, endpoint: str = PUBLISH, topics: str | Iterable[str] | None = None, keys: Keys = None
    ) -> None:
        wanted = TOPICS if topics is None else [topics] if isinstance(topics, str) else list(topics)
        for topic in wanted:
            if topic not in TOPICS:
                raise unknown("topic", topic, TOPICS)
        everything = set(wanted) == set(TOPICS)
        self.endpoint = endpoint
        self.session: str | None = None
        self.missed: int | None = 0 if everything else None
        self.restarts = 0
        self._seq = 0
        self._topics = {topic.encode() for topic in wanted}
        self._socket = _connect(zmq.SUB, endpoint, _curve_options(keys))
        # A later release's new topics take numbers too, and must not look like losses.
        for prefix in [b""] if everything else self._topics:
            self._socket.subscribe(prefix)

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """The next message, or None after `timeout_s`. With 0 it does not wait; with None, for ever."""
        return self._receive(timeout_s, messages.decode)

    def _receive(self, timeout_s: float | None, decode: Callable[[bytes], T]) -> T | None:
        deadline_s = _deadline(timeout_s)
        while _readable(self._socket, deadline_s):
            frames = self._socket.recv_multipart()
            try:
                self._count(msgspec.json.decode(frames[-1], type=_Header))
                if frames[0] in self._topics:
                    return decode(frames[-1])
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                raise UserError(f"{self.endpoint} sent something that is not a message: {error}.") from None
        return None

    def _count(self, header: _Header) -> None:
        if header.version != VERSION:
            raise UserError(
                f"{self.endpoint} publishes version {header.version}; this client reads {VERSION}."
            )
        if header.session != self.session:
            self.restarts += self.session is not None
        elif self.missed is not None:
            self.missed += max(0, header.seq - self._seq - 1)
        self.session, self._seq = header.session, header.seq

    def __iter__(self) -> Iterator[Message]:
        """Messages as they come, until `close`."""
        while not self._socket.closed:
            if (message := self.receive()) is not None:
                yield message

    def close(self) -> None:
        """Disconnect."""
        self._socket.close()


class Controller(Closing):
    """Requests to a service. Each waits up to `timeout_s` for its reply. Use it from one thread."""

    def __init__(self, endpoint: str = CONTROL, keys: Keys = None, timeout_s: float = TIMEOUT_S) -> None:
        self.endpoint = endpoint
        self.timeout_s = timeout_s
        self._options = _curve_options(keys)
        self._socket = _connect(zmq.REQ, endpoint, self._options)

    def send(self, action: str, **fields: object) -> dict[str, Any]:
        """The reply to an action. A refusal raises `UserError` with the reason, and silence `NoReply`."""
        return self._request({"action": action, **fields}, dict[str, Any])

    def begin(self, subject: str, age: float | None = None, sex: str | None = None) -> str | None:
        """Close the present session, and open one for this subject. Gives its folder."""
        return self.send("begin", subject=subject, age=age, sex=sex)["folder"]

    def end(self) -> None:
        """Close the present session, and stand by."""
        self.send("end")

    def set(self, **settings: object) -> None:
        """Change settings, for the trials so far too. None gives one its default again."""
        self.send("set", settings=settings)

    def snapshot(self) -> Snapshot:
        """The latest status, averages and decisions."""
        return self._request({"action": "snapshot"}, Snapshot)

    def _request(self, request: dict[str, object], reply_type: type[T]) -> T:
        try:
            payload = msgspec.json.encode(request)
        except UnicodeEncodeError:
            raise UserError("The request holds text that is not valid Unicode.") from None
        if len(payload) > capacity.MAX_CONTROL_BYTES:
            raise UserError(
                f"The request has {len(payload)} bytes; the limit is {capacity.MAX_CONTROL_BYTES}."
            )
        if request["action"] in _LONG_ACTIONS:
            # A service that is not there is told as soon as ever.
            self._exchange(b'{"action": ""}', self.timeout_s)
        reply = self._exchange(payload, max(self.timeout_s, _LONG_S * (request["action"] in _LONG_ACTIONS)))
        try:
            outcome = msgspec.json.decode(reply, type=_Outcome)
            if not outcome.ok:
                raise UserError(outcome.error)
            return msgspec.json.decode(reply, type=reply_type)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise UserError(f"{self.endpoint} sent something that is not a reply: {error}.") from None

    def _exchange(self, payload: bytes, timeout_s: float) -> bytes:
        if self._socket.closed:
            raise UserError("This controller is closed.")
        reply = None
        deadline_s = _deadline(timeout_s)
        try:
            self._socket.send(payload, zmq.NOBLOCK)
            if _readable(self._socket, deadline_s):
                reply = self._socket.recv_multipart()[-1]
        except zmq.Again:
            pass  # ZeroMQ gave the peer up, as it does after a failed handshake
        finally:
            if reply is None:
                # A new socket drops the queued request, which a service started later would
                # otherwise carry out, and cannot take a late reply for the next request's.
                self._socket.close()
                self._socket = _connect(zmq.REQ, self.endpoint, self._options)
        if reply is None:
            keys = "Are these its keys?" if self._options else "Does it need keys?"
            raise NoReply(
                f"No reply from {self.endpoint} within {timeout_s:g} s. "
                f"Is the service running, with its control socket there? {keys}"
            )
        return reply

    def close(self) -> None:
        """Disconnect."""
        self._socket.close()
