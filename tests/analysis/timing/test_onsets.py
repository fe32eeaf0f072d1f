"""Onsets from a trigger channel and from a light sensor."""

import numpy as np
import pytest

from streamer.amplifiers.triggers import TriggerDecoder
from streamer.inputs import ClockOffset, Connected
from tests.support.signals import Live, analyse, eeg_stream, of, p100_ms, reasons, recording, warnings


@pytest.mark.parametrize(
    ("values", "options", "events"),
    [
        ([0] * 5 + [16, 17] + [17] * 20 + [0] * 20, {}, [(5, 17)]),
        ([0] * 5 + [3, 0, 3, 0, 3] + [3] * 20 + [0, 3, 0] + [0] * 20, {}, [(5, 3), (7, 3)]),
        ([-1] * 5 + [7] + [-1] * 20, {}, [(5, 7)]),
        ([-8191999] * 5 + [-8191999 + 4] * 20, {"mask": 0xFE}, [(5, 4)]),
        ([0] * 5 + [1] * 20 + [2] * 20, {}, [(5, 1), (25, 2)]),
        ([255] * 5 + [254] * 9 + [255] * 20, {"idle": 255}, [(5, 254)]),
        ([5] * 5 + [0] * 20 + [5] * 20, {}, [(25, 5)]),
        ([0] * 5 + [256] * 20 + [257] * 20, {"mask": 255}, [(25, 1)]),
        ([0] * 5 + [np.nan] + [0] * 20, {}, []),
    ],
)
@pytest.mark.parametrize("chunk", [1, 6, 100])
def test_trigger_codes(values, options, events, chunk):
    decoder, values = TriggerDecoder(1000, options.get("mask"), options.get("idle")), np.array(values, float)
    assert [
        e for i in range(0, len(values), chunk) for e in decoder.decode(values[i : i + chunk], i)
    ] == events


def test_a_trigger_needs_no_clock():
    times_s, wave, onsets_s = recording(interval_s=0.5, noise_uv=0.05)
    trigger = np.zeros(len(wave))
    trigger[np.round(onsets_s * 500).astype(int)] = 9
    stamps = times_s + np.random.default_rng(0).normal(0, 0.004, len(wave)) - 50 * (times_s > 5.25)
    messages = analyse(
        500, np.column_stack([wave, trigger]), [], names=["Oz", "T"], stamps=stamps, trigger="T"
    )
    trials = of(messages, "trial")
    assert {(trial.condition, trial.onset_source) for trial in trials} == {("9", "trigger")}
    assert len(trials) == 20 <= reasons(messages).count(None) + 2
    assert p100_ms(messages) == pytest.approx(110.3, abs=0.2)


def light(times_s, onsets_s, flash_s=None):
    """Reversals, or flashes, that are half-way at the onset."""
    changes_s = onsets_s if flash_s is None else np.sort(np.r_[onsets_s, onsets_s + flash_s])
    knots_s = (changes_s[:, None] + [-0.002, 0.002]).ravel()
    level = np.interp(times_s, knots_s, (np.arange(len(knots_s)) + 1) // 2 % 2)
    return 5000 + 800 * level + np.random.default_rng(3).normal(0, 3, len(times_s))


@pytest.mark.parametrize("flash_s", [None, 0.1, 0.016])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("lag_ms", [12, 380])
def test_the_light_gives_the_onset_and_the_marker_the_condition(flash_s, sign, lag_ms):
    times_s, wave, onsets_s = recording(noise_uv=0.05, interval_s=0.7137)
    lags_ms = lag_ms + np.random.default_rng(0).uniform(-8, 8, 20)
    samples = np.column_stack([wave, sign * light(times_s, onsets_s, flash_s)])
    messages = analyse(500, samples, onsets_s - lags_ms / 1000, names=["Oz", "PD"], photodiode="PD")
    trials = of(messages, "trial")
    assert {(trial.condition, trial.onset_source, trial.reason) for trial in trials} == {
        ("r", "photodiode", None)
    }
    assert [trial.marker_lag_ms for trial in trials] == pytest.approx(lags_ms, abs=0.3)
    assert p100_ms(messages) == pytest.approx(110, abs=0.3)
    lag = messages[-1].lag
    assert (lag.count, lag.median_ms, lag.jitter_ms) == pytest.approx(
        (20, np.median(lags_ms), lags_ms.std()), abs=0.2
    )


def test_a_marker_without_light_is_refused():
    times_s, wave, onsets_s = recording(trials=10)
    samples = np.column_stack([wave, light(times_s, np.delete(onsets_s, [0, 6]))])
    messages = analyse(500, samples, onsets_s - 0.03, names=["Oz", "PD"], photodiode="PD")
    assert reasons(messages) == ["no_light"] + [None] * 5 + ["no_light"] + [None] * 3


def test_a_drifting_lag_is_reported():
    times_s, wave, onsets_s = recording(trials=40)
    samples = np.column_stack([wave, light(times_s, onsets_s)])
    messages = analyse(
        500, samples, onsets_s - np.linspace(0.05, 0.089, 40), names=["Oz", "PD"], photodiode="PD"
    )
    assert messages[-1].lag.drift_ms == pytest.approx(30, abs=0.5)
    assert "drifts" in warnings(messages)


def test_a_light_sensor_in_a_stream_of_its_own():
    times_s, wave, onsets_s = recording(noise_uv=0.05)
    light_s = np.arange(4 * len(wave)) / 2000
    live, levels = Live(photodiode="PD", photodiode_stream="sensor"), light(light_s, onsets_s)
    live.core.feed(Connected("photodiode", eeg_stream(2000.0, ("PD",))))
    live.core.feed(ClockOffset("photodiode", 0.0, -77.0))
    for first in range(0, len(wave), 50):
        part, own = slice(first, first + 50), slice(4 * first, 4 * first + 200)
        markers_s = onsets_s[(onsets_s - 0.045) // 0.1 == first // 50] - 0.045
        for marker_s in markers_s:
            live.marker(marker_s)
        live.samples(wave[part], times_s[part])
        live.samples(levels[own], light_s[own] + 77, "photodiode")
    assert [trial.marker_lag_ms for trial in of(live.messages, "trial")] == pytest.approx([45] * 20, abs=0.2)
    assert p100_ms(live.messages) == pytest.approx(110, abs=0.3)


def test_without_markers_every_change_of_light_is_a_stimulus():
    times_s, wave, onsets_s = recording(noise_uv=0.05)
    samples = np.column_stack([wave, light(times_s, onsets_s)])
    messages = analyse(500, samples, [], names=["Oz", "PD"], photodiode="PD", markers="none")
    assert [trial.onset for trial in of(messages, "trial", "light")] == pytest.approx(onsets_s, abs=3e-4)
    assert p100_ms(messages) == pytest.approx(110, abs=0.3)
