"""A stream's stamps on the recorder's clock, by the clock offsets that were recorded with them."""

import numpy as np

from streamer.inputs import Floats
from streamer.sources.files.stamps.unix_time import is_unix

# These three are pyxdf's defaults, so that it gives the same times.
_RESET_TIME_S, _RESET_OFFSET_S, _OUTLIER_S = 5.0, 1.0, 1e-4
_FIT_ROUNDS = 100
# No clock reads more than this, but a damaged chunk may.
_MAX_CLOCK_S = 1e12


def synchronised(stamps: Floats, measured: list[tuple[float, float]]) -> Floats:
    """`measured` are pairs of a time on the stream's clock and what to add to it then."""
    pairs = np.array([pair for pair in measured if all(abs(value) < _MAX_CLOCK_S for value in pair)])
    # Offsets are measured between LSL clocks, and say nothing of stamps from another clock.
    if not len(pairs) or (is_unix(stamps) and not is_unix(pairs[:, 0])):
        return stamps
    stretches, moved, start = np.split(pairs, _resets(pairs)), stamps.copy(), 0
    for stretch, following in zip(stretches, [*stretches[1:], None], strict=True):
        own = stamps[start:]
        if following is not None:
            # The reset came before the first stamp that is nearer to the offsets after it.
            is_later = np.abs(own - following[0, 0]) <= np.abs(own - stretch[-1, 0])
            own = own[: np.argmax(np.append(is_later, True))]
        moved[start : start + len(own)] += _offsets_at(np.nan_to_num(own, posinf=0, neginf=0), stretch)
        start += len(own)
    return moved


def ends_with_reset(measured: list[tuple[float, float]]) -> bool:
    """Whether the last offset alone does not fit the others."""
    with np.errstate(invalid="ignore", over="ignore"):
        return len(measured) - 1 in _resets(np.array(measured))


def _resets(pairs: Floats) -> list[int]:
    """The first offset after each restart of the sender's clock: time goes back, or both values jump."""
    if len(pairs) < 2:
        return []
    steps = np.diff(pairs, axis=0)
    jumps = np.abs(steps - np.median(steps, axis=0)) > (_RESET_TIME_S, _RESET_OFFSET_S)
    return (1 + np.flatnonzero((steps[:, 0] < 0) | jumps.all(axis=1))).tolist()


def _offsets_at(stamps: Floats, pairs: Floats) -> Floats:
    """By a line with Huber's loss, since a busy network delays single measurements."""
    times_s, offsets_s = (pairs - pairs[0]).T
    design, weights = np.column_stack([times_s, np.ones(len(pairs))]), np.ones(len(pairs))
    for _ in range(_FIT_ROUNDS):
        line = np.linalg.lstsq(design * weights[:, None], offsets_s * weights)[0]
        weights = np.sqrt(_OUTLIER_S / np.maximum(np.abs(offsets_s - design @ line), _OUTLIER_S))
    return pairs[0, 1] + line[1] + line[0] * (stamps - pairs[0, 0])
