"""A second process that shares the compiling, while the kernels are not yet in the cache."""

import atexit
import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from numba.core import event

from streamer.analysis.loops import largest

_COMMAND = [sys.executable, "-m", "streamer.analysis.engine.warmup"]
_HOME = Path(__file__).parents[2]
_helpers: list[subprocess.Popen[bytes]] = []


def begin() -> None:
    """For a command that is about to do its slow imports: with an empty cache, get the helper going."""
    stats = getattr(largest, "stats", None)
    if stats and stats.cache_path and not any(Path(stats.cache_path).glob("*.nbc")):
        _start()


@contextmanager
def helped() -> Iterator[None]:
    """If the block has to compile, the helper runs beside it, and no longer."""
    collecting = gc.isenabled()
    # The compiler makes objects by the million, and the collector would walk them again and again.
    gc.disable()
    try:
        with event.install_listener("numba:compile", _Listener()):
            yield
    finally:
        if collecting:
            gc.enable()
        _end()


class _Listener(event.Listener):  # type: ignore[misc, unused-ignore]
    def on_start(self, _: object) -> None:
        _start()

    def on_end(self, _: object) -> None:
        pass


@cache
def _start() -> None:
    if (os.cpu_count() or 1) > 1:
        with suppress(OSError):
            nowhere = subprocess.DEVNULL
            _helpers.append(
                subprocess.Popen(_COMMAND, stdin=nowhere, stdout=nowhere, stderr=nowhere, cwd=_HOME)
            )


@atexit.register
def _end() -> None:
    while _helpers:
        (helper := _helpers.pop()).kill()
        helper.wait()
