import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal

from streamer.analysis.estimation.methods import make_estimator
from streamer.analysis.estimation.toeplitz import eigen
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.errors import UserError
from streamer.settings import Settings
from tests.support import paper_methods
from tests.support.results import measurements

GRID = Grid(250.0, 83, 84)
METHODS = ["kltm", "ssa2", "ssa1", "ssm", "eigenfilter", "none", "adaptive"]


def noisy_trials(grid, n_channels, seed):
    rng = np.random.default_rng(seed)
    noise = signal.lfilter([2.0], [1, -1.3, 0.5], rng.normal(size=(n_channels, grid.size)))
    return noise + 10 * np.exp(-0.5 * ((grid.times_ms - 110) / 12) ** 2)


def estimate(trials, grid=GRID, **options):
    estimator = make_estimator(Settings(**options), grid, len(trials))
    return estimator.estimate(Epoch(trials, trials), np.zeros(len(trials), bool))


def run(method, sequence, grid=GRID, **options):
    n_channels = len(sequence[0])
    estimator = make_estimator(Settings(method=method, **options), grid, n_channels)
    averages, detected = measurements(110, n_channels), np.ones(n_channels, bool)
    for trials in sequence:
        epoch = Epoch(trials, trials)
        yield estimator.estimate(epoch, detected)
        estimator.learn(epoch, averages)


