"""Small, seeded forms of the stopping benchmark."""

import numpy as np
import pytest

from tests.benchmarks.stopping import false_alarms
from tests.support import backgrounds
from tests.support.signals import analyse, of


@pytest.mark.parametrize("kind", ["plain", "strong alpha", "locked mains"])
def test_noise_is_seldom_detected_however_often_it_is_looked_at(kind):
    runs = [false_alarms.transient_run(kind, seed) for seed in range(12)]
    p_values, converged = np.array(runs).T
    assert np.mean(p_values <= 0.2) <= 0.35
    assert converged.sum() <= 1


@pytest.mark.parametrize("mains", ["off", "50", "60"])
def test_locked_mains_that_is_left_in_is_no_response(mains):
    p_values = [false_alarms.transient_run("locked mains", seed, mains)[0] for seed in range(1000, 1008)]
    assert np.mean(np.array(p_values) <= 0.05) <= 0.125


def test_the_interval_at_the_stop_holds_the_truth():
    held = []
    for seed in range(40):
        random = np.random.default_rng(seed)
        truth_ms = random.uniform(95, 170)
        session = backgrounds.session("plain", random, 90, truth_ms, 12)
        (decision,) = of(analyse(250, *session, method="none", max_trials=90), "decision")
        held.append(decision.p100.interval_ms[0] <= truth_ms <= decision.p100.interval_ms[1])
    assert np.mean(held) >= 0.85


def test_a_response_of_an_unusual_shape_is_detected_too():
    session = backgrounds.session("plain", np.random.default_rng(0), 80, 110, -10)
    p_values = [average.channels[0].p_value for average in of(analyse(250, *session), "average")]
    assert p_values == sorted(p_values, reverse=True)
    assert p_values[-1] < 1e-4
