"""How kernels are compiled."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops use SIMD. The rest of fastmath would assume that there is no NaN.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_HOME = Path(__file__).parents[2]


def kernel(function: Function) -> Function:
    """Compile with numba. Division by zero gives infinity or NaN, as in NumPy.

    The machine code is cached beside the source or, in a read-only installation, in the user's cache
    folder. Where neither can be written, it is compiled at every start.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inner(function: Function) -> Function:
    """For a function that only kernels call. Without a wrapper for Python it compiles in half the time."""
    return register_jitable(**_OPTIONS)(function)


class _Helper(event.Listener):  # type: ignore[misc, unused-ignore]
    def __init__(self, module: str) -> None:
        self.command: list[str] | None = [sys.executable, "-m", module] if (os.cpu_count() or 1) > 1 else None
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: object) -> None:
        command, self.command = self.command, None
        if command:
            with suppress(OSError):
                nowhere = subprocess.DEVNULL
                self.process = subprocess.Popen(
                    command, stdin=nowhere, stdout=nowhere, stderr=nowhere, cwd=_HOME
                )

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def helped_by(module: str) -> Iterator[None]:
    """If the block has to compile, `module` runs beside it in a second process, to fill the cache."""
    helper, collecting = _Helper(module), gc.isenabled()
    # The compiler makes objects by the million, and the collector would walk them again and again.
    gc.disable()
    try:
        with event.install_listener("numba:compile", helper):
            yield
    finally:
        if collecting:
            gc.enable()
        if helper.process:
            helper.process.kill()
            helper.process.wait()