@pytest.mark.parametrize("method", paper_methods.SUBSPACE)
@pytest.mark.parametrize("order", [2, 3, 20, 21, 64, 65, 84])
def test_each_kernel_equals_its_papers_steps(method, order):
    trials = noisy_trials(GRID, 3, seed=order)
    found = estimate(trials, method=method, order=order)
    expected = [paper_methods.SUBSPACE[method](row[:83], row[83:], order) for row in trials]
    np.testing.assert_allclose(found.waveforms, expected, rtol=0, atol=1e-8)
    assert found.methods == [method] * 3


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from(list(paper_methods.SUBSPACE)), st.floats(0.1, 25), st.integers(0, 999))
def test_kernels_equal_the_papers_at_any_size_and_mu(data, method, mu, seed):
    grid = Grid(250.0, data.draw(st.integers(12, 90)), data.draw(st.integers(25, 90)))
    order = data.draw(st.integers(2, grid.n_post))
    trials = noisy_trials(grid, 1, seed)
    expected = paper_methods.SUBSPACE[method](*np.split(trials[0], [grid.n_pre]), order, mu)
    found = estimate(trials, grid, method=method, order=order, mu=mu)
    np.testing.assert_allclose(found.waveforms[0], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", paper_methods.SUBSPACE)
def test_kernels_equal_the_papers_on_band_passed_trials(method):
    trials = signal.sosfiltfilt(signal.butter(4, 40, fs=250, output="sos"), noisy_trials(GRID, 20, 5))
    expected = [paper_methods.SUBSPACE[method](row[:83], row[83:], 21) for row in trials]
    np.testing.assert_allclose(estimate(trials, method=method).waveforms, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", paper_methods.SUBSPACE)
def test_the_papers_own_size_runs(method):
    grid = Grid(1537.5, 512, 512)
    trials = noisy_trials(grid, 1, seed=1)
    expected = paper_methods.SUBSPACE[method](trials[0, :512], trials[0, 512:], 512)
    found = estimate(trials, grid, method=method, order=512)
    np.testing.assert_allclose(found.waveforms[0], expected, rtol=0, atol=1e-8)


def test_the_speed_benchmarks_rival_is_the_same_filter():
    pre, post = np.split(noisy_trials(GRID, 1, seed=2)[0], [83])
    expected = paper_methods.kltm(pre, post, 21)
    np.testing.assert_allclose(paper_methods.kltm_by_scipy(pre, post, 21), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("n_channels", [1, 3])
@pytest.mark.parametrize(("order", "taps"), [(2, 3), (21, 21), (70, 71), (84, 85)])
def test_the_eigenfilter_equals_its_papers_steps(n_channels, order, taps):
    sequence = np.array([noisy_trials(GRID, n_channels, seed) for seed in range(7)])
    first, *later = run("eigenfilter", sequence, order=order)
    assert first.methods == ["none"] * n_channels
    for k, found in enumerate(later, start=1):
        average = sequence[max(0, k - 3) : k + 1, :, 83:].mean(axis=0)
        for channel in range(n_channels):
            expected = paper_methods.eigenfilter(
                sequence[k, channel, 83:], average[channel], average[(channel + 1) % n_channels], taps
            )
            np.testing.assert_allclose(found.waveforms[channel], expected, rtol=0, atol=1e-8)


def test_none_gives_the_trial_and_its_peak():
    trials = 10 * np.exp(-0.5 * ((GRID.times_ms[None] - [[121.0], [250.0]]) / 12) ** 2)
    found = estimate(trials, method="none")
    np.testing.assert_array_equal(found.waveforms, trials[:, 83:])
    np.testing.assert_allclose(found.p100[0], [121, 10, np.nan, np.nan], atol=0.1)
    assert np.isnan(found.p100[1]).all()


def awkward_trials(seed):
    plain = noisy_trials(GRID, 1, seed)[0]
    after, spike = GRID.times_ms >= 0, GRID.times_ms == 100
    sine = np.sin(GRID.times_ms * 0.0628)
    rows = [0 * plain, 0 * plain + 5, 1e150 * plain, 1e300 * plain, 1e-300 * plain]
    return np.array([*rows, plain * after, plain * ~after, 1.0 * spike, sine, plain])


@pytest.mark.parametrize("order", [None, 84])
@pytest.mark.parametrize("method", METHODS)
def test_flat_constant_and_huge_input_give_finite_results(method, order):
    sequence = [awkward_trials(seed) for seed in range(20)]
    for found in run(method, sequence, order=order):
        assert np.isfinite(found.waveforms).all()
        assert not np.isinf(found.p100).any()
        assert np.isnan(found.p100[0]).all()


@pytest.mark.parametrize("method", [method for method in METHODS if method != "none"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_non_finite_channel_has_no_peak_and_spoils_nothing_else(method, bad):
    sequence = [noisy_trials(GRID, 2, seed) for seed in range(30)]
    sequence[20][0, 120] = bad
    found = list(run(method, sequence))
    assert np.isnan(found[20].p100[0]).all()
    assert all(np.isfinite(each.waveforms).all() for each in found)
    assert found[20].waveforms[1].any()
    assert found[-1].waveforms[0].any()


@pytest.mark.parametrize("method", ["kltm", "ssm"])
def test_the_filters_do_not_depend_on_the_unit(method):
    trials = noisy_trials(GRID, 2, seed=3)
    in_volts = estimate(trials * 1e-6, method=method).waveforms
    np.testing.assert_allclose(in_volts * 1e6, estimate(trials, method=method).waveforms, atol=1e-8)


def test_an_order_beyond_the_window_is_refused():
    with pytest.raises(UserError, match=r"--order 85 .* 84 samples at 250 Hz"):
        make_estimator(Settings(order=85), GRID, 1)


@pytest.mark.parametrize("size", [1, 2, 3, 11, 32])
def test_the_small_eigensolver_agrees_with_lapack(size):
    random = np.random.default_rng(size).normal(size=(size, size))
    graded = linalg.toeplitz(1e-30 ** np.arange(size))
    for matrix in (random + random.T, np.ones((size, size)), np.eye(size), 0 * random, graded):
        values, vectors = eigen(matrix.copy(), None)
        np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), atol=1e-12)
        np.testing.assert_allclose(vectors.T * values @ vectors, matrix, atol=1e-12)
        np.testing.assert_allclose(vectors @ vectors.T, np.eye(size), atol=1e-12)
