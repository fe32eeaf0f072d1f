"""Steady-state responses of four people, and real curves of amplitude against spatial frequency."""

import numpy as np
import pytest

from tests.benchmarks.steady import detection, eeg, limits

pytestmark = pytest.mark.usefixtures("recordings")


def detected(p_values_of, *arguments, **given):
    return sum(np.sum(p_values_of(person, 5, *arguments, **given) <= 0.01) for person in eeg.PEOPLE)


def test_combined_channels_find_most_blocks_and_few_at_rest():
    settings = detection.WAYS["`--combine`"]
    assert detected(detection.flicker_p_values, settings) >= 62
    assert detected(detection.flicker_p_values, settings, at_rest=True) <= 3


def test_oz_alone_finds_more_than_the_textbook_test():
    assert detected(detection.flicker_p_values, detection.WAYS["Oz"]) > detected(detection.textbook_p_values)


def test_real_curves_give_limits_within_their_bounds():
    within = 0
    for _, cpds, amplitudes_uv in limits.curves():
        low_cpd, high_cpd = limits.bounds_cpd(cpds, amplitudes_uv)
        within += low_cpd < limits.curve_run(cpds, amplitudes_uv, 0) <= high_cpd
    assert within >= 7
