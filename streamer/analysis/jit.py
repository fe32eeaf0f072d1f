"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels are plain loops, with no closure, array expression or inlined overload for these to work on.
_IDLE_PASSES = {
    "InlineClosureLikes",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "InlineOverloads",
    "NopythonRewrites",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "RewriteDynamicRaises",
}


class _Compiler(CompilerBase):  # type: ignore[misc, unused-ignore]
    """numba's own, less the passes that would only lengthen the first start."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)  # type: ignore[no-untyped-call, unused-ignore]
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


# Reordered sums let loops use SIMD. The rest of fastmath would assume that there is no NaN.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
    "pipeline_class": _Compiler,
}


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
