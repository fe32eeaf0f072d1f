"""Events from a channel or a column of trigger codes. A whole file shows best where the trigger rests."""

import numpy as np
from numpy.typing import NDArray

from streamer.amplifiers.labels import find_channel
from streamer.amplifiers.profiles import apply_profile, find_profile
from streamer.amplifiers.resting_level import pulsed_from
from streamer.amplifiers.triggers import NO_CHANGE, TriggerDecoder
from streamer.inputs import Floats
from streamer.settings import Settings
from streamer.sources.files.recording import Indices, Recording

Codes = NDArray[np.int64]


def code_events(
    levels: Floats, rate_hz: float, settings: Settings, warnings: list[str], mask: int | None = None
) -> tuple[Indices, list[str]]:
    """The sample at which each code begins, and its label. `mask` holds unless --trigger-mask is given.

    The decoder is that of --trigger, so both ways to a file's codes give the same events.
    """
    codes, idle = _codes(levels, settings.trigger_mask or mask), settings.trigger_idle
    if idle is None:
        idle = _resting_level(codes, rate_hz, warnings) or _commonest_level(codes)
    decoder = TriggerDecoder(rate_hz, settings.trigger_mask or mask, idle)
    # Holding the last level lets a code in the last samples settle.
    events = decoder.decode(np.append(codes, np.full(int(rate_hz) + 2, codes[-1])).astype(np.float64), 0)
    labels = [decoder.label(code, settings.event) for _, code in events]
    return np.array([row for row, _ in events], np.intp), labels


def imply_idle(recording: Recording, settings: Settings) -> None:
    """Tell the engine where the channel of --trigger rests. It would have to judge by the first pulses."""
    eeg = recording.eeg
    profile = find_profile(settings.device, eeg.stream)
    defaults = (profile.settings if profile else {}) | recording.implied
    if not settings.trigger or settings.trigger_idle is not None or "trigger_idle" in defaults:
        return
    labels = [channel.label for channel in apply_profile(profile, eeg.stream).channels]
    levels = eeg.values[:, find_channel(labels, settings.trigger)]
    codes = _codes(levels, settings.trigger_mask or defaults.get("trigger_mask"))
    if level := _resting_level(codes, eeg.stream.rate_hz, recording.warnings):
        recording.implied["trigger_idle"] = level
    elif codes.min() == 0:
        recording.implied["trigger_idle"] = 0


def _codes(levels: Floats, mask: int | None) -> Codes:
    """The bits beyond the mask may keep changing, which would hide the idle level."""
    levels = np.asarray(levels, np.float64)
    # A value that is missing is no fall to zero.
    levels = levels[np.maximum.accumulate(np.isfinite(levels) * np.arange(len(levels)))]
    codes = np.rint(np.nan_to_num(levels, posinf=0.0, neginf=0.0).clip(-(2**40), 2**40)).astype(np.int64)
    return np.where(codes == -1, -1, codes & (mask or -1))


def _resting_level(codes: Codes, rate_hz: float, warnings: list[str]) -> int | None:
    starts = np.append(0, np.flatnonzero(np.diff(codes)) + 1)
    level = pulsed_from(codes[starts], np.diff(starts, append=len(codes)) / rate_hz)
    if level and level not in NO_CHANGE and np.all(codes[starts] <= level):
        warnings.append(
            f"The trigger rests high, at {level}, so each onset is where it falls. "
            "If the rise is the onset, give --trigger-idle 0."
        )
    return level


def _commonest_level(codes: Codes) -> int:
    """0, unless the channel rests at -1, or is mostly at one value and far more at others than at 0."""
    values, counts = np.unique(codes, return_counts=True)
    zeros, most = counts[values == 0].sum(), counts.max()
    if counts[values == -1].sum() > zeros:
        return -1
    elsewhere = zeros < min(0.05 * len(codes), len(codes) - zeros - most) and most > 0.6 * len(codes)
    return int(values[np.argmax(counts)]) if elsewhere else 0
