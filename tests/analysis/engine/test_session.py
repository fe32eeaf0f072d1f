"""Conditions, decisions, control actions, and streams that come and go."""

import msgspec
import numpy as np
import pytest

from streamer import Settings
from streamer.analysis.engine.core import Core
from streamer.analysis.engine.event_rules import EventRules
from streamer.errors import UserError
from streamer.inputs import Action, ClockOffset, Connected, Lost
from tests.support.signals import (
    MARKERS,
    Live,
    analyse,
    eeg_stream,
    evoked,
    of,
    p100_ms,
    reasons,
    recording,
    warnings,
)


def states(messages):
    found = [status.state for status in of(messages, "status")]
    return [state for i, state in enumerate(found) if found[i - 1 : i] != [state]]


@pytest.mark.parametrize(
    ("rules", "label", "condition"),
    [
        ((), "anything", "anything"),
        (("rev*",), "reversal", "reversal"),
        (("rev*",), "start", None),
        (("eye=[12]",), "2", "eye"),
        (("r=stimulus/s 1",), "Stimulus/S  1", "r"),
        (("size=15",), "size=15", "size=15"),
        (("x=a[1]",), "a[1]", "x"),
        (("upper=A", "lower=a"), "a", "lower"),
    ],
)
def test_event_rules(rules, label, condition):
    assert EventRules(Settings(event=rules)).condition(label) == condition


def test_conditions_are_kept_apart_and_compared():
    times_s, wave, onsets_s = recording(trials=80, noise_uv=3, amplitude_uv=0)
    wave += evoked(times_s, onsets_s[::2], 105) + evoked(times_s, onsets_s[1::2], 125)
    messages = analyse(500, wave, onsets_s, [1, 2] * 40, latency_limits=(90, 115), difference_limit=8)
    assert (p100_ms(messages, "1"), p100_ms(messages, "2")) == pytest.approx((105, 125), abs=1.5)
    assert [(d.condition, d.standing) for d in of(messages, "decision")] == [
        ("1", "within"),
        ("2", "outside"),
    ]
    (difference,) = [each for each in messages[-1].findings if each.measure == "latency_difference"]
    assert (difference.condition, difference.other_condition, difference.standing) == ("2", "1", "outside")
    assert difference.low < 20 < difference.high < difference.low + 6


def test_an_event_that_matches_nothing_shows_the_labels():
    times_s, wave, onsets_s = recording(trials=3)
    live = Live(event="flash")
    live.play(times_s, wave, onsets_s, label="reversal")
    live.core.report()
    assert "--event 'flash' matches no marker. Labels seen: 'reversal'" in warnings(live.messages)
    assert "Labels seen: 'reversal'" in live.core.stimuli.lack()


@pytest.mark.parametrize(
    ("amplitude_uv", "precision_ms", "verdict", "k"),
    [(10, 4, "converged", 16), (10, 0.1, "limit", 30), (0, 4, "no_response", 30)],
)
def test_one_decision_and_the_averaging_goes_on(amplitude_uv, precision_ms, verdict, k):
    _, wave, onsets_s = recording(trials=40, noise_uv=6, amplitude_uv=amplitude_uv)
    messages = analyse(500, wave, onsets_s, precision_ms=precision_ms, max_trials=30)
    (decision,) = of(messages, "decision")
    assert (decision.verdict, decision.k, decision.p100 is None) == (verdict, k, amplitude_uv == 0)
    assert of(messages, "average")[-1].k == 40


def test_a_named_channel_decides():
    _, wave, onsets_s = recording(trials=20, noise_uv=2)
    samples = np.column_stack([np.random.default_rng(5).normal(0, 6, len(wave)), wave])
    settings = {"names": ["Fz", "Oz"], "channel": "all", "max_trials": 20}
    decision = of(analyse(500, samples, onsets_s, **settings), "decision")[0]
    assert (decision.verdict, decision.channel) == ("converged", "Oz")
    decision = of(analyse(500, samples, onsets_s, decide_channel="fz", **settings), "decision")[0]
    assert (decision.verdict, decision.channel) == ("no_response", "Fz")


def test_of_two_clear_peaks_the_first_is_p100():
    times_s, wave, onsets_s = recording(trials=40, noise_uv=4, amplitude_uv=0)
    for at_s in (0.1, 0.15):
        wave += sum(8 * np.exp(-0.5 * ((times_s - t - at_s) / 0.011) ** 2) for t in onsets_s)
    messages = analyse(500, wave, onsets_s, max_trials=40)
    (decision,) = of(messages, "decision")
    assert (decision.verdict, decision.p100.latency_ms) == ("converged", pytest.approx(100, abs=3))


@pytest.mark.parametrize(
    ("latency_ms", "sign", "advice"),
    [(100, -1, "--invert"), (120, -1, "--invert"), (200, 1, "--peak-window"), (90, 1, None), (150, 1, None)],
)
def test_a_trace_upside_down_or_beyond_the_window_does_not_converge(latency_ms, sign, advice):
    _, wave, onsets_s = recording(trials=30, noise_uv=1, latency_ms=latency_ms)
    messages = analyse(500, sign * wave, onsets_s, max_trials=30)
    assert [decision.verdict for decision in of(messages, "decision")] == ["limit" if advice else "converged"]
    assert advice in warnings(messages) if advice else not warnings(messages)


