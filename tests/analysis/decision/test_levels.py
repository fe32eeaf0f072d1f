"""Stimuli that have a level: their one shape, the curve, its bounds, and the advice."""

import json

import numpy as np
import pytest

from streamer import Settings, UserError
from tests.support import backgrounds
from tests.support.contrasts import SEVEN, Truth, finding, holds, in_turn, made_up, play
from tests.support.signals import analyse, evoked, of, warnings


def log_error(found, true_level):
    return abs(np.log10(found.value / true_level))


@pytest.mark.parametrize(
    ("seed", "truth"), [(0, Truth(0.15, 2, 15)), (1, Truth(0.05, 3)), (2, Truth(0.3, 1.5, 8))]
)
def test_the_loop_finds_the_half_level_and_decides(seed, truth):
    messages = play(made_up(seed), truth)
    half, threshold = finding(messages), finding(messages, "threshold_level")
    assert log_error(half, truth.half) < 0.1 and holds(half, truth.half) and holds(threshold, truth.threshold)
    assert threshold.value < half.value
    (decision,), status = of(messages, "decision"), of(messages, "status")[-1]
    assert (decision.verdict, decision.p100, decision.doubts) == ("converged", None, [])
    assert np.log10(decision.half_level.high / decision.half_level.low) / 2 <= 0.25
    assert (list(status.conditions), status.changes, status.warnings) == (["grating"], [], [])
    assert [each.measure for each in status.findings] == ["half_level", "threshold_level"]
    advice = [each.next_level for each in of(messages, "average")]
    assert advice[:20] == [1] * 20 and 0.01 <= min(advice) < truth.half


@pytest.mark.parametrize(
    "rig",
    [
        in_turn(SEVEN),
        in_turn([1, 0.1, 1, 0, 1, 0.2]),
        in_turn(np.repeat(SEVEN, 18)),
        in_turn(np.repeat([1, 0.3, 0.1, 0.03], [80, 20, 20, 10])),
        in_turn(10 ** np.random.default_rng(0).uniform(-2, 0, 130)),
    ],
    ids=["fixed", "every second is full", "rising blocks", "a baseline first", "no level twice"],
)
def test_a_rig_that_ignores_the_advice_gets_a_right_curve(rig):
    truth = Truth(0.12, 2.5, 15)
    messages = play(made_up(3), truth, rig, levels=(0.01, 1))
    assert log_error(finding(messages), truth.half) < 0.1 and not finding(messages).doubts
    assert of(messages, "status")[-1].changes == []


def test_late_weak_responses_bend_neither_the_curve_nor_the_sizes():
    truth = Truth(0.15, 2, 20)
    messages = play(made_up(4, amplitude_uv=60), truth, in_turn([1, 0.15, 0.07, 0.3]))
    assert log_error(finding(messages), truth.half) < 0.05 and holds(finding(messages), truth.half)
    for level in (0.07, 0.15, 1):
        sizes = [each.relative_amplitude for each in of(messages, "trial")[40:] if each.level == level]
        assert np.mean(sizes) == pytest.approx(truth.share(level) / truth.share(1), abs=0.08)


@pytest.mark.parametrize(
    ("half", "levels", "ends"),
    [
        (0.6, np.geomspace(0.05, 0.4, 5), {"half_level": "low", "threshold_level": "low"}),
        (0.02, np.geomspace(0.2, 1, 5), {"half_level": "high", "threshold_level": "high"}),
        (0.15, np.geomspace(0.1, 1, 5), {"half_level": "value low high", "threshold_level": "high"}),
    ],
)
def test_an_end_that_is_not_reached_gives_a_bound(half, levels, ends):
    messages, truth = play(made_up(5, amplitude_uv=50), Truth(half), in_turn(levels)), Truth(half)
    for (measure, known), true_level in zip(ends.items(), (truth.half, truth.threshold), strict=True):
        found = finding(messages, measure)
        assert [name for name in ("value", "low", "high") if getattr(found, name)] == known.split()
        assert holds(found, true_level)


def test_a_response_that_falls_again_has_no_half_level():
    class Peaked(Truth):
        def share(self, level):
            return np.exp(-2 * np.log10(level / 0.1) ** 2)

    messages = play(made_up(6, amplitude_uv=40), Peaked(), in_turn(SEVEN))
    assert (finding(messages).value, finding(messages).high) == (None, None)
    assert "do not follow" in of(messages, "average")[-1].level_curve.detail


