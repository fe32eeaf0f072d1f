"""Output that may block, kept off the data path."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable

_MAX_WAITING_BYTES = 64 << 20
_DRAIN_S = 0.3


class QueuedOutput:
    """Writes on a thread of its own. While the reader is too far behind, lines are dropped and counted."""

    def __init__(self, write: Callable[[bytes], None], on_error: Callable[[], None]) -> None:
        self._write, self._on_error = write, on_error
        self._lines: deque[bytes] = deque()
        self._waiting_bytes = 0
        self._changed = threading.Condition()
        self.dropped = 0
        self.error: OSError | None = None
        threading.Thread(target=self._run, name="vep-streamer output", daemon=True).start()

    def put(self, line: bytes) -> None:
        """Queue a line. It never waits for the reader."""
        with self._changed:
            if self._waiting_bytes > _MAX_WAITING_BYTES or self.error:
                self.dropped += 1
                return
            self._lines.append(line)
            self._waiting_bytes += len(line)
            self._changed.notify_all()

    def drain(self) -> None:
        """Wait for the queue to empty, for as long as the reader keeps reading."""
        with self._changed:
            while self._lines and not self.error:
                if not self._changed.wait(_DRAIN_S):
                    self.dropped += len(self._lines)
                    return

    def _run(self) -> None:
        while not self.error:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                line = self._lines[0]
            try:
                self._write(line)
            except OSError as error:
                self.error = error
                self._on_error()
            with self._changed:
                self._waiting_bytes -= len(self._lines.popleft())
                self._changed.notify_all()


def write_stdout(line: bytes) -> None:
    """Unbuffered, because a thread that is stuck inside sys.stdout would abort the interpreter's exit."""
    rest = memoryview(line)
    while rest:
        rest = rest[os.write(sys.stdout.fileno(), rest) :]
