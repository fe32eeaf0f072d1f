import os

import numba
import numpy as np
import pytest

from streamer.analysis import loops
from streamer.analysis.signal.screening import _measure_swings


# Called from Python, an `inner` function runs as Python. Only compiled code calls its compiled form.
@numba.njit
def convolve(out, taps, source, start, stride):
    loops.convolve(out, taps, source, start, stride)


@numba.njit
def dot(a, i, b, j, count):
    return loops.dot(a, i, b, j, count)


def test_convolve_filters_and_correlates_with_taps_that_hold_zeros():
    random = np.random.default_rng(0)
    taps, source, out = random.normal(size=9) * (random.random(9) < 0.6), random.normal(size=40), np.ones(32)
    for start, stride, reference in ((8, -1, np.convolve), (0, 1, np.correlate)):
        convolve(out, taps, source, start, stride)
        np.testing.assert_allclose(out, reference(source, taps, "valid"), atol=1e-12)


@pytest.mark.parametrize("count", [0, 1, 7, 37])
def test_dot_reaches_the_last_value(count):
    a, b = np.random.default_rng(0).normal(size=(2, 40))
    assert dot(a, 40 - count, b, 3, count) == pytest.approx(a[40 - count :] @ b[3 : 3 + count])


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="needs NUMBA_BOUNDSCHECK=1")
def test_a_run_that_checks_bounds_has_no_unchecked_kernel_from_a_cache():
    with pytest.raises(IndexError):
        dot(np.ones(8)[:4], 1, np.ones(4), 0, 4)
    with pytest.raises(IndexError):
        _measure_swings(np.ones((2, 4)), np.ones(2)[:1])
