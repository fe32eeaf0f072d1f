"""The test of spectral lines, against textbook distributions and its own promise."""

import numpy as np
import pytest
from scipy import stats

from streamer import Settings
from streamer.analysis.averaging.steady_lines import Lines
from streamer.analysis.decision import steady_detection, steady_stopping

STEPS = np.r_[0, np.arange(1, 21), -np.arange(1, 21)]


def noise_lines(random, channels, hz=40.0):
    values = random.normal(size=(channels, len(STEPS), 2)) @ [1, 1j]
    return Lines(values, hz + STEPS / 5, 5.0)


def test_equal_weights_are_fishers_method():
    p_values = [0.2, 0.003, 0.7]
    assert steady_detection.joined(p_values) == pytest.approx(stats.combine_pvalues(p_values).pvalue)


def test_far_from_alpha_one_channel_has_the_f_test():
    lines = noise_lines(np.random.default_rng(0), 200)
    powers = np.abs(lines.amplitudes) ** 2
    p_values, noise = steady_detection.each_channel(lines)
    assert p_values == pytest.approx(stats.f.sf(powers[:, 0] / powers[:, 1:].mean(axis=1), 2, 80), rel=0.2)
    assert noise.mean() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("channels", "learned"), [(1, False), (8, False), (8, True), (64, False), (64, True)]
)
def test_noise_gives_uniform_p_values_however_the_channels_are_mixed(channels, learned):
    random = np.random.default_rng(channels)
    mixing, weights = (
        random.normal(size=(channels, channels)),
        random.normal(size=channels) if learned else None,
    )
    cases = (noise_lines(random, channels) for _ in range(300))
    p_values = [steady_detection.all_channels(lines, mixing @ lines.amplitudes, weights) for lines in cases]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_dead_and_dependent_channels_change_nothing():
    lines = noise_lines(np.random.default_rng(1), 4)
    values = lines.amplitudes
    values[:, 0] += 2
    more = np.vstack([values, -values.sum(axis=0), 0 * values[0], 1e4 * values[1]])
    p_value = steady_detection.all_channels(lines, values, None)
    assert steady_detection.all_channels(lines, more, None) == pytest.approx(p_value, rel=1e-4)
    assert steady_detection.all_channels(lines, 0 * more, np.ones(7)) == 1


def test_a_narrow_alpha_peak_under_the_harmonic_is_no_response():
    lines = noise_lines(np.random.default_rng(2), 2000, hz=10.0)
    lines.amplitudes[:] *= np.sqrt(1 + 200 / (1 + ((lines.frequencies_hz - 10) / 0.35) ** 2))
    assert np.mean(steady_detection.each_channel(lines)[0] <= 0.01) < 0.02


@pytest.mark.parametrize(
    "given",
    [{}, {"duration": 5}, {"duration": 600}, {"pool_blocks": True}, {"min_trials": 2, "max_trials": 10**9}],
)
def test_early_looks_leave_alpha_for_the_last(given):
    shares = steady_stopping._shares(Settings(frequency=8, **given), 0.5)
    assert min(shares) >= 2
    assert sum(shares.values()) <= (0.151 if "duration" in given else 0.831)
