import numpy as np
import pytest
from scipy import signal

from streamer.analysis.growth import is_due
from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.noise import NoiseModel, add_products

GRID = Grid(250.0, 83, 84)


@pytest.mark.parametrize("size", [6, 7, 40])
def test_products_are_those_of_all_frames_forward_and_backward(size):
    waves, products = np.random.default_rng(0).normal(size=(2, 40)), np.zeros((2, 6, 6))
    add_products(waves, size, products)
    for wave, found in zip(waves, products, strict=True):
        frames = np.lib.stride_tricks.sliding_window_view(wave[:size], 6)
        forward = frames.T @ frames
        np.testing.assert_allclose(found, np.tril(forward + forward[::-1, ::-1]) / 2, atol=1e-12)


def test_the_filter_undoes_an_autoregression_and_is_zero_for_a_flat_channel():
    random, model = np.random.default_rng(0), NoiseModel(GRID, 2)
    for _ in range(600):
        noise = signal.lfilter([2.0], [1, -1.3, 0.5], random.normal(size=200))[100:]
        model.update(np.array([noise, 0 * noise]), GRID.n_pre)
    expected = np.zeros_like(model.coefficients)
    expected[0, :3] = np.array([1, -1.3, 0.5]) / 2
    np.testing.assert_allclose(model.coefficients, expected, atol=0.02)


def test_it_is_fitted_again_only_as_the_count_grows():
    random, model = np.random.default_rng(0), NoiseModel(GRID, 1)
    for k in range(1, 120):
        before = model.coefficients.copy()
        model.update(random.normal(size=(1, GRID.size)), GRID.n_pre)
        assert (model.coefficients != before).any() == is_due(k)
