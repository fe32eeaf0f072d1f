"""Naming and intervals at the edges of a window. With NUMBA_BOUNDSCHECK=1 a stray index fails these."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamer.analysis.decision import intervals
from streamer.analysis.decision.naming import Naming
from streamer.analysis.signal.epochs import Grid
from tests.support.signals import analyse, of, recording, response


def peaks(grid, window_ms, trials):
    """The rows of the mean's peaks after each trial: sought upward and downward, by complex and by height."""
    searches = np.array([(sign, *window_ms, by_complex) for sign in (1, -1) for by_complex in (1, 0)], float)
    count = trials.shape[1]
    naming, spread = (
        Naming(grid, count, searches, None),
        intervals.PeakSpread(grid, count, searches, window_ms),
    )
    mean, found = np.zeros(trials.shape[1:]), []
    for k, trial in enumerate(trials, 1):
        innovation, mean = (trial - mean) * np.sqrt((k - 1) / k), mean + (trial - mean) / k
        moments = SimpleNamespace(k=k, mean=mean, innovation=innovation)
        found.append(spread.add(moments, mean, naming.add(mean, innovation, k), 2.0)[:, 0])
    return np.array(found)


@pytest.mark.parametrize("rate_hz", [100, 256, 2000])
@pytest.mark.parametrize(("pre_ms", "post_ms"), [(0, 100), (0, 339), (333, 119)])
def test_peaks_stay_inside_any_window(rate_hz, pre_ms, post_ms):
    grid = Grid(rate_hz, round(pre_ms * rate_hz / 1000), int(post_ms * rate_hz / 1000) + 1)
    times_s, random = grid.times_ms / 1000, np.random.default_rng(0)
    waves = np.array([response(times_s, at_ms) for at_ms in np.linspace(-10, post_ms + 10, 9)])
    waves = np.vstack([waves, waves + 300 * times_s, np.zeros(grid.size)])
    noisy = waves + random.normal(size=(4, *waves.shape)) * random.choice([0, 0.3, 5], (len(waves), 1))
    for window_ms in ((0, post_ms), (0, 1), (0, 40), (post_ms - 40, post_ms), (post_ms - 1, post_ms)):
        # Whole numbers make level stretches, as a coarse amplifier does without a filter.
        for trials in (noisy, noisy.round()):
            latencies_ms = peaks(grid, window_ms, trials)[..., intervals.PEAK, intervals.LATENCY]
            found_ms = latencies_ms[~np.isnan(latencies_ms)]
            assert ((window_ms[0] < found_ms) & (found_ms < window_ms[1])).all()


def test_a_level_step_on_the_way_up_is_no_second_peak():
    wave = np.array([0, 0, 2, 5, 9, 9, 9.5, 10, 6, 2, 0, 0])
    rows = peaks(Grid(100, 0, len(wave)), (0, 110), np.tile(wave, (4, 1, 1)))[-1, 0, 1]
    assert rows[intervals.PEAK, intervals.LATENCY] == pytest.approx(70, abs=5)
    assert np.isnan(rows[intervals.SECOND]).all()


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
