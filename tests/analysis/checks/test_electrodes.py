"""Every electrode is watched, analysed or not, and the one at fault is named."""

import numpy as np
import pytest

from tests.support.heads import Head, problems, verdicts
from tests.support.signals import warnings

CAP = ["Oz", "Fz", "Fp1", *(f"E{n}" for n in range(17))]
FAULTS = {
    "flat": lambda head: 0 * head.times_s,
    "railed": lambda head: 0 * head.times_s + 187_500,
    "no_data": lambda head: np.nan * head.times_s,
    "mains": lambda head: head.values["E12"] + head.hum(60, 400),
    "noisy": lambda head: head.values["E12"] * 12,
    "quiet": lambda head: head.random.normal(0, 0.7, len(head.times_s)),
}


@pytest.mark.parametrize("reference", [None, "Fz"])
@pytest.mark.parametrize("code", FAULTS)
def test_a_fault_of_an_electrode_that_is_not_analysed_is_named_and_voids_nothing(code, reference):
    head = Head(CAP, 30)
    head.values["E12"] = FAULTS[code](head)
    messages = head.analyse(reference=reference, precision_ms=8)
    assert [each.name for each in messages[-1].quality] == CAP
    assert problems(messages) == {"E12": [code]}
    assert messages[-1].warning_codes == ["electrodes"] and "'E12'" in messages[-1].warnings[0]
    assert verdicts(messages) == ["converged"]


def test_a_sound_head_that_blinks_has_no_problem():
    messages = Head(CAP, 100).blink_often(40).analyse(reference="Fz")
    assert not any(each.problems for status in messages if status.type == "status" for each in status.quality)
    assert warnings(messages) == ""


@pytest.mark.parametrize("names", [["Oz", "Fz"], ["Oz", "O1", "O2", "Pz", "Cz", "Fp1", "Fz"]])
def test_mains_on_the_reference_is_the_references_fault(names):
    head = Head(names, 20)
    head.values["Fz"] += head.hum(50, 300)
    assert problems(head.analyse(reference="Fz", channel="all")) == {"Fz": ["mains"]}


@pytest.mark.parametrize("reference", [None, "Fz"])
def test_mains_that_all_share_is_the_amplifiers_reference_unless_it_is_subtracted(reference):
    head = Head(CAP[:5], 20)
    head.values = {name: wave + head.hum(50, 300) for name, wave in head.values.items()}
    messages = head.analyse(reference=reference)
    assert problems(messages) == {}
    assert ("Strong mains: the amplifier's reference" in warnings(messages)) == (reference is None)


def test_two_electrodes_with_one_signal_are_bridged():
    head = Head(CAP, 20)
    head.values["E3"] = head.values["E9"] + head.random.normal(0, 0.3, len(head.times_s))
    assert problems(head.analyse()) == {"E3": ["bridged"], "E9": ["bridged"]}


def test_a_fault_that_has_passed_stays_in_the_last_status():
    head = Head(CAP, 120)
    head.values["E5"] += head.hum(50, 500) * (head.times_s > 8) * (head.times_s < 28)
    messages = head.analyse()
    assert problems(messages) == {}
    assert "Strong mains: 'E5'. Reattach" in warnings(messages)
    assert messages[-1].warnings == ["Earlier in the session, and no longer. Strong mains: 'E5'."]
