"""A trial's marker, JSON markers, and markers that come once."""

import json

import numpy as np
import pytest

from streamer import capacity
from streamer.client.live_state import LiveState
from tests.support.signals import analyse, of, reasons, recording, warnings


def run(labels, **settings):
    _, samples, onsets_s = recording(250.0, len(labels))
    return analyse(250, samples, onsets_s, labels, **settings)


def counts(messages):
    return {name: each.accepted for name, each in of(messages, "status")[-1].conditions.items()}


def as_json(condition, trial, key="condition", **others):
    return json.dumps({key: condition, "trial": trial, "time": trial / 3, **others})


def test_accepted_and_refused_trials_carry_their_markers():
    labels = ["S 1", "S 2", "S 1!dropped", 7, "S 1"]
    messages = run(labels, event=["r=S*", "r=7"])
    trials = sorted(of(messages, "trial"), key=lambda trial: trial.onset)
    assert [trial.marker for trial in trials] == [str(label) for label in labels]
    assert [trial.reason for trial in trials] == [None, None, "dropped_frame", None, None]


def test_a_trigger_code_is_the_marker():
    times_s, samples, onsets_s = recording(250.0, 4)
    codes = np.zeros(len(times_s))
    codes[np.searchsorted(times_s, onsets_s)] = 3, 5, 3, 5
    both = np.column_stack([samples, codes])
    messages = analyse(250, both, [], [], ("Oz", "Trigger"), trigger="Trigger", event="r=*")
    assert [trial.marker for trial in of(messages, "trial")] == ["3", "5", "3", "5"]


def test_each_trial_of_a_block_has_the_marker_that_opened_it():
    samples = np.random.default_rng(0).normal(size=250 * 8)
    labels = ["expStart", as_json("a", 0), as_json("b", 1)]
    messages = analyse(250, samples, [0.9, 1.1, 4.0], labels, frequency=8, duration=0.5)
    assert [trial.marker for trial in of(messages, "trial")] == labels
    assert counts(messages) == {"a": 1, "b": 1}


@pytest.mark.parametrize(
    ("value", "name"),
    [("grating", "grating"), (3, "3"), (3.0, "3"), (0, "0"), (0.25, "0.25"), (True, "true"), ("é", "é")],
)
def test_a_json_marker_belongs_to_the_condition_that_it_names(value, name):
    labels = [as_json(value, n, rt=float("nan")) for n in range(5)]
    messages = run(labels)
    assert counts(messages) == {name: 5} and not warnings(messages)
    assert [trial.marker for trial in of(messages, "trial")] == labels


def test_json_without_the_key_is_a_plain_marker_and_is_never_pooled():
    labels = [as_json("ab"[n % 2], n, "stim") for n in range(20)]
    assert counts(run(labels, condition_key="stim")) == {"a": 10, "b": 10}
    messages = run(labels)
    assert counts(messages) == {} and "--condition-key" in warnings(messages)
    odd = ['{"stim": "a"}', '{"condition": null}', "{no json", '{"a":' + "[" * 1000]
    assert counts(run(odd * 2)) == dict.fromkeys(odd, 2)


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ("LEFT", {"left": 4}),
        ("both=*t", {"both": 8}),
        ('*"phase":"on"*', {"left": 2, "right": 2}),
        ('off=*"phase": "off"*', {"off": 4}),
        (["l=*left*", "r=*right*"], {"l": 4, "r": 4}),
    ],
)
def test_patterns_choose_by_the_condition_and_then_by_other_fields(event, expected):
    labels = [
        as_json(("left", "right")[n % 2], n, phase="on" if n < 4 else "off", key="condition", answer="left")
        for n in range(8)
    ]
    assert counts(run(labels, event=event)) == expected


def test_markers_that_come_once_have_trials_and_no_results():
    messages = run(["expStart", *"ab" * 20, "expEnd"])
    status = of(messages, "status")[-1]
    assert counts(messages) == {"a": 20, "b": 20} and status.accepted == 42
    assert {name for each in status.findings for name in (each.condition, each.other_condition)} == {
        "a",
        "b",
        None,
    }
    assert [trial.marker for trial in of(messages, "trial")][::41] == ["expStart", "expEnd"]


def test_a_single_stimulus_and_a_named_one_are_shown():
    assert counts(run(["r"])) == {"r": 1}
    assert counts(run([*"aaab", "end"], event=["a", "b", "e*"])) == {"a": 3, "b": 1}


def test_live_views_follow_a_condition_from_its_second_trial():
    live, seen = LiveState(), []
    for message in run(["expStart", *"aaa", "pause", *"bb"]):
        live.add(message, 0.0)
        if message.type == "trial":
            seen.append((" ".join(live.series.conditions), live.active))
    first, later = [("expStart", "expStart"), ("expStart a", "a")], [("a", "a")] * 4
    assert seen == [*first, *later, ("a b", "b")]
    assert [(each.number, each.counts.accepted) for each in live.series.conditions.values()] == [
        (0, 3),
        (1, 2),
    ]


def test_markers_that_come_once_leave_room_for_conditions():
    messages = run([*(f"note {n}" for n in range(capacity.MAX_CONDITIONS + 20)), *"rrr"], method="none")
    assert set(reasons(messages)) == {None} and counts(messages) == {"r": 3}


def test_their_own_room_is_bounded_and_a_condition_still_gets_in(monkeypatch):
    monkeypatch.setattr(capacity, "MAX_CONDITIONS", 4)
    monkeypatch.setattr(capacity, "MAX_ONCE_TIMES_CHANNELS", 4)
    messages = run([*"aa", *"123456", *"bbba"])
    assert [trial.marker for trial in of(messages, "trial") if trial.reason == "limit"] == [*"56b"]
    assert counts(messages) == {"a": 3, "b": 2}
