"""The forms that a message's waveforms may take, beside `listed`."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from msgspec import Raw, json
from numba import uint32, uintp
from numpy.typing import NDArray

from streamer.analysis.jit import kernel
from streamer.analysis.rounding import SCALE, listed
from streamer.inputs import Floats

_OPEN, _CLOSE, _COMMA, _MINUS, _POINT, _ZERO = b"[],-.0"
_MOST_WRITTEN, _WIDEST = 99_999.0, len(",-99999.0000")
# What a message holds for each row of waves: `listed`, `as_json` or `left_out`.
Waves = Callable[[Floats], list[Any]]


def left_out(waves: Floats) -> list[list[float]]:
    """For a reader who wants only the figures."""
    return [[] for _ in range(len(waves))]


def as_json(waves: Floats) -> list[Raw]:
    """The JSON of each row of `listed`, several times sooner than by way of lists."""
    text, ends = np.empty(_WIDEST * waves.size + len(waves), np.uint8), np.zeros(len(waves) + 1, np.int64)
    if not _write(np.ascontiguousarray(waves), text, ends):
        return [Raw(json.encode(row)) for row in listed(waves)]
    view = text.data
    return [Raw(view[begin:end]) for begin, end in pairwise(ends.tolist())]


@kernel
def _write(waves: Floats, text: NDArray[np.uint8], ends: NDArray[np.int64]) -> bool:
    """False if a value is too large, or no number."""
    at = 0
    for row in range(len(waves)):
        for i in range(waves.shape[1]):
            if not abs(waves[row, i]) < _MOST_WRITTEN:
                return False
            # A branch would be mispredicted, so each sign and digit is written, and perhaps overwritten.
            digits = uint32(np.rint(abs(waves[row, i]) * SCALE))
            text[uintp(at)], text[uintp(at + 1)] = _COMMA if i else _OPEN, _MINUS
            at += 1 + (math.copysign(1.0, waves[row, i]) < 0)
            power = 100_000_000 if digits >= 1_000_000 else 0
            while power >= 1_000_000:
                text[uintp(at)] = _ZERO + digits // power % 10
                at, power = at + (digits >= power), power // 10
            text[uintp(at)] = _ZERO + digits // 100_000 % 10
            at += digits >= 100_000
            text[uintp(at)], text[uintp(at + 1)] = _ZERO + digits // 10_000 % 10, _POINT
            early, late = digits // 100 % 100, digits % 100
            text[uintp(at + 2)], text[uintp(at + 3)] = _ZERO + early // 10, _ZERO + early % 10
            text[uintp(at + 4)], text[uintp(at + 5)] = _ZERO + late // 10, _ZERO + late % 10
            at += 6 - (late % 10 == 0) - (late == 0) - (late + early % 10 == 0)
        text[at] = _CLOSE
        ends[row + 1] = at = at + 1
    return True
