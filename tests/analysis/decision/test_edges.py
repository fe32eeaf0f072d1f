"""Peaks at the edges of a window. With NUMBA_BOUNDSCHECK=1 a stray index fails these."""

import numpy as np
import pytest

from streamer.analysis.decision.reading import read
from streamer.settings import NamedPeak
from tests.support.signals import analyse, of, recording, response


@pytest.mark.parametrize("post_ms", [100, 119, 339])
@pytest.mark.parametrize("sign", [1, -1])
def test_peaks_stay_inside_any_window(post_ms, sign):
    times_s, random, found = np.arange(0, post_ms + 1, 4) / 1000, np.random.default_rng(0), 0
    waves = np.array([response(times_s, at_ms) for at_ms in np.linspace(-10, post_ms + 10, 9)])
    for wave in (*waves, *(waves + 300 * times_s), 0 * times_s):
        noisy = wave + random.normal(size=(32, len(wave))) * random.choice([0, 0.3, 5])
        for window_ms in ((0, post_ms), (0, 2), (0, 40), (post_ms - 40, post_ms), (post_ms - 2, post_ms)):
            # Whole numbers make level stretches, as a coarse amplifier does without a filter.
            for draws in (noisy, noisy.round()):
                if peak := read(draws, NamedPeak("P100", sign, window_ms)).peak:
                    assert window_ms[0] < peak.draws_ms.min() <= peak.draws_ms.max() < window_ms[1]
                    found += 1
    assert found > 10


@pytest.mark.parametrize("rate_hz", [100.0, 2000.0])
@pytest.mark.parametrize(
    "settings",
    [
        {"peak_window": (0, 333)},
        {"peak_window": (0, 100), "post_ms": 100, "pre_ms": 0},
        {"peak_window": (40, 100), "post_ms": 100, "no_filter": True, "peak": "N:-:0:100"},
    ],
)
def test_a_session_finds_its_peak_in_a_window_that_reaches_the_edges(rate_hz, settings):
    _, wave, onsets_s = recording(rate_hz, trials=12, noise_uv=0.05, latency_ms=65)
    channel = of(analyse(rate_hz, wave, onsets_s, **settings), "average")[-1].channels[0]
    assert channel.conventional.p100.latency_ms == pytest.approx(65, abs=3)
