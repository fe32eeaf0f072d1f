"""The few loops that most kernels are made of.

Each loop, slice and kind of allocation in a kernel costs the first start about a tenth of a second, so
kernels share these, give offsets rather than slices, and fill arrays that their caller made. Unsigned indices
spare the test for negative ones, which would keep a loop from using SIMD. Nothing checks bounds.
"""

import math

from numba import uintp

from streamer.analysis.jit import inner, kernel
from streamer.inputs import Floats


@inner
def dot(a: Floats, i: int, b: Floats, j: int, count: int) -> float:
    """Of `count` values, from `a[i]` and `b[j]` on."""
    total = 0.0
    for t in range(count):
        total += a[uintp(i + t)] * b[uintp(j + t)]
    return total


@inner
def add_scaled(out: Floats, gain: float, source: Floats, start: int) -> None:
    """out[i] += gain · source[start + i]"""
    for i in range(len(out)):
        out[i] += gain * source[uintp(start + i)]


@inner
def convolve(out: Floats, taps: Floats, source: Floats, start: int, stride: int) -> None:
    """out[i] = Σ taps[t] · source[start + t · stride + i]. A stride of -1 filters, and 1 correlates."""
    for i in range(len(out)):
        out[i] = 0.0
    for t in range(len(taps)):
        if taps[t]:
            add_scaled(out, taps[t], source, start + t * stride)


@kernel
def largest(values: Floats) -> float:
    """The largest magnitude, or NaN if any value is not finite."""
    found = 0.0
    for value in values:
        if not math.isfinite(value):
            return math.nan
        found = max(found, abs(value))
    return found
