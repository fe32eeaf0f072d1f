"""The correlation of the two eyes' left-minus-right traces, which is negative in albinism."""

import numpy as np

from streamer.inputs import Floats
from streamer.messages import Finding
from streamer.results.draws import PAIRED_ROWS, STEP_MS, interval_of, median_of, quantiles
from streamer.results.pairs import between
from streamer.results.response import Response

_WINDOW = slice(round(50 / STEP_MS), round(250 / STEP_MS))
# A delay of one eye turns its trace against the other's, and from about 20 ms on it reverses their sign.
_MOST_APART_MS = 12.0


def misrouting(one: Response, other: Response) -> Finding:
    """Two traces of noise correlate negatively half the time, so both must hold a signal."""
    found = between("misrouting", "", one, other, ())
    found.channel, found.peak = "-".join(one.measured.lateral or ()), None
    if one.measured.sides is None or other.measured.sides is None:
        found.doubts.append("bad_electrode")
        return found
    ours, theirs = (
        each.measured.draws.left_minus_right if each.measured.draws else None for each in (one, other)
    )
    if ours is None or theirs is None:
        found.doubts.append("no_trials")
        return found
    shapes = _shapes(ours), _shapes(theirs)
    if not all(map(_has_signal, shapes)):
        found.doubts.append("no_lateral_signal")
        return found
    found.value = round(float(_shapes(ours.mean(axis=0)) @ _shapes(theirs.mean(axis=0))), 4)
    found.low, found.high = interval_of(_correlations(*shapes), found.value)
    return found


def with_reading(found: Finding, one: Response, other: Response) -> Finding:
    """The eyes' delay goes by the peaks on the midline. Those of a lateral channel change with the side."""
    found.doubts, found.reading = [code for code in found.doubts if code != "delayed_eye"], None
    if found.interval is None:
        return found
    ours, theirs = one.peak(), other.peak()
    is_midline = one.measured.channel not in (one.measured.lateral or ())
    if is_midline and ours and theirs and abs(ours.latency_ms - theirs.latency_ms) > _MOST_APART_MS:
        found.doubts.append("delayed_eye")
    elif not found.interval[0] <= 0 <= found.interval[1]:
        found.reading = "crossed" if found.interval[1] < 0 else "uncrossed"
    return found


def _has_signal(shapes: Floats) -> bool:
    """Whether the draws of one trace are sure to correlate with each other."""
    alike = _correlations(shapes, shapes)
    return interval_of(alike, median_of(alike))[0] > 0


def _shapes(traces: Floats) -> Floats:
    """Within the window, with no mean and a power of 1, so that their products are correlations."""
    centred = traces[..., _WINDOW] - traces[..., _WINDOW].mean(axis=-1, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-30))


def _correlations(ours: Floats, theirs: Floats) -> Floats:
    return quantiles((ours @ theirs.T)[PAIRED_ROWS])
