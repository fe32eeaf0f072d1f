"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops use SIMD. The rest of fastmath would assume that there is no NaN.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
# All that a module with a kernel imports, and so all that a kernel can take a loop or a constant from.
_SOURCES = ("analysis/**/*.py", "amplifiers/*.py", "results/*.py", "*.py")


def kernel(function: Function) -> Function:
    """Compile with numba. Division by zero gives infinity or NaN, as in NumPy.

    The machine code is cached in NUMBA_CACHE_DIR, beside the source, or in the user's cache folder. Where
    none of them can be written, it is compiled at every start. A damaged cache is compiled again.
    """
    # numba watches only the kernel's own file, but it names the cached files after the function.
    function.__qualname__ += f"_{_source_digest()}"
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
        if compiled is not function:  # as it is with NUMBA_DISABLE_JIT
            _remove_stale(compiled.stats.cache_path)
            _guard_cache(compiled)
    except (RuntimeError, OSError):
        compiled = numba.njit(**_OPTIONS)(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """For a function that only kernels call. Without a wrapper for Python it compiles in half the time."""
    return register_jitable(**_OPTIONS)(function)


def _guard_cache(compiled: Any) -> None:
    """Keep a checksum of the kernel's files, since numba would run damaged code. Let saving them fail."""
    folder = Path(compiled.stats.cache_path)
    name = f"{Path(compiled.py_func.__code__.co_filename).stem}.{compiled.__qualname__}"
    pattern, checksum = f"{name}-*.nb[ic]", folder / f"{name}.nbsum"
    if not checksum.exists() or checksum.read_bytes() != _digest(folder.glob(pattern)).encode():
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)

    def compile_even_if_unsaved(signature: Any) -> Any:
        misses = compiled.stats.cache_misses.total()
        with suppress(OSError):
            compile_and_save(signature)
            if compiled.stats.cache_misses.total() > misses:
                checksum.write_bytes(_digest(folder.glob(pattern)).encode())
        # numba keeps the code before it saves it, so this only looks it up.
        return compile_and_save(signature)

    compile_and_save, compiled.compile = compiled.compile, compile_even_if_unsaved


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


@cache
def _source_digest() -> str:
    package = Path(__file__).parents[1]
    return _digest(path for pattern in _SOURCES for path in package.glob(pattern) if path.is_file())


@cache
def _remove_stale(folder: str) -> None:
    """numba keeps a cache folder for each folder of source, so this one holds nobody else's kernels."""
    for path in Path(folder).glob("*.nb*"):
        if _source_digest() not in path.name:
            with suppress(OSError):
                path.unlink()
