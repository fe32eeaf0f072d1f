import numpy as np
import pytest

from streamer import Engine, Settings, UserError
from streamer.inputs import Action
from tests.support.signals import Live, analyse, of, reasons, warnings

AMPLITUDES_UV, PHASES_DEG = (4.0, 2.0, 1.0), (30.0, -100.0, 160.0)


def blocks(starts_s, frequencies_hz, length_s, rate_hz=500, noise_uv=1.0):
    times_s = np.arange(round((starts_s[-1] + length_s + 2.2) * rate_hz)) / rate_hz
    wave = 500 + np.random.default_rng(0).normal(0, noise_uv, len(times_s))
    for start_s, hz in zip(starts_s, frequencies_hz, strict=True):
        on = (times_s >= start_s) & (times_s < start_s + length_s) & (hz > 0)
        for n, (size, phase) in enumerate(zip(AMPLITUDES_UV, PHASES_DEG, strict=True), 1):
            wave += on * size * np.cos(2 * np.pi * n * hz * (times_s - start_s) + np.radians(phase))
    return times_s, wave


def check_harmonics(average, phase_within=4):
    found = average.channels[0].subspace.harmonics[:3]
    assert [each.amplitude_uv for each in found] == pytest.approx(AMPLITUDES_UV, abs=0.1)
    assert [each.phase_deg for each in found] == pytest.approx(PHASES_DEG, abs=phase_within)
    assert min(each.snr for each in found) > 100


def last_averages(messages):
    return list({average.block: average for average in of(messages, "average")}.values())


@pytest.mark.parametrize("rate_hz", [202.5, 256, 500, 2048])
def test_one_marker_a_block_and_a_frequency_for_each_condition(rate_hz):
    _, wave = blocks([1.0013, 12.0], [7.5, 13], 10, rate_hz, noise_uv=0.5)
    messages = analyse(
        rate_hz, wave, [1.0013, 12.0], ["slow", "fast"], frequency=(7.5, "fast=13"), duration=10
    )
    slow, fast = last_averages(messages)
    assert [(a.condition, a.block, a.k, a.frequency_hz) for a in (slow, fast)] == [
        ("slow", 0, 18, 7.5),
        ("fast", 1, 21, 13),
    ]
    check_harmonics(slow)
    check_harmonics(fast)
    assert [(d.block, d.verdict, d.k) for d in of(messages, "decision")] == [
        (0, "converged", 16),
        (1, "converged", 16),
    ]
    assert slow.channels[0].subspace.rho_steady < slow.channels[0].conventional.rho_steady


@pytest.mark.parametrize("duration", [None, 10])
def test_a_marker_at_every_reversal(duration):
    _, wave = blocks([1.0, 14.0], [8, 8], 10)
    markers_s = np.r_[1 + np.arange(80) / 8, 14 + np.arange(80) / 8]
    markers_s[5:] += np.random.default_rng(0).normal(0, 0.0005, 155)
    messages = analyse(500, wave, np.delete(markers_s, 30), frequency=(8,), duration=duration)
    assert [(a.block, a.k) for a in last_averages(messages)] == [(0, 20), (1, 20)]
    assert reasons(messages) == [None] * 40
    check_harmonics(last_averages(messages)[1], phase_within=6)


def test_the_reversals_keep_the_phase_of_a_display_that_runs_slow():
    true_hz = 7.5 * 59.94 / 60
    _, wave = blocks([1.0], [true_hz], 120)
    average = of(analyse(500, wave, 1 + np.arange(899) / true_hz, frequency=(7.5,)), "average")[-1]
    check_harmonics(average, phase_within=20)


def test_without_a_duration_any_marker_ends_the_block():
    _, wave = blocks([1.0], [8], 5)
    messages = analyse(500, wave, [1.0, 6.0], ["on", "off"], frequency=(8,), event="on")
    assert [(d.k, d.verdict) for d in of(messages, "decision")] == [(10, "converged")]


def test_a_block_without_a_response_says_so_at_its_end():
    _, wave = blocks([1.0, 11.0], [0, 0], 9, noise_uv=6)
    messages = analyse(500, wave, [1.0, 11.0, 13.0], ["r", "r", "end"], frequency=(8,), event="r")
    assert [(d.k, d.verdict) for d in of(messages, "decision")] == [(20, "no_response"), (4, "limit")]


def test_pooled_blocks():
    starts_s = [1.0, 5.03, 9.11]
    messages = analyse(
        500, blocks(starts_s, [8] * 3, 3)[1], starts_s, frequency=(8,), duration=3, pool_blocks=True
    )
    (average,) = last_averages(messages)
    assert (average.k, average.block, len(of(messages, "decision"))) == (18, None, 1)
    assert [trial.block for trial in of(messages, "trial")] == [0] * 6 + [1] * 6 + [2] * 6
    check_harmonics(average)


def test_the_phase_holds_across_lost_samples():
    times_s, wave = blocks([1.0], [8], 12)
    kept = np.delete(np.arange(len(wave)), np.r_[600:633, 3100:3133])
    messages = analyse(500, wave[kept], [1.0], stamps=times_s[kept], frequency=(8,), duration=12)
    assert reasons(messages).count("gap") == 2
    assert len(reasons(messages)) == 24
    check_harmonics(of(messages, "average")[-1])


def test_a_pause_refuses_trials_and_a_label_ends_the_block():
    times_s, wave = blocks([1.0], [8], 10)
    live = Live(frequency=8)
    live.marker(1.0)
    for part, action in zip(
        np.split(np.arange(len(wave)), [1600, 2100, 3600]), ("pause", "resume", "label", "label"), strict=True
    ):
        live.samples(wave[part], times_s[part])
        live.core.feed(Action(action, "next"))
    assert reasons(live.messages) == [None] * 4 + ["paused"] * 3 + [None] * 5


def test_a_trigger_opens_a_block():
    times_s, wave = blocks([1.0], [8], 10)
    samples = np.column_stack([wave, (times_s >= 1) & (times_s < 1.02)])
    messages = analyse(500, samples, [], names=["Oz", "T"], trigger="T", frequency=(8,), duration=10)
    check_harmonics(of(messages, "average")[-1])


def test_a_condition_without_a_frequency_and_a_block_without_a_trial():
    _, wave = blocks([1.0], [8], 3)
    messages = analyse(500, wave, [1.0, 1.2], ["a", "b"], frequency=("a=8",))
    assert reasons(messages) == ["incomplete", "no_frequency"]


def test_harmonics_above_nyquist_outside_the_band_or_on_the_mains():
    with pytest.raises(UserError, match=r"Nyquist frequency of 125 Hz\. Use --harmonics 3"):
        Engine(250, ["Oz"], Settings(frequency=(40,)))
    times_s, wave = blocks([1.0], [0], 20)
    messages = analyse(500, wave + 50 * np.sin(2 * np.pi * 60 * times_s), [1.0], frequency=(15,))
    assert "outside --band 1 40: 45 Hz" in warnings(messages)
    assert "mains frequency: 60 Hz" in warnings(messages)
    channel = of(messages, "average")[-1].channels[0]
    assert (channel.detected, channel.subspace.harmonics[3].snr) == (False, None)
