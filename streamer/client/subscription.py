"""A view's side of the service's two sockets."""

import threading
import time
from collections.abc import Callable
from typing import Any, Self

from streamer.client import Controller, NoReply, Subscriber
from streamer.client.live_state import LiveState
from streamer.errors import UserError

_POLL_S = 0.1
_RETRY_S = 1.0
_NOT_CONFIRMED = "The service's control socket has not answered yet."


def control_endpoint(connect: str, announced: str | None) -> str | None:
    """Where to send control: the port that the service announces, on the host that the user named.

    The announced host is never used. It may be a wildcard, it may be loopback on another
    machine, and whoever can publish could make it anything.
    """
    if announced is None:
        return None
    if connect.startswith("tcp://") and announced.startswith("tcp://"):
        port = announced.rpartition(":")[2]
        if port.isascii() and port.isdigit() and len(port) <= 5:
            return f"{connect.rpartition(':')[0]}:{port}"
    return announced if connect.startswith("ipc://") and announced.startswith("ipc://") else None


class Subscription:
    """Keeps `live` up to date. Hold `lock` to read it; `on_change` is called from other threads."""

    def __init__(self, connect: str, control: str | None, keys: str | None) -> None:
        if control is not None:
            Controller(control, keys).close()  # a bad endpoint is the user's to hear of now
        self.connect = connect
        self.live = LiveState()
        self.lock = threading.Lock()
        self.on_change: Callable[[], None] = lambda: None
        self.trouble: str | None = None
        self._control, self.keys = control, keys
        self._subscriber = Subscriber(connect, keys=keys)
        self._closing = threading.Event()
        self._snapshot_due = threading.Event()
        # The session and the endpoint of the latest good snapshot.
        self._confirmed: tuple[str | None, str] | None = None
        self._control_trouble: str | None = None
        self._listener = threading.Thread(target=self._listen, name="subscriber", daemon=True)

    def __enter__(self) -> Self:
        self._listener.start()
        threading.Thread(target=self._catch_up, name="snapshots", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._snapshot_due.set()
        self._listener.join()

    @property
    def obstacle(self) -> str | None:
        """Why the buttons cannot work, if they cannot."""
        if self._confirmed is not None and self._confirmed[0] == self.live.session:
            return None
        return self._control_trouble or _NOT_CONFIRMED

    @property
    def control_trouble(self) -> str | None:
        """What went wrong with the latest request for a snapshot."""
        return self._control_trouble

    def press(self, session: str, action: str, **fields: object) -> dict[str, Any]:
        """Send an action to the session that the page shows. This waits for the reply."""
        confirmed = self._confirmed
        if confirmed is None or self.obstacle:
            raise UserError(self.obstacle)
        with Controller(confirmed[1], self.keys) as controller:
            if session != confirmed[0]:
                raise UserError("Another session has begun meanwhile, so nothing was sent.")
            return controller.send(action, **fields)

    def trace_endpoint(self) -> str | None:
        """Where the service's trace is. This waits for the reply."""
        announced = self.press(self.live.session or "", "trace").get("endpoint")
        return control_endpoint(self.connect, announced if isinstance(announced, str) else None)

    def _listen(self) -> None:
        standing: tuple[str | None, int | None] = (None, 0)
        with self._subscriber as subscriber:
            while not self._closing.is_set():
                try:
                    message = subscriber.receive(_POLL_S)
                except UserError as error:
                    self.trouble = str(error)
                    continue
                if message is None:
                    continue
                with self.lock:
                    self.live.add(message, time.monotonic())
                    self.trouble = None
                    can_ask = self._control is not None or self.live.status is not None
                if can_ask and standing != (subscriber.session, subscriber.missed):
                    standing = (subscriber.session, subscriber.missed)
                    self._snapshot_due.set()
                self.on_change()

    def _catch_up(self) -> None:
        """Ask for a snapshot at the start, after a restart and after lost messages."""
        while self._snapshot_due.wait() and not self._closing.is_set():
            self._snapshot_due.clear()
            try:
                self._take_snapshot()
                self._control_trouble = None
            except UserError as error:
                self._control_trouble = str(error)
                self._snapshot_due.set()
            self.on_change()
            self._closing.wait(_RETRY_S)

    def _take_snapshot(self) -> None:
        status = self.live.status
        endpoint = self._control or control_endpoint(self.connect, status.control if status else None)
        if endpoint is None:
            raise UserError("The service names no control socket on its host. Give one with --control.")
        with Controller(endpoint, self.keys) as controller:
            try:
                snapshot = controller.snapshot()
            except NoReply:
                raise UserError(f"No reply from {endpoint}. Check --control, and --keys.") from None
        with self.lock:
            if not self.live.add_snapshot(snapshot):
                self._confirmed = None
                raise UserError(
                    f"{endpoint} belongs to another service than {self.connect}. Check --control."
                )
            self._confirmed = (snapshot.status.session, endpoint)
