"""Packets that arrive out of order, each with its true stamps."""

import numpy as np
import pytest

from tests.support.signals import Live, of, p100_ms, reasons, recording


def shuffled(count, size, furthest, seed=0):
    """The samples' numbers, with a third of the packets up to `furthest` places late."""
    random, packets = np.random.default_rng(seed), np.split(np.arange(count), range(size, count, size))
    late = (random.random(len(packets)) < 1 / 3) * random.uniform(1, furthest + 1, len(packets))
    late[0] = 0
    return np.concatenate([packets[each] for each in np.argsort(np.arange(len(packets)) + late)])


def raws(times_s, samples, onsets_s, order, chunk, **options):
    live = Live(method="none", **options)
    live.play(np.maximum.accumulate(times_s[order]), samples[order], onsets_s, times_s[order], chunk=chunk)
    return [(trial.reason, trial.channels and trial.channels[0].raw) for trial in of(live.finish(), "trial")]


@pytest.mark.parametrize("chunk", [3, 700])
@pytest.mark.parametrize(("size", "furthest", "true_hz"), [(1, 4, 500), (10, 3, 499.83), (80, 1, 500.2)])
def test_trials_are_those_of_an_ordered_stream(size, furthest, true_hz, chunk):
    times_s, wave, onsets_s = recording(true_hz, noise_uv=3)
    samples, count = np.column_stack([wave, np.arange(len(wave)) % 1024]), len(wave)
    options = {"names": ["Oz", "N"], "counter": "N" if size == 10 else None}
    ordered = raws(times_s, samples, onsets_s, np.arange(count), chunk, **options)
    assert [reason for reason, _ in ordered] == [None] * 20
    assert raws(times_s, samples, onsets_s, shuffled(count, size, furthest), chunk, **options) == ordered


def test_a_packet_that_never_comes_is_a_gap():
    times_s, wave, onsets_s = recording(noise_uv=0.05)
    order = shuffled(len(wave), 10, 2)
    order = order[(order < 2600) | (order >= 2610)]
    live = Live()
    live.play(np.maximum.accumulate(times_s[order]), wave[order], onsets_s, times_s[order])
    assert reasons(live.finish()) == [None] * 8 + ["gap"] + [None] * 11
    assert p100_ms(live.messages) == pytest.approx(110, abs=0.3)


@pytest.mark.parametrize("step_s", [1e-9, 0.002])
def test_stamps_that_jitter_backward_leave_the_samples_in_their_order(step_s):
    times_s, wave, onsets_s = recording(trials=40, noise_uv=0.01)
    jitter_s = np.repeat(np.random.default_rng(0).normal(0, 0.006, len(wave)), 6)[: len(wave)]
    live = Live(method="none")
    live.play(times_s, wave, onsets_s, times_s + np.round(jitter_s / step_s) * step_s)
    peaks = [trial.channels[0].p100 for trial in of(live.finish(), "trial") if trial.accepted]
    assert len(peaks) >= 38
    assert np.ptp([peak.amplitude_uv for peak in peaks]) < 0.1
