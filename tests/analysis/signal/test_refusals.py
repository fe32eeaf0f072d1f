"""Trials that cannot be trusted, and input beyond the limits."""

import json

import numpy as np
import pytest

from streamer import Engine, UserError, capacity
from streamer.messages import encode
from tests.support.signals import Live, analyse, of, p100_ms, reasons, recording, warnings

FAULTS = {
    "large": lambda wave: wave + 400 * np.hanning(len(wave)),
    "flat": lambda wave: 0 * wave + 0.1,
    "railed": lambda wave: np.minimum(wave + 1e5 * np.hanning(len(wave)), 50_000),
    "non_finite": lambda wave: np.r_[wave[:-1], np.nan],
}


@pytest.mark.parametrize("reason", FAULTS)
def test_a_fault_costs_one_trial_and_is_named(reason):
    _, wave, onsets_s = recording(trials=8, interval_s=1)
    wave[2000:2100] = FAULTS[reason](wave[2000:2100])
    messages = analyse(500, wave, onsets_s)
    assert reasons(messages) == [None] * 3 + [reason] + [None] * 4
    assert "Oz" in of(messages, "trial")[3].detail
    assert of(messages, "average")[-1].k == 7
    assert of(messages, "status")[-1].conditions["r"].reasons == {reason: 1}
    assert p100_ms(messages) == pytest.approx(110, abs=0.5)


@pytest.mark.parametrize("method", ["adaptive", "ssm", "eigenfilter"])
@pytest.mark.parametrize("scale", [0, 1e-12, 1e12, 1e25, 1e200, np.inf])
def test_any_size_gives_strict_json(scale, method):
    _, wave, onsets_s = recording(trials=20)
    messages = analyse(500, scale * wave, onsets_s, reject_uv=0, method=method)
    assert len(of(messages, "trial")) == 20
    for message in messages:
        json.loads(encode(message), parse_constant=pytest.fail)
    for trial in of(messages, "trial"):
        assert all(np.isfinite(channel.raw + channel.estimate).all() for channel in trial.channels)


def test_a_window_that_the_data_does_not_cover():
    _, wave, _ = recording(trials=4)
    assert reasons(analyse(500, wave, [0.1, 2.0, 3.9, 9.0])) == ["no_data", None, "incomplete", "incomplete"]


def test_a_marker_that_comes_twice_counts_once():
    _, wave, onsets_s = recording(trials=3)
    assert reasons(analyse(500, wave, np.repeat(onsets_s, 2))) == [None] * 3


def test_a_zero_reference_and_a_spare_flat_channel_are_let_pass():
    _, wave, onsets_s = recording(trials=5)
    samples = np.column_stack([wave, 0 * wave, 0 * wave])
    for settings in ({"reference": "Cz"}, {"channel": "all"}, {"channel": ("Oz", "Cz")}):
        messages = analyse(500, samples, onsets_s, names=["Oz", "Cz", "T7"], **settings)
        assert reasons(messages) == [None] * 5
        assert "counted as zero: 'Cz'" in warnings(messages)
    named = analyse(500, samples, onsets_s, names=["Oz", "Cz", "T7"], channel=("T7", "Oz"))
    assert reasons(named) == ["flat"] * 5


def test_a_small_signal_in_coarse_steps_is_at_no_rail():
    times_s, wave, onsets_s = recording(trials=5, noise_uv=0.2, amplitude_uv=0)
    coarse = 0.5 * np.round(2 * (wave + 3 * np.sin(2 * np.pi * 6 * times_s)).clip(-3, 3))
    assert reasons(analyse(500, coarse, onsets_s)) == [None] * 5


@pytest.mark.parametrize(("scale", "words"), [(1e-6, "too small"), (1e-3, "too small"), (1e3, "too large")])
def test_an_implausible_unit_names_the_option(scale, words):
    _, wave, onsets_s = recording(trials=5, noise_uv=5)
    text = warnings(analyse(500, scale * wave, onsets_s))
    assert words in text
    assert "--unit" in text
    assert warnings(analyse(500, wave, onsets_s)) == ""


def test_a_missing_unit_names_the_option():
    assert "gives no unit, so µV is assumed. If that is wrong, give --unit" in warnings(
        Live(unit="").messages
    )
    assert warnings(Live(unit="V").messages) == ""


def test_quality_is_measured():
    times_s = np.arange(1000) / 500
    eeg = 7 * np.sqrt(2) * np.sin(2 * np.pi * 11 * times_s) + 20 * np.sin(2 * np.pi * 60 * times_s)
    live = Live(names=["Oz", "O1", "O2"], channel="all")
    live.samples(np.column_stack([eeg, 0 * eeg, 0 * eeg + 187_500]), times_s)
    live.core.report()
    good, flat, railed = live.messages[-1].quality
    assert (good.noise_uv, good.mains_uv) == pytest.approx((7, 20), rel=0.02)
    assert [(each.flat, each.railed) for each in (good, flat, railed)] == [(0, 0), (1, 0), (1, 1)]


def test_too_many_conditions():
    engine = Engine(500, ["Oz"])
    twice = range(2 * (capacity.MAX_CONDITIONS + 3))
    messages = [m for n in twice for m in engine.push_marker(n // 2, 1.0 + n)]
    assert reasons(messages) == ["limit"] * 6
    assert "--event" in warnings(messages)
    assert len(of(engine.finish(), "status")[-1].conditions) == capacity.MAX_CONDITIONS


def test_too_many_markers_a_second():
    engine = Engine(500, ["Oz"])
    messages = [m for n in range(400) for m in engine.push_marker("r", 1 + n / 300)]
    assert reasons(messages) == ["limit"] * (400 - capacity.MAX_MARKERS_PER_S)


def test_too_many_pending_trials():
    engine = Engine(500, ["Oz"])
    messages = [m for n in range(capacity.MAX_PENDING_TRIALS + 2) for m in engine.push_marker("r", 1.0 + n)]
    assert reasons(messages) == ["limit"] * 2


def test_a_marker_that_is_too_long_or_has_no_time():
    engine = Engine(500, ["Oz"])
    long, timeless = of(engine.push_marker("x" * 10**6, 1.0) + engine.push_marker("r", np.nan), "trial")
    assert (long.reason, timeless.reason, timeless.onset) == ("limit", "clock", None)
    assert len(long.condition) < 100


def test_nothing_follows_the_end():
    engine = Engine(500, ["Oz"])
    assert engine.finish()[-1].state == "stopped"
    assert engine.finish() == []
    with pytest.raises(UserError, match="finished"):
        engine.push_marker("r", 1.0)