@pytest.mark.parametrize(
    ("sensor", "delay_ms", "warned"), [("Light", 18, True), ("Light", 8, False), ("none", 18, False)]
)
def test_a_display_lag_on_top_of_a_light_sensor_gets_a_warning(sensor, delay_ms, warned):
    live = Live(names=("Oz", "Light"), photodiode=sensor, delay_ms=delay_ms)
    assert ("twice" in warnings(live.messages)) == warned


def test_a_peak_window_in_seconds_is_refused():
    with pytest.raises(UserError, match="is in milliseconds"):
        Live(peak_window=(0.08, 0.18))


def test_pause_label_reset_and_snapshot():
    times_s, wave, onsets_s = recording(trials=50, noise_uv=2)
    live, cuts = Live(), np.searchsorted(times_s, np.r_[0, onsets_s[[3, 6, 30]] + 0.01, np.inf])
    actions = [[Action("pause")], [Action("resume"), Action("label", "left")], [Action("reset")], []]
    for first, end, after in zip(cuts[:-1], cuts[1:], actions, strict=True):
        mine = onsets_s[(onsets_s >= times_s[first]) & (onsets_s <= times_s[end - 1])]
        live.play(times_s[first:end], wave[first:end], mine)
        for action in after:
            live.core.feed(action)
    trials = of(live.messages, "trial")
    assert [t.reason for t in trials] == [None] * 4 + ["paused"] * 3 + [None] * 23 + ["reset"] + [None] * 19
    assert [t.condition for t in trials] == ["r"] * 7 + ["left/r"] * 43
    assert [t.index for t in trials] == list(range(50))
    assert [(d.condition, d.label, d.series) for d in of(live.messages, "decision")] == [
        ("left/r", "left", 0),
        ("left/r", "left", 1),
    ]
    assert states(live.messages) == ["waiting", "running", "paused", "running"]
    snapshot = live.core.status.snapshot()
    assert [(a.condition, a.k) for a in snapshot.averages] == [("left/r", 19)]
    assert (len(snapshot.decisions), snapshot.status.accepted, snapshot.status.series) == (1, 19, 1)


def test_running_means_that_the_next_marker_gives_a_trial():
    times_s, wave, _ = recording()
    live, count = Live(), 0
    while live.core.status.state != "running":
        live.samples(wave[count : count + 1], times_s[count : count + 1])
        count += 1
    live.marker(times_s[count])
    live.samples(wave[count:], times_s[count:])
    assert reasons(live.messages) == [None]


def test_a_lost_amplifier_returns_with_the_averages_kept():
    times_s, wave, onsets_s = recording(trials=10)
    live = Live()
    live.play(times_s[:2900], wave[:2900], onsets_s)
    live.core.feed(Lost("eeg"))
    live.marker(7.0)
    # The amplifier's machine was restarted, and has a new clock.
    live.core.feed(Connected("eeg", live.stream))
    live.core.feed(ClockOffset("eeg", 0.0, 20.0))
    messages = live.play(times_s, wave, onsets_s, marker_stamps=onsets_s + 20)
    assert reasons(messages) == [None] * 9 + ["no_data"] * 2 + [None] * 10
    assert states(messages) == ["waiting", "running", "lost", "running"]
    assert (of(messages, "average")[-1].k, p100_ms(messages)) == (19, pytest.approx(110, abs=0.3))


def test_another_rate_starts_the_averages_afresh():
    live = Live()
    live.play(*recording(trials=5))
    live.core.feed(Connected("eeg", eeg_stream(1000.0)))
    times_s, wave, onsets_s = recording(1000, trials=4)
    messages = live.play(times_s + 10, wave, onsets_s + 10)
    assert [(a.series, a.k) for a in of(messages, "average")][4:] == [(0, 5), (1, 1), (1, 2), (1, 3), (1, 4)]
    assert "at 500 Hz, now 1 channels at 1000 Hz" in warnings(messages)


def test_an_amplifier_that_returns_without_the_channel_stays_lost():
    live = Live(channel="Oz")
    live.play(*recording(trials=2))
    live.core.feed(Connected("eeg", eeg_stream(names=("Fz", "Cz"))))
    live.samples(np.ones((500, 2)), 10 + np.arange(500) / 500)
    assert live.core.status.state == "lost"
    assert "Unknown channel 'Oz'" in warnings(live.messages)
    assert live.core.status.snapshot().averages[0].k == 2


def test_a_profile_goes_beneath_the_options():
    stream = msgspec.structs.replace(
        eeg_stream(256.0, ("TP9", "AF7", "AF8", "TP10", "Right AUX")), name="Muse"
    )
    for given, channel in (({}, "Right AUX"), ({"channel": "TP9"}, "TP9")):
        core = Core(given, lambda _: None)
        core.feed(Connected("markers", MARKERS))
        core.feed(Connected("eeg", stream))
        assert (core.streams.profile.name, core.streams.settings.channel) == ("muse", (channel,))
