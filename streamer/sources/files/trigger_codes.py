"""Events from a channel or a column of trigger codes, for a file that has no other markers."""

import numpy as np

from streamer.amplifiers.triggers import TriggerDecoder
from streamer.inputs import Floats
from streamer.settings import Settings
from streamer.sources.files.recording import Indices


def code_events(
    levels: Floats, rate_hz: float, settings: Settings, mask: int | None = None
) -> tuple[Indices, list[str]]:
    """The sample at which each code begins, and its label. `mask` holds unless --trigger-mask is given.

    The decoder is that of --trigger, so both ways to a file's codes give the same events.
    """
    levels = np.nan_to_num(np.asarray(levels, np.float64), posinf=0.0, neginf=0.0).clip(-(2**40), 2**40)
    if mask and not settings.trigger_mask:
        # The bits beyond it may keep changing, which would hide the idle level.
        levels = (np.rint(levels).astype(np.int64) & mask).astype(np.float64)
    idle = _idle(levels) if settings.trigger_idle is None else settings.trigger_idle
    decoder = TriggerDecoder(rate_hz, settings.trigger_mask or mask, idle)
    # Holding the last level lets a code in the last samples settle.
    events = decoder.decode(np.append(levels, np.full(int(rate_hz) + 2, levels[-1])), 0)
    labels = [decoder.label(code, settings.event) for _, code in events]
    return np.array([row for row, _ in events], np.intp), labels


def _idle(levels: Floats) -> int:
    """0, unless the channel rests at -1, or is hardly ever at 0 and mostly at one other value."""
    values, counts = np.unique(np.rint(levels), return_counts=True)
    if counts[values == -1].sum() > counts[values == 0].sum():
        return -1
    elsewhere = counts[values == 0].sum() < 0.05 * len(levels) and counts.max() > 0.6 * len(levels)
    return int(values[np.argmax(counts)]) if elsewhere else 0
