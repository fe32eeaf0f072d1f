"""Blinks tell which way up the EEG is, and refuse the trials that they hit."""

import mne
import numpy as np
import pytest

import streamer
from tests.support.heads import Head, in_doubt, verdicts
from tests.support.signals import evoked, of, reasons

LIMITS = {"goal": "standing", "latency_limits": (85, 118)}
CUES_S = 2 + 1.3 * np.arange(10)


def cued(names, height_uv=150.0, **traits):
    """The stimuli follow the cues."""
    head = Head(names, 70, **traits)
    head.onsets_s = head.onsets_s[32:]
    return head.blink(CUES_S + head.random.uniform(0.15, 0.45, len(CUES_S)), height_uv)


def turned(head):
    head.values = {name: -wave for name, wave in head.values.items()}
    return head


@pytest.mark.parametrize(
    ("names", "reference"),
    [
        (["Oz", "Fz", "Fp1"], "Fz"),
        (["Oz", "Fp1"], None),
        (["O1", "O2", "Cz", "Fp1"], "Cz"),
        (["Oz", "Fp1"], "Fp1"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("invert", [False, True])
def test_unprompted_blinks_tell_an_amplifier_that_inverts(names, reference, sign, invert):
    head = Head(names, 100, latency_ms=130).blink_often()
    messages = (head if sign > 0 else turned(head)).analyse(reference=reference, invert=invert, **LIMITS)
    if (sign < 0) == invert:
        assert (messages[-1].polarity, messages[-1].findings[0].standing) == ("confirmed", "outside")
    else:
        assert messages[-1].polarity == "reversed" and in_doubt(messages, "reversed")
        assert "--invert" in messages[-1].warnings[0]


@pytest.mark.parametrize(("names", "other"), [(["Fz", "Fp1"], "Fz"), (["Fz"], "Fz"), (["Cz", "Fp1"], "Cz")])
def test_swapped_leads_are_named(names, other):
    messages = cued(["Oz", *names]).swap("Oz", other).analyse(CUES_S, reference=other, **LIMITS)
    assert messages[-1].polarity == "reversed" and in_doubt(messages, "reversed")
    assert f"'Oz' and '{other}' seem to be swapped" in messages[-1].warnings[0]
    assert "converged" not in verdicts(messages)


@pytest.mark.parametrize("mend", [{"channel": "Fz", "reference": "Oz"}, {"reference": "Fz", "invert": True}])
def test_swapped_leads_may_be_made_good_by_the_settings(mend):
    messages = cued(["Oz", "Fz", "Fp1"]).swap("Oz", "Fz").analyse(CUES_S, **mend, **LIMITS)
    assert (messages[-1].polarity, messages[-1].findings[0].standing) == ("confirmed", "within")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lone_channel_is_taken_to_be_against_fz(sign):
    head = cued(["Oz", "Fz"], 120)
    head.values = {"Oz": sign * (head.values["Oz"] - head.values["Fz"])}
    messages = head.analyse(CUES_S)
    assert messages[-1].polarity == ("confirmed" if sign > 0 else "reversed")
    assert list(messages[-1].conditions) == ["r"]


def test_a_frontal_channel_may_have_positive_blinks():
    assert Head(["Fz", "Fp1"], 100).blink_often().analyse(channel="Fz")[-1].polarity == "confirmed"


@pytest.mark.parametrize("seed", range(4))
def test_cues_without_blinks_decide_nothing(seed):
    assert cued(["Oz", "Fz"], 0, seed=seed).analyse(CUES_S, reference="Fz")[-1].polarity is None


def test_an_infants_large_slow_response_is_no_blink():
    head = Head(["Oz"], 60, amplitude_uv=0, interval_s=1.0)
    since_ms = 1000 * (head.times_s % 1)
    head.values["Oz"] = 3 * head.values["Oz"] + 60 * np.exp(-0.5 * ((since_ms - 160) / 40) ** 2)
    messages = head.analyse(reject_uv=300, peak_window=(80, 250))
    assert (messages[-1].polarity, messages[-1].rejected) == (None, 0)


def test_a_decision_is_taken_back_when_blinks_show_the_polarity_reversed():
    head = Head(["Oz", "Fp1"], 120, amplitude_uv=-14).blink(30 + 3 * np.arange(8))
    messages = turned(head).analyse(**LIMITS)
    first, second = of(messages, "decision")
    assert (first.verdict, first.standing) == ("converged", "within")
    assert (second.verdict, second.standing, second.doubts) == ("limit", None, ["reversed"])


def test_a_decision_that_is_taken_back_is_in_no_table():
    head = turned(Head(["Oz", "Fp1"], 120, amplitude_uv=-14).blink(30 + 3 * np.arange(8)))
    volts = 1e-6 * np.array(list(head.values.values()))
    raw = mne.io.RawArray(
        volts, mne.create_info(list(head.values), 1 / head.times_s[1], "eeg"), verbose="error"
    )
    results = streamer.analyze(raw.set_annotations(mne.Annotations(head.onsets_s, 0, "r")))
    assert [each.verdict for each in of(results.messages, "decision")] == ["converged", "limit"]
    assert [row["verdict"] for row in results.decision_table()] == ["limit"]


def test_a_condition_that_is_over_is_put_in_doubt_too():
    head = Head(["Oz", "Fp1"], 120, amplitude_uv=-14).blink(30 + 3 * np.arange(8))
    head.onsets_s = head.onsets_s[:40]
    assert in_doubt(turned(head).analyse(**LIMITS), "reversed")


def test_mended_leads_are_confirmed_by_the_next_cues():
    head, cues_s = Head(["Oz", "Fz"], 110), np.r_[CUES_S, 16 + CUES_S]
    head.onsets_s = head.onsets_s[66:]
    oz, fz = head.blink(cues_s + 0.3, 150).values.values()
    head.values = {"Oz": np.where(head.times_s < 17, fz, oz), "Fz": np.where(head.times_s < 17, oz, fz)}
    messages = head.analyse(cues_s, reference="Fz", **LIMITS)
    assert list(dict.fromkeys(each.polarity for each in of(messages, "status"))) == [
        None,
        "reversed",
        "confirmed",
    ]
    assert (messages[-1].warnings, messages[-1].findings[0].standing) == ([], "within")
    assert all(
        "swapped" in text for each in of(messages, "status") for text in each.warnings if "blinks" in text
    )


@pytest.mark.parametrize("starts_s", [2 + 3 * np.arange(8), 35 + 3 * np.arange(8), []])
def test_confirmed_polarity_lifts_the_doubt_that_came_from_shape(starts_s):
    head = Head(["Oz", "Fp1"], 120, amplitude_uv=-14, latency_ms=105).blink(starts_s)
    head.values["Oz"] += evoked(head.times_s, head.onsets_s, 140, 3)
    head.onsets_s = head.onsets_s[:60]
    assert head.analyse()[-1].findings[0].doubts == ([] if len(starts_s) else ["inverted"])


@pytest.mark.parametrize("names", [["Oz", "Fz"], ["Oz", "Fz", "Fp1"], ["Oz", "Fz", "VEOG"]])
def test_blinks_refuse_their_trials_and_leave_the_noise_as_it_was(names):
    def noise_uv(messages):
        average = of(messages, "average")[-1]
        return average.channels[0].residual_noise_uv * np.sqrt(average.k)

    calm, blinking = (
        head.analyse(reference="Fz") for head in (Head(names, 200), Head(names, 200).blink_often())
    )
    assert calm[-1].rejected == 0
    assert set(reasons(blinking)) == {None, "blink"} and 20 <= blinking[-1].rejected <= 70
    assert noise_uv(blinking) < 1.15 * noise_uv(calm)


@pytest.mark.parametrize("eye", ["Fp1", "VEOG"])
@pytest.mark.parametrize("after_s", [0.05, 0.18])
def test_blinks_that_follow_most_stimuli_do_not_swell_the_response(eye, after_s):
    head = Head(["Oz", "Fz", eye], 120, amplitude_uv=10, interval_s=1.0)
    head.blink(head.onsets_s[head.random.random(120) < 0.75] + after_s)
    p100 = of(head.analyse(reference="Fz"), "average")[-1].channels[0].conventional.p100
    assert (p100.latency_ms, p100.amplitude_uv) == pytest.approx((110, 10), abs=3)


def test_a_loose_forehead_electrode_refuses_no_trial():
    head = Head(["Oz", "Fz", "Fp1"])
    head.values["Fp1"] *= 30
    assert head.analyse(reference="Fz")[-1].rejected == 0


def test_without_a_limit_no_blink_is_refused():
    assert Head(["Oz", "Fp1"]).blink_often().analyse(reject_uv=0)[-1].rejected == 0
