"""Results do not depend on how the input is cut, or on when a marker comes."""

from itertools import pairwise

import msgspec
import numpy as np
import pytest

from streamer import Engine, Settings
from streamer.messages import encode
from tests.support.signals import recording

MODES = {
    "marker": {},
    "trigger": {"trigger": "Trig"},
    "photodiode": {"photodiode": "Light"},
    "steady": {"frequency": (8,), "duration": 1.5, "cycles": 4},
}


def results(settings, samples, stamps, onsets_s, cuts, delays_s):
    engine = Engine(500, ["Oz", "Trig", "Light"], Settings(**settings))
    waiting, messages = list(zip(np.maximum.accumulate(onsets_s + delays_s), onsets_s, strict=True)), []
    for first, end in pairwise(cuts):
        while waiting and waiting[0][0] * 500 <= end:
            messages += engine.push_marker("r", waiting.pop(0)[1])
        messages += engine.push_samples(samples[first:end], stamps[first:end])
    for _, onset_s in waiting:
        messages += engine.push_marker("r", onset_s)
    messages += engine.finish()
    assert [message.seq for message in messages] == list(range(len(messages)))
    return [encode(msgspec.structs.replace(m, session="", seq=0)) for m in messages if m.type != "status"]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("mode", MODES)
def test_any_chunks_give_the_same_bytes(mode, seed):
    random = np.random.default_rng(seed)
    interval_s = 2.01 if mode == "steady" else 0.5137
    times_s, wave, onsets_s = recording(
        trials=round(12 / interval_s), noise_uv=4, seed=seed, interval_s=interval_s
    )
    since_s = (times_s - onsets_s[0]) % interval_s
    light = 1000.0 * (np.searchsorted(onsets_s + 0.02, times_s) % 2) + random.normal(0, 1, len(wave))
    samples = np.column_stack([wave, 4.0 * (since_s < 0.02) * (times_s > 1), light])
    samples[random.integers(len(wave)), 0] = np.nan
    stamps = times_s + seed % 2 * random.normal(0, 0.002, len(times_s))
    kept = np.delete(np.arange(len(wave)), np.arange(3000, 3060))
    samples, stamps, count = samples[kept], stamps[kept], len(kept)

    whole = results(MODES[mode], samples, stamps, onsets_s, [0, count], np.zeros(len(onsets_s)))
    # Repeated cuts make empty chunks.
    cuts = np.sort(np.r_[0, 0, random.integers(0, count, random.choice([5, 60, 2000])), count, count])
    delays_s = random.uniform(-3, 8, len(onsets_s))
    assert results(MODES[mode], samples, stamps, onsets_s, cuts, delays_s) == whole
    assert sum(b'"type":"average"' in message for message in whole) >= 8
