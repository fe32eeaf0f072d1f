"""Compile every kernel, or load it from the cache, before any real trial waits for it."""

from typing import Any

import numpy as np

from streamer.amplifiers.labels import is_group
from streamer.analysis.estimation.methods import FEW_CHANNELS
from streamer.analysis.waves import Waves
from streamer.inputs import Channel, Chunk, Connected, Input, Stream
from streamer.settings import Settings

_RATE_HZ = 250.0
# Enough for the stamps to show their jitter, and for P100 to have an interval.
_TRIALS = 4
_done: set[tuple[str, bool, bool, bool, Waves]] = set()


def rehearsal(settings: Settings, live: bool, as_waves: Waves) -> tuple[dict[str, Any], list[Input]] | None:
    """The settings and inputs of a short made-up session with the same method and mode, once in a process."""
    steady = bool(settings.frequency)
    many = len(settings.channel) > FEW_CHANNELS or any(map(is_group, settings.channel))
    channels = tuple(Channel(str(n)) for n in range(1, 2 + FEW_CHANNELS * many))
    if (kind := (settings.method, steady, many, live, as_waves)) in _done:
        return None
    _done.add(kind)
    labels = [channel.label for channel in channels]
    given = {"method": settings.method, "device": "none", "channel": labels, "peak": "N:-:50:90"}
    random = np.random.default_rng(0)
    times_s = np.arange(round((_TRIALS / 2 + 1) * _RATE_HZ)) / _RATE_HZ
    values = (
        random.normal(size=(len(times_s), len(channels)))
        + 10 * np.exp(-(((times_s % 0.5 - 0.1) / 0.02) ** 2))[:, None]
    )
    onsets_s = 0.5 + np.arange(1 if steady else _TRIALS) / 2
    return given | ({"frequency": 8.0} if steady else {}), [
        Connected("eeg", Stream(name="", rate_hz=_RATE_HZ, channels=channels)),
        Connected("markers", Stream(name="", channels=(Channel(),))),
        Chunk("markers", np.ones((len(onsets_s), 1)), onsets_s),
        Chunk("eeg", values, times_s + random.normal(0, 1e-4, len(times_s))),
    ]
