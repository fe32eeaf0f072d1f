"""Writes each subject's report while the service goes on."""

import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from streamer.session.schema import REPORT


class Reports:
    """One at a time, in a process of its own: drawing would hold up the trials, and keep its memory."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note, self._thread = note, ThreadPoolExecutor(1, "vep-streamer reports")

    def write(self, folder: Path) -> None:
        self._thread.submit(self._write, folder.absolute())

    def wait(self) -> None:
        self._thread.shutdown()

    def _write(self, folder: Path) -> None:
        # In a session of its own, it does not get the Ctrl-C that stops the service.
        done = subprocess.run(
            [sys.executable, "-m", "streamer", "report", str(folder)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
            check=False,
        )
        if done.returncode:
            self._note(f"WARNING: {folder} has no report. {done.stderr.strip().rpartition(chr(10))[2]}")
        else:
            self._note(f"Report: {folder / REPORT}")
