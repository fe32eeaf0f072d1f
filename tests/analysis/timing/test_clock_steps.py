"""Faults of time: the right latency or a refused trial, never a wrong one."""

import numpy as np
import pytest

from streamer import Engine, Settings
from streamer.inputs import ClockOffset
from tests.support.signals import Live, analyse, evoked, of, p100_ms, reasons, recording, warnings


def errors_ms(messages):
    return np.array([t.channels[0].p100.latency_ms - 110 for t in of(messages, "trial") if t.accepted])


def play(times_s, wave, onsets_s, stamps=None, marker_stamps=None, rate_hz=500.0, **given):
    live = Live(rate_hz, method="none", **given)
    live.play(times_s, wave, onsets_s, stamps, marker_stamps)
    return live.finish()


def test_offsets_join_two_clocks():
    times_s, wave, onsets_s = recording()
    live = Live()
    live.core.feed(ClockOffset("eeg", 0.0, -5000.25))
    live.core.feed(ClockOffset("markers", 0.0, -1.7e9))
    messages = live.play(times_s, wave, onsets_s, times_s + 5000.25, onsets_s + 1.7e9)
    assert p100_ms(messages) == pytest.approx(110, abs=0.3)
    assert [trial.onset for trial in of(messages, "trial")] == pytest.approx(onsets_s, abs=1e-5)


@pytest.mark.parametrize("apart_s", [1.7e9, 500, -500, -1.7e9])
def test_clocks_that_cannot_be_joined_get_a_diagnosis(apart_s):
    times_s, wave, onsets_s = recording(trials=5)
    messages = play(times_s, wave, onsets_s, marker_stamps=onsets_s + apart_s)
    assert reasons(messages) == ["clock"] * 5
    assert f"{'ahead of' if apart_s > 0 else 'behind'} the EEG, on another clock" in warnings(messages)


def test_markers_that_are_always_seconds_ahead_get_a_warning():
    times_s, wave, onsets_s = recording()
    assert "seconds ahead of the EEG" in warnings(play(times_s, wave, onsets_s, marker_stamps=onsets_s + 4))


@pytest.mark.parametrize("jitter_s", [0, 0.003])
def test_a_clock_error_of_100_ppm_over_an_hour(jitter_s):
    random, true_hz = np.random.default_rng(0), 250 * (1 - 100e-6)
    engine, latencies_ms = Engine(250, ["Oz"], Settings(method="none")), []
    for minute in range(60):
        times_s = (15_000 * minute + np.arange(15_000)) / true_hz
        onsets_s = times_s[0] + np.array([25.0, 35.1, 45.2, 55.3])
        wave = evoked(times_s, onsets_s) + random.normal(0, 0.05, len(times_s))
        for onset_s in onsets_s:
            engine.push_marker("r", onset_s)
        late_s = np.repeat(random.normal(0, jitter_s, 3000), 5)
        latencies_ms += list(errors_ms(engine.push_samples(wave, times_s + late_s)))
    assert len(latencies_ms) == 240
    assert abs(np.mean(latencies_ms[-40:])) < 0.1
    assert np.abs(latencies_ms).max() < (0.3 if not jitter_s else 1.0)
    assert engine.finish()[-1].measured_rate_hz == pytest.approx(true_hz, abs=0.015)


def test_an_amplifier_that_runs_slow():
    times_s, wave, onsets_s = recording(499.83, trials=60, noise_uv=0)
    messages = play(times_s, wave, onsets_s)
    assert np.abs(errors_ms(messages)).max() < 0.1
    assert messages[-1].measured_rate_hz == pytest.approx(499.83, abs=0.005)


@pytest.mark.parametrize("jitter_s", [0, 0.002])
def test_later_trials_are_right_after_100_lost_samples(jitter_s):
    times_s, wave, onsets_s = recording(1000, trials=40, noise_uv=0.05)
    kept = np.delete(np.arange(len(wave)), np.arange(10_300, 10_400))
    stamps = times_s[kept] + np.repeat(np.random.default_rng(0).normal(0, jitter_s, 9999), 10)[: len(kept)]
    messages = play(times_s[kept], wave[kept], onsets_s, stamps, rate_hz=1000.0)
    assert set(reasons(messages)) == {None, "gap"}
    assert reasons(messages)[18] == "gap"
    assert len(errors_ms(messages)) >= 37
    assert np.abs(errors_ms(messages)).max() < 1


