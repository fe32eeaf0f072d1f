"""From arrays to the numbers in messages: rounded, and null where they are not finite."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from msgspec import Raw, json
from numpy.typing import NDArray

from streamer.analysis.jit import kernel
from streamer.inputs import Floats
from streamer.messages import Peak

_DECIMALS = 4
_OPEN, _CLOSE, _COMMA, _MINUS, _POINT, _ZERO, _SPACE = b"[],-.0 "
_WIDEST = len(",-10000000.0000")
# What a message holds for each row of waves: `listed` or `as_json`.
Waves = Callable[[Floats], list[Any]]


def listed(values: Floats) -> list[Any]:
    """Nested lists, to a tenth of a nanovolt: the digits beyond would double the size of a message."""
    return values.round(_DECIMALS).tolist()


def as_json(waves: Floats) -> list[Raw]:
    """The JSON of each row of `listed`, in a tenth of the time that it takes by way of lists."""
    text = np.empty(_WIDEST * waves.size + 2 * len(waves), dtype=np.uint8)
    if size := _write(np.ascontiguousarray(waves), text):
        return list(map(Raw, text.data[: size - 1].tobytes().split(b" ")))
    return [Raw(json.encode(row)) for row in listed(waves)]


@kernel
def _write(waves: Floats, text: NDArray[np.uint8]) -> int:
    """Gives the number of bytes, with a space after each row, or 0 if a value is too large or no number."""
    at = 0
    for row in range(len(waves)):
        for i in range(waves.shape[1]):
            if not abs(waves[row, i]) < 1e7:
                return 0
            text[at], text[at + 1] = _COMMA if i else _OPEN, _MINUS
            at += 1 + (math.copysign(1.0, waves[row, i]) < 0)
            digits = int(np.rint(abs(waves[row, i]) * 10_000))
            whole, part = digits // 10_000, digits % 10_000
            point, power = at + 1 + (whole > 9), 100
            while whole >= power:
                point, power = point + 1, 10 * power
            for place in range(point - 1, at - 1, -1):
                text[place], whole = _ZERO + whole % 10, whole // 10
            text[point], at = _POINT, point + 5 - (part % 10 == 0) - (part % 100 == 0) - (part % 1000 == 0)
            for place in range(4):
                text[point + 4 - place], part = _ZERO + part % 10, part // 10
        text[at], text[at + 1] = _CLOSE, _SPACE
        at += 2
    return at


def figure(value: float) -> float | None:
    """Six significant digits."""
    return float(f"{value:.6g}") if math.isfinite(value) else None


def peak(row: Sequence[float]) -> Peak | None:
    """From latency, amplitude and, if there are more, the interval's ends."""
    if math.isnan(row[0]) or math.isnan(row[1]):
        return None
    return Peak(row[0], row[1], (row[2], row[3]) if len(row) > 2 and math.isfinite(row[2] + row[3]) else None)


def decibels(power_ratio: float) -> float | None:
    return round(10 * math.log10(power_ratio), 2) if 0 < power_ratio < np.inf else None
