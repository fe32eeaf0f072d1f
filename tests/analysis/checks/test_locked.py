"""What keeps time with the stimulus, and is no response, puts the peak in doubt if it can explain it."""

import numpy as np
import pytest

from tests.support.heads import Head, in_doubt, verdicts
from tests.support.signals import of

LIMITS = {"latency_limits": (85, 135), "max_trials": 80}


def pulses(head, starts_s, decay_s):
    since_s = head.times_s[:, None] - starts_s
    return np.exp(-np.where(since_s >= 0, since_s, np.inf) / decay_s).sum(axis=1)


@pytest.mark.parametrize("amplitude_uv", [0, 10])
@pytest.mark.parametrize(("hz", "size_uv"), [(16.0, 8), (12.0, 10), (22.0, 7), (30.0, 8), (8.0, 14)])
def test_a_rhythm_that_runs_before_the_onset_too(hz, size_uv, amplitude_uv):
    head = Head(["Oz"], 80, amplitude_uv)
    head.values["Oz"] += head.hum(hz, size_uv)
    messages = head.analyse(**LIMITS)
    assert "converged" not in verdicts(messages)
    assert in_doubt(messages, "locked") or in_doubt(messages, "wrong_rate")


def test_a_rhythm_that_is_not_locked_voids_nothing():
    head = Head(["Oz"], 80)
    head.values["Oz"] += head.hum(16.7, 8)
    (decision,) = of(head.analyse(**LIMITS), "decision")
    assert (decision.verdict, decision.p100.latency_ms) == ("converged", pytest.approx(110, abs=4))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(("amplitude_uv", "width_ms"), [(0, 5), (0, 15), (8, 6)])
def test_a_wave_in_every_second_trial(amplitude_uv, width_ms, first):
    head = Head(["Oz"], 80, amplitude_uv)
    since_ms = 1000 * (head.times_s[:, None] - head.onsets_s[first::2]) - 122
    head.values["Oz"] += 28 * np.exp(-0.5 * (since_ms / width_ms) ** 2).sum(axis=1)
    messages = head.analyse(**LIMITS)
    assert verdicts(messages) == ["limit"] and in_doubt(messages, "alternating")


@pytest.mark.parametrize(
    ("at_s", "decay_s", "size_uv"), [(0.1, 0.02, 20), (0.12, 0.04, 15), (0.09, 0.01, 30)]
)
def test_a_copy_of_an_edge(at_s, decay_s, size_uv):
    head = Head(["Oz"], 80, 0)
    head.values["Oz"] += size_uv * (
        pulses(head, head.onsets_s + at_s, decay_s) - pulses(head, head.onsets_s, 0.01)
    )
    messages = head.analyse(**LIMITS)
    assert verdicts(messages) == ["limit"] and in_doubt(messages, "leak")
    assert not any(trial.channels[0].p100 for trial in of(messages, "trial")[20:])


def test_an_edge_far_from_the_peak_voids_nothing():
    head = Head(["Oz"], 80)
    head.values["Oz"] += 12 * pulses(head, head.onsets_s + 0.25, 0.01)
    assert verdicts(head.analyse(**LIMITS)) == ["converged"]


@pytest.mark.parametrize(("declared_hz", "mains_hz"), [(125, 60), (250 * 250 / 256, 50), (256, 60)])
def test_mains_shows_a_wrong_sample_rate(declared_hz, mains_hz):
    head = Head(["Oz"], 60, latency_ms=88, interval_s=0.5137)
    head.values["Oz"] += head.hum(mains_hz + 0.03, 15)
    messages = head.analyse(rate_hz=declared_hz, **LIMITS)
    assert "converged" not in verdicts(messages) and in_doubt(messages, "wrong_rate")
    assert "If it is 250 Hz" in " ".join(messages[-1].warnings)
