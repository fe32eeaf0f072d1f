"""Compile every kernel, or load it from the cache, before any real trial waits for it."""

from typing import Any

import numpy as np

from streamer.inputs import Channel, Chunk, Connected, Input, Stream
from streamer.settings import Settings

_RATE_HZ = 250.0
# Enough for a response to be detected, after which the adaptive estimator has kernels of its own.
_TRIALS = 24
_done: set[tuple[str, bool]] = set()


def rehearsal(settings: Settings) -> tuple[dict[str, Any], list[Input]] | None:
    """The settings and inputs of a short made-up session with the same method and mode, once in a process."""
    steady = bool(settings.frequency)
    if (settings.method, steady) in _done:
        return None
    _done.add((settings.method, steady))
    given = {"method": settings.method, "device": "none", "channel": "all", "peak": "N:-:50:90"}
    random = np.random.default_rng(0)
    times_s = np.arange(round((_TRIALS / 2 + 1) * _RATE_HZ)) / _RATE_HZ
    values = (
        random.normal(size=(len(times_s), 2)) + 10 * np.exp(-(((times_s % 0.5 - 0.1) / 0.02) ** 2))[:, None]
    )
    onsets_s = 0.5 + np.arange(1 if steady else _TRIALS) / 2
    return given | ({"frequency": 8.0} if steady else {}), [
        Connected("eeg", Stream(name="", rate_hz=_RATE_HZ, channels=(Channel("1"), Channel("2")))),
        Connected("markers", Stream(name="", channels=(Channel(),))),
        Chunk("markers", np.ones((len(onsets_s), 1)), onsets_s),
        Chunk("eeg", values, times_s + random.normal(0, 1e-4, len(times_s))),
    ]
