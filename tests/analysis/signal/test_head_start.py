import numpy as np
import pytest

from streamer.analysis.signal.screening import screen, tally
from tests.support.signals import Live, analyse, of, reasons, recording


def test_the_chunks_make_no_difference_to_the_last_digit():
    times_s, wave, onsets_s = recording(2048.0, trials=8)
    values, p_values = wave + np.random.default_rng(0).normal(0, 9, len(wave)), set()
    for chunk in (1, 7, 40, 500):
        messages = Live(2048.0).play(times_s, values, onsets_s, chunk=chunk)
        p_values.add(tuple(average.channels[0].p_value for average in of(messages, "average")))
    assert [len(each) for each in p_values] == [8]


@pytest.mark.parametrize("rate_hz", [128.0, 500.0, 2048.0])
@pytest.mark.parametrize("settings", [{}, {"no_filter": True}, {"pre_ms": 0}])
def test_a_window_cut_in_advance_is_the_one_cut_at_once(rate_hz, settings):
    times_s, wave, onsets_s = recording(rate_hz, trials=6)
    names, settings = ("Oz", "O1", "O2", "Cz"), settings | {"channel": "all", "reference": "Cz"}
    values = wave[:, None] * [1, 0.5, 0.5, 0] + np.random.default_rng(1).normal(3e5, 4, (len(wave), 4))
    values += 8 * np.sin(2 * np.pi * 50 * times_s)[:, None] * [1, 2, 3, 4]
    # Spare electrodes fail early in one window and at the end of the next, and the reference in a third.
    for column, at_s, value in ((1, 0.05, np.inf), (2, 0.325, np.nan), (3, 0.325, np.nan)):
        values[round((onsets_s[column] + at_s) * rate_hz), column] = value
    live = Live(rate_hz, names, **settings)
    live.play(times_s, values, onsets_s, chunk=7)
    ahead, at_once = live.finish(), analyse(rate_hz, values, onsets_s, names=names, **settings)
    assert reasons(ahead) == reasons(at_once) and reasons(ahead)[1:4] == [None, None, "non_finite"]
    for one, other in zip(of(ahead, "trial"), of(at_once, "trial"), strict=True):
        raws = [[channel.raw for channel in trial.channels] for trial in (one, other)]
        assert np.allclose(*raws, rtol=0, atol=1.1e-4)
    assert [any(channel.raw) for channel in of(ahead, "trial")[2].channels] == [True, True, False]


def test_samples_tallied_in_advance_are_screened_as_if_all_came_at_once():
    random, found = np.random.default_rng(2), set()
    for _ in range(200):
        waves = random.normal(0, 9, (8, 60))
        for wave in waves:
            begin = random.integers(60)
            wave[begin : begin + random.integers(12)] = random.choice([np.nan, 500.0, 1.0])
        faults = screen(waves, 100.0).tolist()
        assert screen(waves, 100.0, tally(waves, int(random.integers(1, 61)))).tolist() == faults
        found.update(faults)
    assert len(found) == 4
