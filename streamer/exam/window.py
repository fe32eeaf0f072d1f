"""The stimulus process from outside, and the lines of JSON that pass between the two."""

import os
import queue
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from typing import Literal, TypeVar

import msgspec

from streamer.client.sockets import Closing
from streamer.errors import UserError
from streamer.messages import encode
from streamer.session.visit import Pattern

NO_DISPLAY = (
    "There is no display to show the stimulus on. `vep-streamer demo` shows the analysis at work without one."
)
# Of the window's width: the bar that a ruler measures.
RULER_SHARE = 0.5
Fault = Literal["sync", "stall", "hidden"]
FAULTS: dict[Fault, str] = {
    "sync": "The display has lost its vertical sync, or changed its rate. Uncover the stimulus window, and "
    "undo any change to the screens.",
    "stall": "The display has stalled. Close other programs.",
    "hidden": "The stimulus window is hidden. Bring it back.",
}
T = TypeVar("T")
_OPEN_S = 60.0
_EXIT_S = 2.0


class Open(msgspec.Struct, tag=True):
    """The first order. `markers` names the LSL stream."""

    markers: str
    local: bool
    screen: int
    window: tuple[int, int] | None
    gamma: float


class Describe(msgspec.Struct, tag=True):
    """In place of that: which monitor is there? No window opens."""

    screen: int


class Ask(msgspec.Struct, tag=True):
    """A question, to be answered by typing. Above it is a field of one `grey`, or a bar for a ruler."""

    text: str
    grey: int | None = None
    is_ruler: bool = False


class Show(msgspec.Struct, tag=True):
    """A text on grey, with the `marker` to send as it appears."""

    text: str
    marker: str | None = None


class Stimulate(msgspec.Struct, tag=True):
    """Until `most` markers have been sent since the last text; then hold still.

    `most` may be raised meanwhile, and `attending` may change, which a note in a corner shows. `level` is
    the contrast that is wanted next, of a pattern that has several.
    """

    pattern: Pattern
    most: int
    jitter_frames: int = 0
    attending: bool = True
    level: float | None = None


Order = Show | Ask | Stimulate


class Monitor(msgspec.Struct, tag=True):
    """`name` has its resolution in it."""

    name: str
    height_px: int


class Opened(msgspec.Struct, tag=True):
    size_px: tuple[int, int]
    refresh_hz: float
    synchronised: bool


class Tally(msgspec.Struct, tag=True):
    """Since the window opened. `spaces`, `answers` and `attends` count presses of the space bar, Enter and A.

    `faults` took a pattern away, and `fault` is one that lasts. `unfocused` markers went without the focus.
    """

    markers: int = 0
    dropped_frames: int = 0
    blocks_ended: int = 0
    spaces: int = 0
    answers: int = 0
    attends: int = 0
    answer: str = ""
    faults: int = 0
    fault: Fault | None = None
    unfocused: int = 0
    has_focus: bool = True


class Ended(msgspec.Struct, tag=True):
    """The last word: a mistake or, without one, Escape."""

    mistake: str | None = None


class Escaped(Exception):
    """The operator pressed Escape, or closed the window."""


def find_monitor(screen: int) -> Monitor:
    """It is asked for in a process of its own, since pyglet takes over the one that loads it."""
    # Refuse at once where it is plain that no window can open.
    if sys.platform not in ("win32", "darwin") and not os.environ.get("DISPLAY"):
        raise UserError(NO_DISPLAY)
    with Window(Describe(screen)) as window:
        return window.wait_for(Monitor)


class Window(Closing):
    """The child ends when its standard input closes, so it does not outlive even a `kill -9`."""

    def __init__(self, order: Open | Describe) -> None:
        command = [sys.executable, "-m", "streamer.exam.stimulus"]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._news: queue.SimpleQueue[Monitor | Opened | Ended] = queue.SimpleQueue()
        self._last: msgspec.Struct | None = None
        self.tally = Tally()
        threading.Thread(target=self._listen, name="stimulus", daemon=True).start()
        self.order(order)
        self._awake = ExitStack()
        if isinstance(order, Open):
            from wakepy import keep

            self.stays_awake = self._awake.enter_context(keep.presenting(on_fail="pass")).active

    def wait_for(self, kind: type[T]) -> T:
        try:
            news = self._news.get(timeout=_OPEN_S)
        except queue.Empty:
            raise UserError(f"The stimulus window did not open within {_OPEN_S:g} s.") from None
        if isinstance(news, Ended):
            raise UserError(news.mistake) if news.mistake else Escaped
        assert isinstance(news, kind)
        return news

    def check(self) -> None:
        """Raise Escaped or UserError if the window is gone."""
        if not self._news.empty():
            self.wait_for(Ended)

    def order(self, order: Open | Describe | Order) -> None:
        assert self._child.stdin
        if order != self._last:
            self._last = order
            with suppress(OSError):  # `check` says why it is gone
                self._child.stdin.write(encode(order) + b"\n")

    def close(self) -> None:
        assert self._child.stdin
        self._awake.close()
        with suppress(OSError):
            self._child.stdin.close()
        try:
            self._child.wait(_EXIT_S)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()

    def _listen(self) -> None:
        assert self._child.stdout
        decode = msgspec.json.Decoder(Monitor | Opened | Tally | Ended).decode
        with self._child.stdout as lines:
            for line in lines:
                with suppress(msgspec.DecodeError):  # a graphics driver may print too
                    if isinstance(news := decode(line), Tally):
                        self.tally = news
                    else:
                        self._news.put(news)
        self._news.put(Ended(f"The stimulus program ended unexpectedly, with status {self._child.wait()}."))
