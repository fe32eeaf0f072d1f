"""What stands in for the stimulus window while an outside stimulator gives the flashes."""

import os
import threading
from contextlib import suppress

from streamer.client.sockets import Closing
from streamer.exam.window import Order, Show, Tally
from streamer.views.terminal.console import say


class Terminal(Closing):
    """It prints the texts. With `takes_keys`, Enter does what the window's space bar does."""

    def __init__(self, *, takes_keys: bool) -> None:
        self.tally = Tally()
        self._text = ""
        self._listener = threading.Thread(target=self._listen, name="keys", daemon=True)
        self._is_to_listen = takes_keys

    def check(self) -> None:
        """Unlike a window, it cannot be gone."""

    def order(self, order: Order) -> None:
        # Not before the first text: on Windows, a child that inherits a blocked input can stall.
        if self._is_to_listen:
            self._is_to_listen = False
            self._listener.start()
        if isinstance(order, Show) and order.text and order.text != self._text:
            self._text = order.text
            for line in filter(None, order.text.splitlines()):
                say(line)

    def close(self) -> None:
        say("The examination has ended. Switch the stimulator off.")

    def _listen(self) -> None:
        # Python could not exit while a thread held sys.stdin.
        with suppress(OSError):
            while typed := os.read(0, 1024):
                self.tally = Tally(spaces=self.tally.spaces + typed.count(b"\n"))
