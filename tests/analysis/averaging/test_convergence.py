"""ρ(k) and the subspace averages, against Davila's theory."""

import numpy as np
import pytest

from tests.benchmarks.accuracy.averages import curves
from tests.benchmarks.accuracy.latency import peak_ms
from tests.support import backgrounds, davila
from tests.support.signals import analyse, of, recording, response


@pytest.mark.parametrize("snr_db", [-10, -19])
def test_davilas_simulation(snr_db):
    runs = np.array([davila.run(seed, snr_db) for seed in range(16)])
    power = runs[..., 0].mean(axis=0)
    assert 12 <= np.mean(power[:, 0] / power[:, 1]) <= 15
    theory = davila.equation_19(snr_db)
    for column in (1, 2):
        assert runs[:, 100:, :, column].mean(axis=(0, 1)) == pytest.approx(
            theory[100:].mean(axis=0), rel=0.15
        )
    assert np.isnan(runs[:, 0, :, 1]).all()


def test_with_noise_alone_rho_grows_like_k():
    rho = np.mean([davila.run(seed, -10, gain=0)[:, 0, 1] for seed in range(6)], axis=0)
    for k in (20, 60, 180):
        assert rho[k - 10 : k + 10].mean() == pytest.approx(k, rel=0.2)


@pytest.mark.parametrize("noise_uv", [3, 8])
def test_transient_rho_follows_equation_19(noise_uv):
    snr = np.mean(response(np.arange(84) / 250) ** 2) / noise_uv**2
    rho = []
    for seed in range(6):
        _, wave, onsets_s = recording(250, trials=120, noise_uv=noise_uv, seed=seed, interval_s=0.7)
        averages = of(analyse(250, wave, onsets_s, method="none", mains="off"), "average")
        rho.append([average.channels[0].conventional.rho for average in averages[60:]])
    assert np.mean(rho) == pytest.approx(np.mean(1 / (snr + 1 / np.arange(61, 121))), rel=0.15)
    assert averages[-1].channels[0].snr_db == pytest.approx(10 * np.log10(snr), abs=1.5)


@pytest.mark.parametrize("latency_ms", [95, 150, 170])
def test_the_subspace_average_favours_no_latency(latency_ms):
    sessions = [
        backgrounds.session("plain", np.random.default_rng(seed), 16, latency_ms, 10) for seed in range(20)
    ]
    found_ms = [peak_ms(curves(*session)[0][2], 4.0, 80, 180) for session in sessions]
    assert np.median(found_ms) == pytest.approx(latency_ms, abs=1.5)


def test_residual_noise_is_the_standard_error_of_the_trials():
    _, wave, onsets_s = recording(trials=40, noise_uv=5)
    messages = analyse(500, wave, onsets_s, method="none")
    raws = np.array([trial.channels[0].raw for trial in of(messages, "trial")])
    expected_uv = np.sqrt(raws.var(axis=0, ddof=1).mean() / 40)
    assert of(messages, "average")[-1].channels[0].residual_noise_uv == pytest.approx(expected_uv, rel=1e-3)


def test_the_subspace_average_follows_every_trial_though_its_filter_is_learned_less_often():
    messages = analyse(
        250, *backgrounds.session("plain", np.random.default_rng(0), 150, 120, 10), method="none"
    )
    waves = [tuple(average.channels[0].subspace.waveform) for average in of(messages, "average")]
    assert len(set(waves)) == len(waves) > 140
