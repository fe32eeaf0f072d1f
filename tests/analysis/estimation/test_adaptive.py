"""The adaptive estimator, through the engine."""

import numpy as np
import pytest

from tests.benchmarks.accuracy import latency
from tests.support import backgrounds
from tests.support.signals import analyse, of


def session(seed=0, trials=100, amplitude_uv=10):
    return backgrounds.session("plain", np.random.default_rng(seed), trials, 120, amplitude_uv)


def channels(messages):
    return [trial.channels[0] for trial in of(messages, "trial")]


def test_it_is_kltm_until_earlier_trials_have_shown_a_response():
    messages = analyse(250, *session())
    detected = [False, *(average.channels[0].detected for average in of(messages, "average")[:-1])]
    assert [channel.method for channel in channels(messages)] == np.where(
        detected, "adaptive", "kltm"
    ).tolist()
    count = detected.index(True)
    for ours, kltm in zip(
        channels(messages)[:count], channels(analyse(250, *session(), method="kltm")), strict=False
    ):
        assert ours.estimate == kltm.estimate
        assert ours.p100 in (kltm.p100, None)


def test_it_invents_no_p100_in_noise():
    found = channels(analyse(250, *session(amplitude_uv=0)))
    assert {channel.method for channel in found} == {"kltm"}
    assert np.mean([channel.p100 is None for channel in found]) > 0.8


def test_after_max_trials_of_noise_it_leaves_trials_as_they_are_until_a_response_comes():
    (wave, onsets_s), (noise, _) = session(amplitude_uv=30), session(amplitude_uv=0)
    found = channels(analyse(250, np.r_[noise[:7600], wave[7600:]], onsets_s, max_trials=20))
    assert [channel.method for channel in found[:50]] == ["kltm"] * 20 + ["none"] * 30
    assert all(channel.estimate == channel.raw and channel.p100 is None for channel in found[20:50])
    assert found[-1].method == "adaptive"


def test_a_clear_response_has_a_p100_from_the_first_trial():
    first = channels(analyse(250, *session(amplitude_uv=100)))[0]
    assert (first.method, first.p100.latency_ms) == ("kltm", pytest.approx(120, abs=3))


def test_it_uses_earlier_trials_only_and_feeds_no_average():
    wave, onsets_s = session()
    whole = analyse(250, wave, onsets_s)
    assert channels(analyse(250, wave, onsets_s[:60])) == channels(whole)[:60]
    plain = analyse(250, wave, onsets_s, method="none")
    assert of(whole, "average")[-1].channels == of(plain, "average")[-1].channels


def test_it_stops_answering_when_the_response_goes():
    (wave, onsets_s), (noise, _) = session(amplitude_uv=20), session(amplitude_uv=0)
    later = channels(analyse(250, np.r_[wave[:7600], noise[7600:]], onsets_s))[70:]
    assert np.mean([channel.p100 is None for channel in later]) > 0.8


def test_its_intervals_cover_the_truth():
    runs = np.vstack([latency.simulated("adaptive", "plain", seed, 10, 8) for seed in range(8)])
    truth_ms, found_ms, low_ms, high_ms = runs[np.isfinite(runs[:, 2])].T
    assert 0.9 <= np.mean((low_ms <= truth_ms) & (truth_ms <= high_ms)) <= 0.98
    assert (low_ms < found_ms).all() and (found_ms < high_ms).all()


def test_it_follows_a_step_within_20_trials():
    runs = np.array([latency.stepped("adaptive", seed) for seed in range(12)])
    assert np.nanmean(runs[:, 95:100]) - np.nanmean(runs[:, 60:80]) == pytest.approx(15, abs=2.5)


def test_it_measures_each_trials_amplitude():
    (wave, onsets_s), (noise, _) = session(amplitude_uv=40), session(amplitude_uv=0)
    gains = np.random.default_rng(1).uniform(0.6, 1.4, len(onsets_s))
    scaled = noise + (wave - noise) * gains[np.searchsorted(onsets_s, np.arange(len(wave)) / 250) - 1]
    found_uv = np.array(
        [each.p100.amplitude_uv if each.p100 else np.nan for each in channels(analyse(250, scaled, onsets_s))]
    )
    kept = 40 + np.flatnonzero(np.isfinite(found_uv[40:]))
    assert len(kept) >= 57 and np.corrcoef(found_uv[kept], gains[kept])[0, 1] > 0.75
    assert np.mean(found_uv[kept]) == pytest.approx(40 * gains[kept].mean(), rel=0.1)
