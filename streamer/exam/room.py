"""Room on the disk for an examination and its report."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from streamer.errors import UserError
from streamer.session.schema import RESERVE
from streamer.views.terminal.console import say

# In MB: a report with its exports, and a step of 128 trials on three channels with eight of EEG at 1 kHz.
_REPORT_MB, _STEP_MB = 4, 6


def check_room(folder: Path, steps: int) -> None:
    """Refuse a disk that cannot take one step, and warn of one that may not take them all."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    free_mb, needed_mb = shutil.disk_usage(existing).free / 1e6, _REPORT_MB + steps * _STEP_MB
    text = (
        f"The disk of {str(folder)!r} has {free_mb:.0f} MB free, and the examination may need {needed_mb} MB."
    )
    if free_mb < _REPORT_MB + _STEP_MB:
        raise UserError(f"{text} It is too full to begin: make room, or name another folder with --out.")
    if free_mb < needed_mb:
        say(f"WARNING: {text} It pauses if the disk fills.")


def reserve_for_report(folder: Path) -> None:
    """Hold room that the report takes over, so that it can be written even if the disk has filled."""
    with suppress(OSError):
        # A disk that compresses would give zeros no room.
        (folder / RESERVE).write_bytes(os.urandom(_REPORT_MB * 1_000_000))
