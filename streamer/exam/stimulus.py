"""The stimulus process: a pyglet window and a marker stream. window.py starts it, and gives it orders."""

import gc
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import msgspec

from streamer.errors import UserError
from streamer.exam.pacing import STALL_S, Pacer
from streamer.exam.presenter import Presenter
from streamer.exam.screen import Screen, describe_monitor
from streamer.exam.window import Describe, Ended, Escaped, Monitor, Open, Opened, Order, Tally
from streamer.sources.lsl import load_lsl

_LINGER_S = 60.0


def _tell(news: Monitor | Opened | Tally | Ended) -> None:
    with suppress(OSError):
        os.write(1, msgspec.json.encode(news) + b"\n")


def _listen(orders: "queue.SimpleQueue[Order]") -> None:
    for line in sys.stdin.buffer:
        orders.put(msgspec.json.decode(line, type=Order))
    # At once, even if the frame loop hangs: nobody is left to stop the pattern.
    os._exit(0)


def _watch(presenter: Presenter, clock: Callable[[], float]) -> None:
    while True:
        time.sleep(STALL_S / 4)
        presenter.watch(clock())


def _leave_ctrl_c() -> None:
    """It reaches the examination too, which then closes this window."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _present(opening: Open) -> None:
    lsl = load_lsl(opening.local)
    screen = Screen(opening, lsl.local_clock)
    # On macOS pyglet has put in a handler of its own.
    _leave_ctrl_c()
    # Not sooner: on Windows, loading a library can hang while a thread waits for standard input.
    orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()
    name = opening.markers
    outlet = lsl.StreamOutlet(
        lsl.StreamInfo(name, "Markers", 1, lsl.IRREGULAR_RATE, "string", f"exam:{name}")
    )
    # A full collection would take longer than a frame.
    gc.freeze()
    pacer = Pacer(screen.flip, lsl.local_clock, screen.system_hz)
    screen.synchronised = pacer.synchronised
    _tell(Opened(screen.size_px, 1 / pacer.frame_s, pacer.synchronised))
    presenter, told = (
        Presenter(screen, pacer, lambda text, time_s: outlet.push_sample([text], time_s)),
        Tally(),
    )
    threading.Thread(target=_watch, args=(presenter, lsl.local_clock), daemon=True).start()
    while True:
        while not orders.empty():
            presenter.take(orders.get())
        presenter.show_frame()
        if presenter.tally != told:
            _tell(told := msgspec.structs.replace(presenter.tally))


def main() -> None:
    _leave_ctrl_c()
    try:
        if line := sys.stdin.buffer.readline():
            first = msgspec.json.decode(line, type=Open | Describe)
            if isinstance(first, Open):
                _present(first)
            _tell(describe_monitor(first.screen))
    except Escaped:
        _tell(Ended())
        # The marker stream stays until the service has let go of it, which would otherwise report a loss.
        time.sleep(_LINGER_S)
    except UserError as error:
        _tell(Ended(str(error)))
    except Exception:
        sys.excepthook(*sys.exc_info())
        os._exit(1)
    # The thread that reads the orders holds standard input, which Python would wait for.
    os._exit(0)


if __name__ == "__main__":
    main()
