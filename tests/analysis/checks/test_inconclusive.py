"""A response is absent only if the EEG was sound, and rules it out."""

import numpy as np
import pytest

from streamer.inputs import Action
from tests.support import backgrounds
from tests.support.heads import Head, in_doubt, problems, verdicts
from tests.support.signals import Live, analyse, of, reasons, recording


def lead_off(head):
    head.values["Oz"] = head.hum(60, 900) + head.random.normal(0, 4, len(head.times_s))


def shorted(head):
    head.values["Oz"] = head.random.normal(0, 1, len(head.times_s))


def falls_off_halfway(head):
    head.values["Oz"] *= np.where(head.times_s < head.times_s[-1] / 2, 1, 0.1)


def eyes_closed(head):
    head.values["Oz"] += backgrounds.alpha(head.random, len(head.times_s), 15.0)


def restless(head):
    head.values["Oz"] *= 3.5


CAUSES = {lead_off: "silent", shorted: "silent", falls_off_halfway: "silent", eyes_closed: "alpha"}


@pytest.mark.parametrize("settings", [{}, {"smallest_uv": 4}])
def test_sound_eeg_rules_a_response_out(settings):
    (decision,) = of(Head(["Oz"], 100, 0).analyse(max_trials=100, **settings), "decision")
    assert (decision.verdict, decision.doubts, decision.k < 100) == ("no_response", [], bool(settings))
    assert f"{settings.get('smallest_uv', 3)} µV is ruled out" in decision.detail


@pytest.mark.parametrize("fault", CAUSES)
def test_a_fault_that_can_hide_a_response_is_its_cause(fault):
    fault(head := Head(["Oz"], 100, 0))
    messages = head.analyse(max_trials=100)
    (decision,) = of(messages, "decision")
    assert (decision.verdict, decision.doubts, decision.detected) == ("inconclusive", [CAUSES[fault]], False)
    assert in_doubt(messages, CAUSES[fault]) and messages[-1].findings[1].high is None


@pytest.mark.parametrize("fault", [lead_off, eyes_closed])
def test_nor_is_it_ruled_out_early(fault):
    fault(head := Head(["Oz"], 60, 0))
    assert verdicts(head.analyse(max_trials=60, smallest_uv=8)) == ["inconclusive"]


def test_too_much_noise_rules_nothing_out():
    restless(head := Head(["Oz"], 70, 0))
    (decision,) = of(head.analyse(max_trials=60), "decision")
    assert (decision.verdict, decision.doubts) == ("inconclusive", ["noise"])
    assert "µV could be there" in decision.detail


@pytest.mark.parametrize("seed", range(4))
def test_a_child_who_seldom_looks_is_not_called_blind(seed):
    head, looking = Head(["Oz"], 100, 0, seed=seed), Head(["Oz"], 100, 14, seed=seed)
    is_looking = head.times_s % 12 < 3
    head.values["Oz"] = 2 * head.values["Oz"] + is_looking * (looking.values["Oz"] - head.values["Oz"])
    assert "no_response" not in verdicts(head.analyse(max_trials=90))


def test_a_channel_that_is_bridged_to_its_reference():
    head = Head(["Oz", "O1"], 40)
    head.values["O1"] = head.values["Oz"] + head.random.normal(0, 1.5, len(head.times_s))
    messages = head.analyse(reference="O1", max_trials=40)
    assert verdicts(messages) == ["inconclusive"] and in_doubt(messages, "silent")
    assert problems(messages) == {"Oz": ["bridged"], "O1": ["bridged"]}


def test_a_quiet_lead_does_not_void_a_clear_peak():
    _, wave, onsets_s = recording(trials=20, noise_uv=0.1, amplitude_uv=3)
    (decision,) = of(analyse(500, wave, onsets_s, latency_limits=(90, 120)), "decision")
    assert (decision.verdict, decision.standing, decision.doubts) == ("converged", "within", [])


@pytest.mark.parametrize(("fault", "doubts"), [(shorted, ["silent"]), (eyes_closed, ["alpha"]), (None, [])])
def test_a_steady_block_is_judged_likewise(fault, doubts):
    head = Head(["Oz"], 40, 0)
    head.onsets_s = head.onsets_s[:1]
    if fault:
        fault(head)
    (decision,) = of(head.analyse(frequency=15, duration=16), "decision")
    assert (decision.verdict, decision.doubts) == ("inconclusive" if fault else "no_response", doubts)


@pytest.mark.parametrize("settings", [{}, {"frequency": 8, "duration": 20}])
def test_trials_are_refused_while_the_subject_does_not_attend(settings):
    times_s, wave, onsets_s = recording(trials=12, noise_uv=4, interval_s=0.5)
    live, onsets_s = Live(**settings), onsets_s[: 1 if settings else None]
    for begin_s, end_s, attending in ((0, 3.2, False), (3.2, 4.9, True), (4.9, 7.1, True)):
        part, own_s = (
            (times_s >= begin_s) & (times_s < end_s),
            onsets_s[(onsets_s >= begin_s) & (onsets_s < end_s)],
        )
        live.play(times_s[part], wave[part], own_s)
        live.core.feed(Action("attend", attending=attending))
    assert reasons(live.messages)[:11] == [None] * 4 + ["not_attending"] * 4 + [None] * 3
    assert list(dict.fromkeys(each.state for each in of(live.messages, "status")))[-1] == "running"
