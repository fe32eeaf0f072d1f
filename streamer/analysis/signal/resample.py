"""Band-limited interpolation onto a grid that starts between samples."""

import math

import numpy as np
from numba import uintp

from streamer.analysis.jit import kernel
from streamer.analysis.loops import dot
from streamer.inputs import Floats

_CROSSINGS = 10
_PHASES = 128
_KAISER_BETA = 8.0


def _sinc_table() -> Floats:
    x = np.arange(_CROSSINGS * _PHASES + 2) / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (x / _CROSSINGS) ** 2, 0, None)))
    table = np.sinc(x) * window / np.i0(_KAISER_BETA)
    table[_PHASES::_PHASES] = 0.0
    table[-1] = 0.0
    return table


_TABLE = _sinc_table()


def resample(waves: Floats, start: float, step: float, count: int) -> Floats:
    """Each row's values at positions `start + i * step`, low-passed if the step is above one sample.

    The ends are mirrored, so that no sample from after the window is needed.
    """
    size, stretch = waves.shape[1], step if step > 1.02 else 1.0
    reach = math.ceil(_CROSSINGS * stretch)
    # With a whole step, every point has the same weights. A drift of a thousandth of a sample is let pass.
    even = abs(step - round(step)) * count < 1e-3 * stretch
    weights, out = np.empty((1 if even else count, 2 * reach)), np.empty((len(waves), count))
    padded = np.empty(size + 2 * (reach + 2))
    _resample(waves, start, float(round(step)) if even else step, stretch, _TABLE, weights, padded, out)
    return out


@kernel
def _resample(
    waves: Floats,
    start: float,
    step: float,
    stretch: float,
    table: Floats,
    weights: Floats,
    padded: Floats,
    out: Floats,
) -> None:
    size, taps = waves.shape[1], weights.shape[1]
    margin = (len(padded) - size) // 2
    for i in range(len(weights)):
        total, position = 0.0, start + i * step
        first = math.floor(position) - taps // 2 + 1 - position
        for tap in range(taps):
            place = min(abs(first + tap) / stretch, float(_CROSSINGS)) * _PHASES
            below = int(place)
            weights[i, tap] = table[below] + (place - below) * (table[below + 1] - table[below])
            total += weights[i, tap]
        for tap in range(taps):
            weights[i, tap] /= total
    for row in range(len(waves)):
        for j in range(size):
            padded[uintp(margin + j)] = waves[row, j]
        for j in range(margin):
            padded[margin - 1 - j] = waves[row, min(j + 1, size - 1)]
            padded[margin + size + j] = waves[row, max(size - 2 - j, 0)]
        for i in range(out.shape[1]):
            own = i if len(weights) > 1 else 0
            whole = math.floor(start + own * step) + (i - own) * int(step)
            begin = min(max(whole - taps // 2 + 1 + margin, 0), len(padded) - taps)
            out[row, i] = dot(weights[own], 0, padded, begin, taps)
