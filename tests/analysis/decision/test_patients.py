"""The clinical answer: standing, absence, doubts and the shift between two eyes."""

import numpy as np
import pytest

from streamer import Settings, UserError
from tests.benchmarks.stopping import patients as benchmark
from tests.support import backgrounds, patients
from tests.support.patients import Patient
from tests.support.signals import analyse, evoked, of, p100_ms, recording, warnings

STANDING = {"goal": "standing", "latency_limits": (85, 120), "peak_window": (75, 250), "method": "none"}
STARTS = [("a1", 0), ("a1", 240), ("a2", 100), ("a2", 300), ("b1", 50)]


def session(latency_ms, amplitude_uv, trials, seed=0):
    return backgrounds.session("plain", np.random.default_rng(seed), trials, latency_ms, amplitude_uv)


def shaped(shape, trials=60, seed=0):
    wave, onsets_s = session(110, 0, trials, seed)
    times_s = np.arange(len(wave)) / 250
    return wave + sum(shape(1000 * (times_s - onset_s)) for onset_s in onsets_s), onsets_s


@pytest.mark.parametrize(
    ("latency_ms", "standing", "trials"), [(102, "within", 24), (145, "outside", 40), (210, "outside", 120)]
)
def test_the_standing_comes_before_the_precision(latency_ms, standing, trials):
    """The later a peak, the more room there is for an earlier one that the trials must rule out."""
    runs = (
        analyse(250, *session(latency_ms, 12, trials, seed), **STANDING, precision_ms=0.6)
        for seed in range(5)
    )
    decisions = [decision for messages in runs for decision in of(messages, "decision")]
    assert len(decisions) >= 3
    for decision in decisions:
        assert (decision.verdict, decision.standing, decision.doubts) == ("converged", standing, [])
        assert standing in decision.detail


def test_an_eye_at_the_limit_is_left_borderline():
    decisions = [
        of(analyse(250, *session(120, 12, 50, seed), **STANDING, max_trials=50), "decision")[0]
        for seed in range(10)
    ]
    assert sum((each.verdict, each.standing) == ("limit", "borderline") for each in decisions) >= 8


def test_a_condition_has_its_own_limits():
    wave, onsets_s = session(135, 20, 60)
    limits = {"latency_limits": None, "condition_limits": ["large=85:120", "small=100:150"]}
    messages = analyse(250, wave, onsets_s, ["large", "small", "other"] * 20, **STANDING | limits)
    found = {each.condition: (each.verdict, each.standing) for each in of(messages, "decision")}
    assert found == {
        "large": ("converged", "outside"),
        "small": ("converged", "within"),
        "other": ("converged", None),
    }


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "needs --latency-limits"),
        ({"latency_limits": (85, 120), "combine": True, "decide_channel": "combined"}, "combine"),
        ({"condition_limits": "a=3"}, "NAME=LO:HI"),
    ],
)
def test_a_standing_needs_limits_that_apply(given, words):
    with pytest.raises(UserError, match=words):
        Settings(goal="standing", **given)


@pytest.mark.parametrize(("late_ms", "standing"), [(0, "within"), (80, "outside")])
def test_made_up_patients_get_their_standing_soon_and_never_a_wrong_one(recordings, late_ms, standing):
    decisions = [benchmark.standing_run(*start, Patient(late_ms)) for start in benchmark.starts(35)]
    assert {each.standing for each in decisions if not each.doubts} == {standing}
    assert np.median([each.k for each in decisions]) <= (36 if late_ms else 24)


def test_no_response_is_called_early_and_only_where_there_is_none():
    def first(wave, onsets_s):
        return of(analyse(250, wave, onsets_s, smallest_uv=5, max_trials=110, method="none"), "decision")[0]

    absent = first(*session(110, 0, 110))
    assert (absent.verdict, absent.p100) == ("no_response", None)
    assert absent.k < 80 and "5 µV is ruled out" in absent.detail
    assert all(first(*session(90 + 20 * seed, 7, 110, seed)).detected for seed in range(4))
    troughs = first(*shaped(benchmark.troughs, 110))
    assert (troughs.verdict, troughs.doubts, troughs.p100) == ("limit", ["no_peak"], None)


def test_late_troughs_are_detected_soon():
    assert of(analyse(250, *shaped(benchmark.other_shape, 40)), "average")[-1].channels[0].detected


