"""`--combine`, through the engine."""

import numpy as np
import pytest

from streamer import Engine, Settings, UserError
from tests.support.signals import analyse, evoked, of, p100_ms, reasons

NAMES = ["Fz", "Cz", "Pz", "O1", "Oz", "O2"]
PATTERN = np.array([0.0, 0.1, 0.4, 0.8, 1.0, 0.8])
COMBINED = {"names": NAMES, "channel": "all", "combine": True}
TIMES_S = np.arange(250 * 33) / 250


def scalp(wave, seed=0):
    """The response beneath noise that all channels share, which a good mixture cancels."""
    random = np.random.default_rng(seed)
    return (
        np.outer(wave, PATTERN) + random.normal(0, 15, (len(wave), 1)) + random.normal(0, 2, (len(wave), 6))
    )


def flicker(samples, **settings):
    return analyse(
        250, samples, [1.0, 11.53, 22.07], frequency=18, duration=10, harmonics=2, **COMBINED | settings
    )


def test_the_mixture_has_the_size_at_oz_and_far_less_noise():
    messages = flicker(scalp(2 * np.sin(2 * np.pi * 18 * TIMES_S)))
    average = of(messages, "average")[-1]
    oz, mixed = average.channels[4], average.channels[-1]
    assert (mixed.name, mixed.scale_channel, average.decide_channel) == ("combined", "Oz", "combined")
    assert mixed.subspace.harmonics[0].amplitude_uv == pytest.approx(2, rel=0.25)
    assert mixed.residual_noise_uv < 0.3 * oz.residual_noise_uv
    assert mixed.subspace.rho_steady < 0.2 * oz.subspace.rho_steady
    trial = of(messages, "trial")[-1]
    mixture = sum(mixed.weights[each.name] * np.array(each.raw) for each in trial.channels[:-1])
    assert trial.channels[-1].raw == pytest.approx(mixture, abs=0.01)


def test_a_trial_has_no_part_in_its_own_weights():
    samples = scalp(2 * np.sin(2 * np.pi * 18 * TIMES_S))
    changed = samples.copy()
    changed[round(250 * 31.6) :, 2] += 30 * np.sin(2 * np.pi * 18 * TIMES_S[round(250 * 31.6) :])
    one, other = (of(flicker(each), "average")[-1].channels for each in (samples, changed))
    assert one[2].conventional.waveform != other[2].conventional.waveform
    assert one[-1].weights == other[-1].weights


def test_noise_alone_is_not_mixed_into_a_response():
    messages = flicker(scalp(0 * TIMES_S))
    assert [decision.verdict for decision in of(messages, "decision")] == ["no_response"] * 3
    channels = of(messages, "average")[-1].channels
    assert channels[-1].conventional.waveform == channels[4].conventional.waveform


@pytest.mark.parametrize("fault", ["dead", "dies", "not a number", "noisy", "average reference"])
def test_a_faulty_or_dependent_electrode_does_no_harm(fault):
    samples = scalp(np.sin(2 * np.pi * 18 * TIMES_S))
    if fault == "average reference":
        samples -= samples.mean(axis=1, keepdims=True)
    elif fault == "noisy":
        samples[:, 4] += np.random.default_rng(1).normal(0, 2000, len(samples))
    else:
        samples[4000 * (fault == "dies") :, 4] = np.nan if fault == "not a number" else 0.0
    messages = flicker(samples)
    assert reasons(messages) == [None] * 60
    assert [decision.verdict for decision in of(messages, "decision")] == ["converged"] * 3
    channels = of(messages, "average")[-1].channels
    assert (
        channels[-1].residual_noise_uv
        < (1.1 if fault == "average reference" else 0.4) * channels[3].residual_noise_uv
    )


def test_a_trial_in_which_most_channels_swing_is_refused():
    samples = scalp(0 * TIMES_S)
    samples[300:310, :4] += 500
    assert reasons(flicker(samples))[:2] == ["large", None]


def test_a_named_channel_may_decide_in_place_of_the_mixture():
    average = of(flicker(scalp(0 * TIMES_S), decide_channel="O1"), "average")[-1]
    assert (average.decide_channel, average.channels[-1].name) == ("O1", "combined")
    with pytest.raises(UserError, match="has that name already"):
        Engine(250, ["Oz", "combined"], Settings(channel="all", combine=True))


def test_a_transient_response_keeps_its_latency():
    onsets_s = 1 + 0.5137 * np.arange(60)
    messages = analyse(250, scalp(evoked(TIMES_S, onsets_s, 112.0)), onsets_s, method="none", **COMBINED)
    oz, mixed = of(messages, "average")[-1].channels[4::2]
    assert p100_ms(messages, channel=-1) == pytest.approx(112, abs=1.5)
    assert mixed.conventional.p100.amplitude_uv == pytest.approx(10, rel=0.25)
    assert mixed.residual_noise_uv < 0.6 * oz.residual_noise_uv
    assert of(messages, "decision")[0].channel == "Oz"
