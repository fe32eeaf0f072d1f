import numpy as np
import pytest

from streamer.analysis.decision.spatial_limit import Point, spatial_limit
from tests.support.signals import analyse, of

CPDS = (1, 2, 4, 8, 16, 32)


def limit_of(amplitudes_uv, noise_uv=0.3, cpds=CPDS):
    points = [
        Point(
            cpd,
            0.5 * np.exp(-min((uv / noise_uv) ** 2, 99)),
            np.hypot(uv, noise_uv),
            noise_uv,
            0.7 * noise_uv,
        )
        for cpd, uv in zip(cpds, amplitudes_uv, strict=False)
    ]
    return spatial_limit("left", points, 0.01)


@pytest.mark.parametrize(
    "amplitudes_uv",
    [(9, 9, 9, 6, 2, 0), (9, 9, 1, 6, 2, 0), (4, 8, 9, 6, 2, 0), (9, 0.5, 9, 6, 2, 0)],
    ids=["level", "notch", "rise", "early notch"],
)
def test_the_limit_is_where_the_fall_reaches_zero(amplitudes_uv):
    found = limit_of(amplitudes_uv)
    assert found.cpd == pytest.approx(16 * 2**0.5, rel=0.1)
    assert found.interval_cpd[0] < 16 * 2**0.5 < found.interval_cpd[1]
    assert found.fit[0] == (1, pytest.approx(9, rel=0.1))
    assert found.fit[-1] == (found.cpd, 0)


def test_a_small_tail_does_not_carry_the_limit_away():
    found = limit_of((20, 20, 8, 3.5, 2.5, 1.5))
    assert 4 < found.cpd < 12
    assert "trails on to 32" in found.detail


def test_the_unit_of_neither_axis_matters():
    one, other = limit_of((9, 9, 9, 6, 2, 0)), limit_of((90, 90, 90, 60, 20, 0), 3, [n / 10 for n in CPDS])
    assert other.cpd == pytest.approx(one.cpd / 10, rel=0.01)


@pytest.mark.parametrize(
    ("amplitudes_uv", "words", "at_least_cpd"),
    [
        ((0,) * 6, "may lie below 1 ", None),
        ((9,) * 6, "does not clearly fall", 32),
        ((2, 3, 5, 7, 8, 9), "does not clearly fall", 32),
        ((9, 2), "needs 3 spatial frequencies", 2),
    ],
)
def test_without_a_limit_it_says_why_and_gives_the_bound(amplitudes_uv, words, at_least_cpd):
    found = limit_of(amplitudes_uv)
    assert (found.cpd, found.interval_cpd, found.fit, found.at_least_cpd) == (None, None, [], at_least_cpd)
    assert words in found.detail


def test_a_condition_without_a_spatial_frequency_is_named():
    wave = np.random.default_rng(0).normal(0, 5, 1500)
    messages = analyse(250, wave, [0.5], ["coarse"], frequency=7.5, duration=4, spatial_frequency="corse=2")
    (warning,) = of(messages, "status")[-1].warnings
    assert "--spatial-frequency" in warning and "'coarse'" in warning
