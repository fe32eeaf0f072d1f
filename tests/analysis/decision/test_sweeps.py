"""Another program's sweeps, whose steps are too short to show anything one by one."""

import json

import numpy as np
import pytest

from streamer import Engine, Settings, UserError
from tests.support import backgrounds
from tests.support.signals import analyse, of, warnings
from tests.support.sweeps import PHASES, sweeps

CPDS = np.geomspace(1, 32, 6)
# A limit of 12 cycles a degree.
SIZES_UV = 10 * np.clip(np.log2(12 / CPDS) / 2, 0, 1)


def limit(messages):
    (found,) = of(messages, "status")[-1].findings
    return found


@pytest.mark.parametrize(("phases", "phase_from"), list(zip(PHASES, ("marker", "clock", None), strict=True)))
def test_the_limit_comes_whatever_the_phase_does(phases, phase_from):
    messages = sweeps(np.random.default_rng(1), None, CPDS, SIZES_UV, phases, 8)
    found, responses = limit(messages), of(messages, "status")[-1].steady_responses
    assert abs(np.log10(found.value / 12)) < 0.15 and found.low < 12 < found.high
    assert [(each.blocks, each.phase_from) for each in responses] == [(8, phase_from)] * 6
    assert [each.detected for each in responses[:3] + responses[5:]] == [True, True, True, False]


def test_steps_need_no_duration():
    assert limit(sweeps(np.random.default_rng(2), None, CPDS, SIZES_UV, count=8, duration=None)).low < 12


@pytest.mark.parametrize("seed", range(3))
def test_noise_gives_no_limit(seed):
    assert limit(sweeps(np.random.default_rng(seed), None, CPDS, 0 * SIZES_UV)).value is None


def test_levels_are_cycles_a_degree_only_if_that_is_said():
    labels = [json.dumps({"condition": "sweep", "level": cpd}) for cpd in CPDS.round(3)]
    said, unsaid = (
        sweeps(np.random.default_rng(3), None, CPDS, SIZES_UV, count=5, labels=labels, **settings)
        for settings in ({"spatial_frequency": "level", "frequency": "sweep=7.5"}, {"spatial_frequency": ()})
    )
    assert abs(np.log10(limit(said).value / 12)) < 0.15
    status = of(unsaid, "status")[-1]
    assert (list(status.conditions)[:2], status.findings) == (["sweep 1", "sweep 2"], [])
    assert "--spatial-frequency level" in warnings(unsaid)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"frequency": 7.5, "duration": 0.3}, "longer than the block"),
        ({"frequency": 4, "duration": 0.6}, "holds only one"),
        ({"frequency": 7.5, "duration": 0.5, "cycles": 2}, "holds only one"),
        ({"frequency": 50, "harmonics": 2}, "Every harmonic of 50 Hz"),
    ],
)
def test_a_setting_that_can_give_no_result_is_refused(settings, said):
    with pytest.raises(UserError, match=said):
        Engine(500, ["Oz"], Settings(**settings))


def test_blocks_that_turn_out_too_short_are_told():
    wave = backgrounds.pink(np.random.default_rng(0), 2500)
    messages = analyse(250, wave, 1 + 0.7 * np.arange(8), ["a", "b"] * 4, frequency=2)
    assert "too few for any result" in warnings(messages)


@pytest.mark.parametrize("seed", range(5))
def test_the_corrected_amplitude_is_below_that_of_its_blocks_own_harmonics(seed):
    """A response that builds up is larger in the test, which weighs a block's start less."""
    random, times_s, onsets_s = np.random.default_rng(seed), np.arange(250 * 25) / 250, 1 + 4.0 * np.arange(6)
    wave = random.normal(0, 3, len(times_s))
    for onset_s in onsets_s:
        wave += (
            np.clip((times_s - onset_s) / 0.6, 0, 1)
            * (times_s < onset_s + 3)
            * 5
            * np.sin(2 * np.pi * 14 * times_s)
        )
    messages = analyse(250, wave, onsets_s, frequency=14, duration=3, harmonics=2)
    blocks = {each.block: each.channels[0].conventional.harmonics for each in of(messages, "average")}
    rms_uv = np.sqrt(np.mean([[term.amplitude_uv**2 for term in each] for each in blocks.values()], axis=0))
    (response,) = of(messages, "status")[-1].steady_responses
    assert [each.amplitude_uv for each in response.harmonics] == pytest.approx(rms_uv, abs=0.001)
    assert np.hypot(*rms_uv) - 0.1 < response.amplitude_uv < np.hypot(*rms_uv)