@pytest.mark.parametrize("seed", range(4))
def test_noise_gives_no_value_and_the_highest_level(seed):
    messages = play(made_up(seed, 70), Truth(largest=0), max_trials=60)
    assert (finding(messages).value, finding(messages).doubts[0]) == (None, "not_detected")
    assert {each.next_level for each in of(messages, "average")} == {1}
    assert of(messages, "decision")[0].verdict in ("no_response", "inconclusive")


def test_weak_levels_do_not_rule_out_the_response_to_a_strong_one():
    messages = play(made_up(7, amplitude_uv=8), Truth(0.5, 4), in_turn([1] + 15 * [0.01]), max_trials=120)
    assert "no_response" not in [each.verdict for each in of(messages, "decision")]


def test_one_level_alone_is_a_plain_condition():
    messages = play(made_up(8, 70), Truth(), in_turn([0.5]))
    assert finding(messages, "latency").value == pytest.approx(110, abs=3) and not finding(messages)


def test_many_electrodes_share_the_curve():
    session = made_up(9, 80, 10, ("Oz", "O1", "O2", "POz"))
    messages = play(session, Truth(), channel="posterior", combine=True)
    assert log_error(finding(messages), 0.15) < 0.12


def series(labels, gains, **settings):
    onsets_s = 0.6 + 0.504 * np.arange(len(labels))
    times_s = np.arange(round(250 * (onsets_s[-1] + 1))) / 250
    wave = backgrounds.pink(np.random.default_rng(0), len(times_s))
    for onset_s, gain in zip(onsets_s, gains, strict=True):
        wave += evoked(times_s, [onset_s], amplitude_uv=30 * gain)
    return analyse(250, wave, onsets_s, labels, **settings)


def test_interleaved_conditions_each_have_their_curve_and_are_not_compared():
    halves, levels = {"coarse": 0.05, "fine": 0.25}, np.tile(SEVEN, 24)
    names = np.tile(list(halves), len(levels) // 2)
    labels = [json.dumps({"kind": name, "c": str(c)}) for name, c in zip(names, levels, strict=True)]
    gains = [Truth(halves[name]).share(level) for name, level in zip(names, levels, strict=True)]
    findings = of(series(labels, gains, condition_key="kind", level_key="c"), "status")[-1].findings
    found = {each.condition: each.value for each in findings if each.measure == "half_level"}
    assert (found, len(findings)) == (pytest.approx(halves, rel=0.25), 4)


@pytest.mark.parametrize(
    ("form", "event", "condition"),
    [("{}", (), "levels"), ("Stimulus/S  {}", "s*", "levels"), ("{}.0", "g=*", "g")],
)
def test_plain_markers_take_their_levels_from_the_option(form, event, condition):
    codes = np.tile(np.arange(7), 10)
    rules = [f"{'S' if 'S' in form else ''}{code + 1}={level}" for code, level in enumerate(SEVEN)]
    labels = [form.format(code + 1) for code in codes]
    messages = series(labels, Truth().share(SEVEN[codes]), level=[*rules, "typo=3"], event=event)
    assert [(each.condition, each.level) for each in of(messages, "trial")] == [
        (condition, c) for c in SEVEN[codes]
    ]
    assert log_error(finding(messages), 0.15) < 0.1
    assert "--level 'typo' matches no marker" in warnings(messages)


@pytest.mark.parametrize("level", [-20, "high", True, [1]])
def test_what_is_no_level_is_told_and_costs_no_trial(level):
    messages = series([json.dumps({"condition": "a", "level": level})] * 3, [1] * 3)
    assert [(each.level, each.accepted) for each in of(messages, "trial")] == [(None, True)] * 3
    assert "is not a number from 0 up" in warnings(messages)


@pytest.mark.parametrize("levels", [[0, 0, 0, 0], [0, 1e-300, 1e300, 1], [5, 5, 5, 5.0000001]])
def test_any_levels_give_messages_that_can_be_sent(levels):
    labels = [json.dumps({"condition": "a", "level": level}) for level in 10 * levels]
    messages = series(labels, [1] * 40, levels=(0.01, 1))
    assert finding(messages).value is None and 0.01 <= of(messages, "average")[-1].next_level <= 1


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"levels": (0, 1)}, "0 < LO < HI"),
        ({"levels": (1, 0.1)}, "0 < LO < HI"),
        ({"levels": (0.1, 1), "frequency": 7.5}, "transient"),
        ({"level": "0.5"}, "PATTERN=X"),
        ({"level": "a=-1"}, "from 0"),
        ({"level": ["a=1", "a=2"]}, "twice"),
    ],
)
def test_wrong_settings_are_refused(settings, said):
    with pytest.raises(UserError, match=said):
        Settings(**settings)
