"""Looks at a block, blocks of a condition, and the limit, through the engine."""

import msgspec
import numpy as np
import pytest

from streamer import Engine, Settings
from streamer.inputs import Action
from streamer.messages import encode
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits
from tests.support.signals import Live, analyse, of

PATTERNS = {f"p{cpd}": cpd for cpd in (1, 2, 4, 8, 16, 32)}


def weak(seconds, size_uv, hz=17.0, seed=0):
    times_s = np.arange(round(250 * seconds)) / 250
    return size_uv * np.sin(2 * np.pi * hz * times_s) + np.random.default_rng(seed).normal(0, 5, len(times_s))


def test_a_known_end_is_looked_at_with_the_last_average():
    messages = analyse(250, weak(7, 0.5), [1.0], frequency=17, duration=5, harmonics=1)
    averages, (decision,) = of(messages, "average"), of(messages, "decision")
    assert [(a.k, a.channels[0].detected) for a in averages] == [(k, k == 10) for k in range(1, 11)]
    assert (decision.verdict, decision.p_value) == ("converged", averages[-1].channels[0].p_value)
    assert "detected in 10 trials" in decision.detail


def test_an_unannounced_end_repeats_the_average_that_it_changes():
    messages = analyse(250, weak(7, 0.5), [1.0, 6.0], ["on", "off"], frequency=17, harmonics=1, event="on")
    assert [(a.k, a.channels[0].detected) for a in of(messages, "average")[-2:]] == [(10, False), (10, True)]
    assert of(messages, "decision")[0].verdict == "converged"


def test_a_long_block_is_folded_and_still_gains_from_its_length():
    messages = analyse(250, weak(62, 0.3), [1.0], frequency=17, duration=60, harmonics=1)
    p_values = [average.channels[0].p_value for average in of(messages, "average")]
    assert p_values == sorted(p_values, reverse=True)
    assert p_values[25] > 0.01 > p_values[-1]
    (found,) = of(messages, "status")[-1].steady_responses
    assert found.noise_uv == pytest.approx(2 * 5 / (250 * 60) ** 0.5, rel=0.2)
    assert found.interval_uv[0] < 0.3 < found.interval_uv[1]


@pytest.mark.parametrize("hz", [12, 24, 26, 45, 47])
def test_mains_that_drifts_beside_a_harmonic_is_no_response(hz):
    hum = 300 * np.sin(2 * np.pi * 50.03 * np.arange(250 * 32) / 250)
    given = {"frequency": hz, "duration": 10, "harmonics": 52 // hz}
    for size_uv, detected in ((0, False), (3, True)):
        messages = analyse(250, weak(32, size_uv, hz) + hum, [1.0, 11.0, 21.0], **given)
        assert [decision.detected for decision in of(messages, "decision")] == [detected] * 3


@pytest.mark.parametrize("pool_blocks", [False, True])
def test_blocks_add_their_evidence_whatever_their_phases(pool_blocks):
    onsets_s = 1 + (3 + 0.5 / 17) * np.arange(20)
    given = {"frequency": 17, "duration": 3, "harmonics": 1, "pool_blocks": pool_blocks}
    messages = analyse(250, weak(63, 0.6), onsets_s, **given)
    (found,) = of(messages, "status")[-1].steady_responses
    assert (found.blocks, found.k, found.detected) == (20, 120, True)
    assert found.detected_blocks < 8
    assert found.interval_uv[0] < 0.6 < found.interval_uv[1] < 0.9


def sweep(**traits):
    subject, onsets_s = Subject(Traits(rate=250, channels=3, **traits)), 1 + 6 * np.arange(6.0)
    for onset_s, cpd in zip(onsets_s, PATTERNS.values(), strict=True):
        subject.flicker(onset_s, 7.5, 5, cpd=cpd)
    given = {"frequency": 7.5, "duration": 5, "spatial_frequency": [f"{n}={c}" for n, c in PATTERNS.items()]}
    return subject.read(38 * 250), onsets_s, subject.labels, given


@pytest.mark.parametrize(("limit_cpd", "notch_cpd"), [(6, 0), (24, 4)])
def test_the_synthetic_subjects_limit_is_published_as_blocks_arrive(limit_cpd, notch_cpd):
    samples, onsets_s, names, given = sweep(limit_cpd=limit_cpd, notch_cpd=notch_cpd, amplitude_uv=15)
    statuses = of(analyse(250, samples, onsets_s, list(PATTERNS), names, **given), "status")
    limits = {len(status.steady_responses): status.spatial_limits for status in statuses}
    assert [len(limits[blocks]) for blocks in range(7)] == [0, 1, 1, 1, 1, 1, 1]
    assert limits[2][0].cpd is None
    assert "No block yet at 32 cycles" in limits[5][0].detail
    (found,) = limits[6]
    assert abs(np.log10(found.cpd / limit_cpd)) < 0.15
    assert found.interval_cpd[0] < limit_cpd < found.interval_cpd[1]


def test_each_label_has_its_own_limit_until_a_reset():
    samples, onsets_s, names, given = sweep()
    live = Live(250, names, **given)
    for number, (onset_s, name) in enumerate(zip(onsets_s, PATTERNS, strict=True)):
        live.core.feed(Action("label", "right" if number < 4 else "left"))
        live.marker(onset_s, name)
        rows = np.arange(1500 * number + 125 * (number > 0), 1500 * number + 1625)
        live.samples(samples[rows], rows / 250)
    assert [limit.label for limit in live.core.status.snapshot().status.spatial_limits] == ["right", "left"]
    live.core.feed(Action("reset"))
    status = live.core.status.snapshot().status
    assert (status.spatial_limits, status.steady_responses) == ([], [])


def test_mixtures_and_limits_do_not_depend_on_the_chunks():
    samples, onsets_s, names, given = sweep(amplitude_uv=3)

    def results(chunks):
        engine = Engine(250, names, Settings(channel="all", combine=True, **given))
        sent = [m for name, t in zip(PATTERNS, onsets_s, strict=True) for m in engine.push_marker(name, t)]
        sent += [m for chunk in np.array_split(samples, chunks) for m in engine.push_samples(chunk)]
        last = engine.finish()[-1]
        kept = [msgspec.structs.replace(m, session="", seq=0) for m in sent if m.type != "status"]
        return encode([kept, last.steady_responses, last.spatial_limits])

    assert results(1) == results(1357)