def test_a_counter_shows_lost_samples_that_the_stamps_hide():
    times_s, wave, onsets_s = recording(trials=30, noise_uv=0.05)
    kept = np.delete(np.arange(len(wave)), [3100, 3101])
    stamps = times_s + np.repeat(np.random.default_rng(0).normal(0, 0.004, 9999), 10)[: len(wave)]
    samples = np.column_stack([wave, np.arange(len(wave)) % 256])[kept]
    messages = play(times_s[kept], samples, onsets_s, stamps[kept], names=["Oz", "N"], counter="N")
    refused = [trial for trial in of(messages, "trial") if not trial.accepted]
    assert [(trial.index, trial.reason) for trial in refused] == [(10, "gap")]
    assert "2 lost samples" in refused[0].detail


def test_bursts_are_not_gaps():
    times_s, wave, onsets_s = recording(250, trials=40, noise_uv=0.05)
    count = np.arange(len(wave))
    stamps = (count // 9 * 9 + 8) / 250 + (count % 9 - 8) * 2e-5
    messages = play(times_s, wave, onsets_s, stamps, rate_hz=250.0)
    assert reasons(messages) == [None] * 40
    assert np.abs(errors_ms(messages)).max() < 1


def test_when_only_some_samples_arrive_no_trial_is_accepted():
    times_s, wave, onsets_s = recording(trials=20)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(wave)) < 0.55)
    messages = play(times_s[kept], wave[kept], onsets_s)
    assert reasons(messages) == ["gap"] * 20


def test_samples_that_come_twice_are_dropped():
    times_s, wave, onsets_s = recording(noise_uv=0.05)
    twice = np.concatenate([np.r_[part, part[-7:]] for part in np.array_split(np.arange(len(wave)), 40)])
    messages = analyse(500, wave[twice], onsets_s, stamps=times_s[twice], method="none")
    assert reasons(messages) == [None] * 20
    assert np.abs(errors_ms(messages)).max() < 0.3
    assert "came twice" in warnings(messages)


@pytest.mark.parametrize("step_s", [-0.02, -0.1, -0.7, -5, -1000, 0.2, 5])
def test_a_jump_of_the_eeg_clock_alone_gives_no_wrong_latency(step_s):
    times_s, wave, onsets_s = recording(trials=40, noise_uv=0.05)
    messages = play(times_s, wave, onsets_s, times_s + step_s * (times_s > 8.05))
    assert len(of(messages, "trial")) == 40
    assert len(errors_ms(messages)) >= 13
    assert np.abs(errors_ms(messages)).max() < 0.5
    assert "jumped" in warnings(messages)


@pytest.mark.parametrize("step_s", [-0.1, -0.7, -5, -1000, 0.2, 5, 1000])
def test_work_goes_on_when_both_clocks_jump(step_s):
    times_s, wave, onsets_s = recording(trials=40, noise_uv=0.05)
    messages = play(times_s, wave, onsets_s, *(t + step_s * (t > 8.05) for t in (times_s, onsets_s)))
    assert len(of(messages, "trial")) == 40
    assert len(errors_ms(messages)) >= 38
    assert np.abs(errors_ms(messages)).max() < 0.5


@pytest.mark.parametrize("step_s", [-0.1, -2, -1000, 0.3, 3])
@pytest.mark.parametrize("lasting_s", [0.02, 2.5])
def test_work_goes_on_when_a_jump_returns(step_s, lasting_s):
    times_s, wave, onsets_s = recording(trials=40, noise_uv=0.05)
    stamps = times_s + step_s * ((times_s > 8.05) & (times_s < 8.05 + lasting_s))
    messages = play(times_s, wave, onsets_s, stamps)
    assert reasons(messages)[-10:] == [None] * 10
    assert np.abs(errors_ms(messages)).max() < 0.5


