import numpy as np

from streamer.analysis.loops import convolve, decay


def test_decay_is_the_exponential():
    points = np.r_[0.0, np.random.default_rng(0).uniform(-50, 0, 2000)]
    np.testing.assert_allclose([decay(x) for x in points], np.exp(points), rtol=2e-12)
    assert [decay(x) for x in (-50.0, -1e4, -np.inf, np.nan)] == [0.0] * 4


def test_convolve_filters_and_correlates_with_taps_that_hold_zeros():
    random = np.random.default_rng(0)
    taps, source, out = random.normal(size=9) * (random.random(9) < 0.6), random.normal(size=40), np.ones(32)
    for start, stride, reference in ((8, -1, np.convolve), (0, 1, np.correlate)):
        convolve(out, taps, source, start, stride)
        np.testing.assert_allclose(out, reference(source, taps, "valid"), atol=1e-12)
