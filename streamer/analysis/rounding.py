"""From arrays to the numbers in messages: rounded, and null where they are not finite."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamer.analysis.jit import kernel
from streamer.inputs import Floats
from streamer.messages import Peak

SCALE = 10_000


def listed(values: Floats) -> list[Any]:
    """Nested lists, to a tenth of a nanovolt: the digits beyond would double the size of a message."""
    rounded = values.copy()
    _round(rounded.ravel())
    return rounded.tolist()


@kernel
def _round(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = np.rint(values[i] * SCALE) / SCALE


def figure(value: float) -> float | None:
    """Six significant digits."""
    return float(f"{value:.6g}") if math.isfinite(value) else None


def peak(row: Sequence[float]) -> Peak | None:
    """From latency, amplitude and the interval's ends."""
    latency_ms, amplitude_uv, low_ms, high_ms = row
    if math.isnan(latency_ms + amplitude_uv):
        return None
    return Peak(latency_ms, amplitude_uv, (low_ms, high_ms) if math.isfinite(low_ms + high_ms) else None)


def decibels(power_ratio: float) -> float | None:
    return round(10 * math.log10(power_ratio), 2) if 0 < power_ratio < np.inf else None