@pytest.mark.parametrize("lost_s", [0.2, 0.4, 0.6])
@pytest.mark.parametrize("lost_at_s", [8.2, 12.2])
def test_lost_samples_do_not_hide_a_jump(lost_s, lost_at_s):
    times_s, wave, onsets_s = recording(trials=40, noise_uv=0.05)
    kept = (times_s < lost_at_s) | (times_s >= lost_at_s + lost_s)
    messages = play(times_s[kept], wave[kept], onsets_s, (times_s - 0.4 * (times_s > 8.05))[kept])
    assert len(errors_ms(messages)) >= 13
    assert np.abs(errors_ms(messages)).max() < 0.5


@pytest.mark.parametrize("seed", range(40))
def test_drops_bursts_duplicates_and_jumps_together(seed):
    random = np.random.default_rng(seed)
    rate_hz = float(random.choice([250, 500, 1000]))
    times_s, wave, onsets_s = recording(rate_hz * (1 + random.normal(0, 2e-4)), trials=50, noise_uv=0.05)
    count, stamps, marker_stamps = len(wave), times_s.copy(), onsets_s.copy()
    size = int(random.integers(4, 20))
    last = np.minimum(np.arange(count) // size * size + size - 1, count - 1)
    if seed % 3 == 1:
        stamps += random.normal(0, 0.001, count)[last]
    elif seed % 3 == 2:
        stamps = times_s[last] + (np.arange(count) - last) * 1e-5
    at_s, step_s = random.uniform(8, 20), random.choice([0, -0.4, -3, -300, 2])
    stamps += step_s * (times_s > at_s)
    marker_stamps += step_s * (onsets_s > at_s) * random.integers(2)
    order = np.arange(count)
    for first in random.integers(2 * rate_hz, count - 2 * rate_hz, 3):
        order = order[(order < first) | (order >= first + random.uniform(0.03, 0.6) * rate_hz)]
    for first in random.integers(50, len(order) - 50, 3):
        order = np.r_[order[:first], order[first - random.integers(1, 30) :]]
    messages = play(
        np.maximum.accumulate(times_s[order]), wave[order], onsets_s, stamps[order], marker_stamps, rate_hz
    )
    assert len(of(messages, "trial")) == 50
    assert len(errors_ms(messages)) >= 6
    assert np.abs(errors_ms(messages)).max() < 1.5


@pytest.mark.parametrize("ahead_s", [0.7, 3, 25, 50, 500])
@pytest.mark.parametrize("wrong", [[0], [9], [9, 10, 11]])
def test_a_marker_that_is_stamped_ahead_costs_only_its_own_trial(ahead_s, wrong):
    times_s, wave, onsets_s = recording(trials=20, noise_uv=0.05)
    # Of several that are a little ahead, the first is over before a right one comes.
    ahead_s += 0.5137 * (len(wrong) - 1)
    live = Live(method="none")
    live.play(times_s, wave, onsets_s, marker_stamps=onsets_s + ahead_s * np.isin(np.arange(20), wrong))
    assert sorted(map(str, reasons(live.messages))) == ["None"] * (20 - len(wrong)) + ["clock"] * len(wrong)
    assert np.abs(errors_ms(live.messages)).max() < 0.5
    assert not {"clock", "clocks_differ"} & set(live.finish()[-1].warning_codes)


def test_a_reversal_that_is_stamped_ahead_leaves_its_steady_block_whole():
    times_s, onsets_s = np.arange(500 * 45) / 500, 2 + np.arange(320) / 8
    wave = np.sin(2 * np.pi * 8 * times_s) + np.random.default_rng(0).normal(0, 1, len(times_s))
    sound, wrong = (
        play(times_s, wave, onsets_s, marker_stamps=onsets_s + ahead_s * (np.arange(320) == 50), frequency=8)
        for ahead_s in (0, 25)
    )
    assert wrong[-1].accepted == sound[-1].accepted > 10
    assert {each.block for each in of(wrong, "trial") if each.accepted} == {0}


def test_a_program_may_push_one_marker_long_before_its_samples():
    times_s, wave, onsets_s = recording(trials=60)
    engine, messages = Engine(500, ["Oz"], Settings(method="none")), []
    parts = np.split(wave, np.searchsorted(times_s, onsets_s))
    for part, onset_s in zip(parts, [onsets_s[0], onsets_s[-1], *onsets_s[2:-1], None, None], strict=False):
        messages += engine.push_samples(part) + (engine.push_marker("r", onset_s) if onset_s else [])
    assert reasons(messages) == [None] * 59
