"""What the commands share at the terminal: safe text, and the signals that ask them to stop."""

import codecs
import ctypes
import errno
import io
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import FrameType

from streamer.visible import visible

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
# Of Windows: the console was closed, and the time that a process then has left.
_CLOSE_EVENT, _CLOSING_S = 2, 5.0
_PLAIN = {"−": "-", "—": "-", "–": "-", "µ": "u", "ρ": "rho", "±": "+/-", "°": " deg", "…": "...", "×": "x"}


def tolerate_encoding() -> None:
    """Let a console that is not UTF-8 show everything somehow, and above all keep its minus signs."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        if not isinstance(error, UnicodeEncodeError):
            raise error
        missing = error.object[error.start : error.end]
        return "".join(_PLAIN.get(each, ascii(each)[1:-1]) for each in missing), error.end

    codecs.register_error("streamer.spell", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="streamer.spell")


def reader_has_gone(error: OSError) -> bool:
    """Whether a write failed because its pipe was closed, as by `| head`."""
    return isinstance(error, BrokenPipeError) or (os.name == "nt" and error.errno == errno.EINVAL)


def drop_stdout() -> None:
    """Send the rest of standard output nowhere, including the flush at exit."""
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def printable(text: str) -> str:
    """Each line made `visible`, so that a stream's name cannot drive the terminal."""
    return "\n".join(map(visible, text.split("\n")))


def say(text: str) -> None:
    """One line on standard error. That nobody reads it is no reason to stop."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)


@cache
def outlast_console() -> object:
    """Windows ends a process as soon as the handler of a closed console returns. This one asks it to stop.

    The cache keeps the handler alive.
    """
    if sys.platform != "win32":
        return None

    def on_event(event: int) -> bool:
        if event == _CLOSE_EVENT:
            signal.raise_signal(signal.SIGBREAK)
            time.sleep(_CLOSING_S)
        return False

    handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_event)
    ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    return handler


@contextmanager
def on_signals(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Within the block, Ctrl-C, SIGTERM and a closed terminal call `handler`."""
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # nohup ignores SIGHUP on purpose.
    numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) is not signal.SIG_IGN]
    previous = {number: signal.signal(number, handler) for number in numbers}
    # Windows asks the latest handler first, and Python's own comes with the first `signal`.
    outlast_console()
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
