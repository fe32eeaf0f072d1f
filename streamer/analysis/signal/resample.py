"""Band-limited interpolation onto a grid that starts between samples."""

import math

import numpy as np

from streamer.analysis.jit import kernel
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
    return _resample(waves, start, step, count, _TABLE)


@kernel
def _resample(waves: Floats, start: float, step: float, count: int, table: Floats) -> Floats:
    n = waves.shape[1]
    stretch = step if step > 1.02 else 1.0
    reach = math.ceil(_CROSSINGS * stretch)
    taps = 2 * reach
    # With a whole step, every point has the same weights. A drift of a thousandth of a sample is let pass.
    even = abs(step - round(step)) * count < 1e-3 * stretch
    weights = np.empty((1 if even else count, taps))
    begins = np.empty(count, dtype=np.int64)
    margin = reach + 2
    for i in range(count):
        position = start + i * (round(step) if even else step)
        whole = math.floor(position)
        begins[i] = min(max(whole - reach + 1 + margin, 0), n + 2 * margin - taps)
        if i < len(weights):
            total = 0.0
            for tap in range(taps):
                place = min(abs(whole - reach + 1 + tap - position) / stretch, _CROSSINGS) * _PHASES
                below = int(place)
                weights[i, tap] = table[below] + (place - below) * (table[below + 1] - table[below])
                total += weights[i, tap]
            for tap in range(taps):
                weights[i, tap] /= total
        else:
            begins[i] = min(begins[0] + i * round(step), n + 2 * margin - taps)
    out = np.empty((len(waves), count))
    padded = np.empty(n + 2 * margin)
    for row in range(len(waves)):
        for j in range(n):
            padded[margin + j] = waves[row, j]
        for j in range(margin):
            padded[margin - 1 - j] = waves[row, min(j + 1, n - 1)]
            padded[margin + n + j] = waves[row, max(n - 2 - j, 0)]
        for i in range(count):
            near, these = padded[begins[i] : begins[i] + taps], weights[0 if even else i]
            total = 0.0
            for tap in range(taps):
                total += these[tap] * near[tap]
            out[row, i] = total
    return out
