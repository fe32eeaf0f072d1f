"""A light sensor that no option names."""

import mne
import numpy as np
import pytest
from msgspec.structs import replace

import streamer
from streamer.inputs import Channel, Connected, Lost
from tests.analysis.timing.test_onsets import light
from tests.support.signals import Live, analyse, of, p100_ms, reasons, recording, warnings

TIMES_S, WAVE, ONSETS_S = recording(trials=24)
RANDOM = np.random.default_rng(1)
# The light comes one to three frames after its marker.
MARKERS_S = ONSETS_S - np.resize([1, 3, 2, 2], 24) / 60


def played(other, label="AUX1", kind="", markers_s=MARKERS_S, **given):
    live = Live(names=("Oz", label), **given)
    live.stream = replace(live.stream, channels=(live.stream.channels[0], Channel(label, "uV", kind)))
    live.core.feed(Connected("eeg", live.stream))
    live.play(TIMES_S, np.column_stack([WAVE, other]), markers_s)
    return live


def sources(messages):
    return {trial.onset_source for trial in of(messages, "trial")}


@pytest.mark.parametrize(
    ("label", "kind", "sign", "flash_s"),
    [("Photo sensor", "", 1, None), ("Erg1", "eeg", -1, 0.1), ("AUX_2", "", 1, 0.016), ("7", "misc", 1, 0.2)],
)
def test_it_gives_the_onsets_from_the_first_trial_on(label, kind, sign, flash_s):
    messages = played(sign * light(TIMES_S, ONSETS_S, flash_s), label, kind).finish()
    assert (reasons(messages), sources(messages)) == ([None] * 24, {"photodiode"})
    assert p100_ms(messages) == pytest.approx(110, abs=0.4)
    assert "sensor" in messages[-1].warning_codes and repr(label) in warnings(messages)


def test_it_follows_a_trigger_too_and_few_stimuli_will_do():
    trigger = np.zeros(len(WAVE))
    trigger[np.round(500 * MARKERS_S[:3]).astype(int)] = 1
    samples = np.column_stack([WAVE, trigger, light(TIMES_S, ONSETS_S)])
    messages = analyse(500, samples, [], names=["Oz", "T", "Light"], trigger="T")
    assert p100_ms(messages) == pytest.approx(110, abs=0.5)


@pytest.mark.parametrize("given", [{"photodiode": "none"}, {"delay_ms": 33}])
def test_an_option_turns_it_off(given):
    samples = np.column_stack([WAVE, light(TIMES_S, ONSETS_S)])
    assert sources(analyse(500, samples, MARKERS_S, names=["Oz", "Light"], **given)) == {"marker"}


@pytest.mark.parametrize(
    ("label", "kind"), [("Cz", ""), ("VEOG", "misc"), ("AccX", "misc"), ("AUX", "stim"), ("Button", "misc")]
)
def test_other_kinds_of_channel_are_not_tried(label, kind):
    assert sources(played(light(TIMES_S, ONSETS_S), label, kind).finish()) == {"marker"}


@pytest.mark.parametrize(
    ("other", "most_held"),
    [
        (RANDOM.normal(0, 5, len(WAVE)) + 300 * np.sin(2 * np.pi * 50 * TIMES_S), 0),
        (np.zeros(len(WAVE)), 0),
        (light(TIMES_S, np.arange(0.1, 14, 0.071)), 0),
        (light(TIMES_S, np.arange(0.1, 14, 0.33)), 3),
        (light(TIMES_S, MARKERS_S + RANDOM.normal(0.21, 0.025, 24), 0.1), 6),
        (light(TIMES_S, MARKERS_S, 0.02), 0),
    ],
    ids=["noise", "flat", "fast flicker", "slow flicker", "a button", "a copy of the trigger"],
)
def test_what_is_no_sensor_is_not_taken_and_holds_few_trials_up(other, most_held):
    live, waiting, late = Live(names=("Oz", "AUX")), list(MARKERS_S), 0
    for part in np.split(np.arange(len(WAVE)), range(5, len(WAVE), 5)):
        if waiting and waiting[0] <= TIMES_S[part[-1]]:
            live.marker(waiting.pop(0))
        before = len(live.messages)
        live.samples(np.column_stack([WAVE[part], other[part]]), TIMES_S[part])
        late += sum(TIMES_S[part[-1]] > each.onset + 0.35 for each in of(live.messages[before:], "trial"))
    assert (reasons(live.finish()), sources(live.messages)) == ([None] * 24, {"marker"})
    assert late <= most_held


def test_after_test_markers_the_averages_hold_only_trials_that_the_light_has_timed():
    messages = played(light(TIMES_S, ONSETS_S[3:])).finish()
    assert (of(messages, "average")[-1].k, messages[-1].accepted) == (21, 21)
    assert p100_ms(messages) == pytest.approx(110, abs=0.4)


def test_it_stays_when_the_amplifier_returns():
    sensor = light(TIMES_S, ONSETS_S)
    live = played(sensor, channel="all")
    series = live.messages[-1].series
    live.core.feed(Lost("eeg"))
    live.core.feed(Connected("eeg", live.stream))
    live.play(TIMES_S + 20, np.column_stack([WAVE, sensor]), MARKERS_S + 20)
    assert sources(live.finish()) == {"photodiode"}
    assert live.messages[-1].series == series and len(reasons(live.messages)) == 48


@pytest.mark.parametrize(("end_s", "source"), [(0.6, "photodiode"), (0.336, "marker")])
def test_sweeps_are_timed_by_it_only_if_they_hold_the_later_window(end_s, source):
    info = mne.create_info(["Oz", "Light"], 500, ["eeg", "misc"])
    raw = mne.io.RawArray([1e-6 * WAVE, light(TIMES_S, ONSETS_S, 0.05)], info, verbose="error")
    events = np.column_stack([np.round(500 * MARKERS_S), np.zeros(24), np.ones(24)]).astype(int)
    epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=end_s, baseline=None, verbose="error")
    messages = streamer.analyze(epochs).messages
    assert (reasons(messages), sources(messages)) == ([None] * 24, {source})