@pytest.mark.parametrize("noise_uv", [0.01, 8])
@pytest.mark.parametrize("latency_ms", [195, 230, 280])
def test_a_response_beyond_the_window_leaves_no_p100_anywhere(latency_ms, noise_uv):
    _, wave, onsets_s = recording(trials=40, noise_uv=noise_uv, latency_ms=latency_ms)
    messages = analyse(500, wave, onsets_s, max_trials=40, latency_limits=(85, 120))
    (decision,) = of(messages, "decision")
    assert (decision.verdict, decision.doubts, decision.p100, decision.standing) == (
        "limit",
        ["late_peak"],
        None,
        None,
    )
    assert f"near {latency_ms} ms" in decision.detail
    channel = of(messages, "average")[-1].channels[0]
    assert (
        channel.conventional.p100
        is channel.subspace.p100
        is of(messages, "trial")[-1].channels[0].p100
        is None
    )


@pytest.mark.parametrize("seed", range(4))
def test_reversed_polarity_never_has_a_standing(seed):
    messages = analyse(250, *session(105, -14, 60, seed), **STANDING, max_trials=60)
    (decision,) = of(messages, "decision")
    assert (decision.verdict, decision.doubts, decision.standing) == ("limit", ["inverted"], None)
    assert "--invert" in decision.detail


def test_noise_seldom_shows_a_p100():
    averages = of(analyse(250, *session(110, 0, 100), method="none"), "average")[2:]
    assert np.mean([each.channels[0].conventional.p100 is not None for each in averages]) < 0.03


@pytest.mark.parametrize(("interval_s", "verdict"), [(0.15, "limit"), (0.25, "converged")])
def test_responses_that_overlap_do_not_converge(interval_s, verdict):
    _, wave, onsets_s = recording(trials=30, interval_s=interval_s)
    messages = analyse(500, wave, onsets_s, max_trials=30, latency_limits=(85, 120))
    (decision,) = of(messages, "decision")
    assert (decision.verdict, decision.standing is None) == (verdict, verdict == "limit")
    assert ("overlap" in warnings(messages)) == ("overlap" in decision.detail) == (verdict == "limit")


def two_eyes(second, seed=0):
    wave, onsets_s = session(110, 0, 80, seed)
    times_s = np.arange(len(wave)) / 250
    wave = wave + evoked(times_s, onsets_s[:40], 105, 14) + second(times_s, onsets_s[40:])
    messages = analyse(250, wave, onsets_s, ["left"] * 40 + ["right"] * 40, method="none", difference_limit=8)
    return [each for each in messages[-1].findings if each.measure in ("latency_difference", "shift")]


def test_the_whole_wave_gives_the_shift_between_the_eyes():
    found = [two_eyes(lambda *when: evoked(*when, 122.5, 10), seed) for seed in range(10)]
    assert np.sqrt(np.mean([(shift.value - 17.5) ** 2 for _, shift in found])) < 2.5
    assert sum(shift.low < 17.5 < shift.high for _, shift in found) >= 9
    assert {difference.standing for difference, _ in found} == {"outside"}


def test_waves_of_another_shape_have_no_shift():
    _, shift = two_eyes(lambda *when: evoked(*when, 100, 40) + evoked(*when, 150, 38))
    assert (shift.value, shift.interval, shift.doubts) == (None, None, ["other_shape"])


@pytest.mark.parametrize("method", ["adaptive", "kltm", "eigenfilter"])
@pytest.mark.parametrize("pre_ms", [0, 20])
def test_it_works_with_little_or_no_time_before_the_onset(pre_ms, method):
    _, wave, onsets_s = recording(trials=30, noise_uv=2)
    messages = analyse(500, wave, onsets_s, pre_ms=pre_ms, method=method)
    assert (of(messages, "decision")[0].verdict, p100_ms(messages)) == (
        "converged",
        pytest.approx(110, abs=1),
    )
    assert of(messages, "trial")[-1].method == {"kltm": "none"}.get(method, method)


@pytest.mark.parametrize(("name", "first"), STARTS)
def test_single_trials_keep_to_the_average_of_those_before_them(recordings, name, first):
    messages = analyse(250, *patients.session(name, Patient(), first, 150))
    trials = [each.channels[0] for each in of(messages, "trial") if each.accepted][1:]
    gaps_ms = [
        trial.p100.latency_ms - average.channels[0].conventional.p100.latency_ms
        for trial, average in zip(trials, of(messages, "average"), strict=False)
        if trial.p100 and trial.method == "adaptive"
    ]
    assert len(gaps_ms) > 50 and abs(np.mean(gaps_ms)) < 1.5
