"""From arrays to the numbers in messages: rounded, and null where they are not finite."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamer.inputs import Floats
from streamer.messages import Peak

_DECIMALS = 4


def listed(values: Floats) -> list[Any]:
    """Nested lists, to a tenth of a nanovolt: the digits beyond would double the size of a message."""
    return values.round(_DECIMALS).tolist()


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
