import numpy as np
import pytest
from scipy import signal

import streamer
from tests.support import paper_methods

NOISE = signal.lfilter([2.0], [1, -1.3, 0.5], np.random.default_rng(0).normal(size=(6, 2, 140)))
BEFORE, AFTER = np.split(NOISE + 10 * np.exp(-0.5 * ((np.arange(140) - 85) / 3) ** 2), [60], axis=-1)


@pytest.mark.parametrize("method", paper_methods.SUBSPACE)
@pytest.mark.parametrize(("options", "order", "mu"), [({}, 20, 2), ({"order": 71, "mu": 5}, 71, 5)])
def test_it_equals_the_papers_steps_in_any_shape(method, options, order, mu):
    found = streamer.estimate(BEFORE, AFTER, method, **options)
    for at in np.ndindex(AFTER.shape[:-1]):
        expected = paper_methods.SUBSPACE[method](BEFORE[at], AFTER[at], order, mu)
        np.testing.assert_allclose(found[at], expected, rtol=0, atol=1e-8)
    one = streamer.estimate(BEFORE[1, 1].tolist(), AFTER[1, 1].tolist(), method.upper(), **options)
    np.testing.assert_array_equal(one, found[1, 1])
    turned = streamer.estimate(np.asfortranarray(BEFORE[0]), np.asfortranarray(AFTER[0]), method, **options)
    np.testing.assert_array_equal(turned, found[0])


def test_the_eigenfilter_follows_the_trials():
    both, one = (streamer.estimate(BEFORE[at], AFTER[at], "eigenfilter") for at in (..., np.s_[:, 0]))
    np.testing.assert_array_equal(both[0], AFTER[0])
    for k in range(1, len(AFTER)):
        own, other = AFTER[max(0, k - 3) : k + 1].mean(axis=0)
        for found, second in ((both[k, 0], other), (one[k], own)):
            expected = paper_methods.eigenfilter(AFTER[k, 0], own, second, 21)
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("before", "after", "options", "words"),
    [
        (BEFORE, AFTER, {"method": "adaptive"}, "'kltm'"),
        (BEFORE, AFTER, {"order": 81}, "from 2 to 80"),
        (BEFORE, AFTER, {"order": 2.5}, "whole number"),
        (BEFORE, AFTER, {"mu": -1}, "mu must"),
        (BEFORE[0].T, AFTER[0].T, {}, "last axis"),
        ([], AFTER[0, 0], {}, "too few"),
        (1.0, 2.0, {}, "not one number"),
        (BEFORE, AFTER * np.nan, {}, "after holds NaN"),
        (BEFORE * 1j, AFTER, {}, "real numbers"),
        (BEFORE[0, 0], AFTER[0, 0], {"method": "eigenfilter"}, "trials by samples"),
    ],
)
def test_mistakes_are_named(before, after, options, words):
    with pytest.raises(streamer.UserError, match=words):
        streamer.estimate(before, after, **options)
