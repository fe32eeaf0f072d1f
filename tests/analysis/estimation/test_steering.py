"""What a rig steers by: a trial's own size and shift, at one electrode and at many."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import UserError
from tests.benchmarks import trials as benchmark
from tests.support import backgrounds, caps, recorded
from tests.support.heads import blinks
from tests.support.signals import analyse, evoked, of, reasons

RATE_HZ = 250
NAMES = ["Fp1", "Fz", "Cz", "P3", "Pz", "P4", "O1", "Oz", "O2"]
PATTERN = np.array([0, 0, 0.1, 0.3, 0.4, 0.3, 0.8, 1, 0.8])
ONSETS_S = 1 + 0.5137 * np.arange(100)
TIMES_S = np.arange(54 * RATE_HZ) / RATE_HZ
MIXED = {"channel": "all", "combine": True}


def cap(gains=1.0, shifts_ms=0.0, seed=0):
    """The response beneath noise that all electrodes share, which a good mixture cancels."""
    random = np.random.default_rng(seed)
    trials = np.broadcast_arrays(ONSETS_S, gains, shifts_ms)
    wave = sum(evoked(TIMES_S, [at_s], 110 + ms, 10 * gain) for at_s, gain, ms in zip(*trials, strict=True))
    shared = random.normal(0, 14, (len(wave), 1))
    return np.outer(wave, PATTERN) + shared + random.normal(0, 4, (len(wave), len(NAMES)))


def run(samples, names=NAMES, **given):
    return analyse(RATE_HZ, samples, ONSETS_S, names=names, **given)


def column(messages, field):
    return np.array([getattr(trial, field) for trial in of(messages, "trial")], dtype=float)


def one_channel(gains, seed=0):
    noise, onsets_s = backgrounds.session("plain", np.random.default_rng(seed), len(gains))
    times_s = np.arange(len(noise)) / RATE_HZ
    wave = sum(evoked(times_s, [at_s], 110, 10 * gain) for at_s, gain in zip(onsets_s, gains, strict=True))
    return of(analyse(RATE_HZ, noise + wave, onsets_s), "trial")


def test_few_blank_trials_have_a_p100_and_most_others_do(recordings):
    runs = [benchmark.blanked((name, 0), seed, {}) for seed, name in enumerate(recorded.REVERSALS)]
    blank, shown = map(np.concatenate, zip(*runs, strict=True))
    assert blank.mean() <= 0.2 and shown.mean() >= 0.55


def test_markers_in_a_real_recordings_pauses_have_no_size(recordings):
    wave, onsets_s = recorded.reversals("a1")
    pauses = np.flatnonzero(np.diff(onsets_s) > 3)
    blanks_s = np.concatenate([np.arange(onsets_s[at] + 1, onsets_s[at + 1] - 1, 0.47) for at in pauses])
    trials = of(analyse(RATE_HZ, wave, np.sort(np.r_[onsets_s, blanks_s]), alarm="strict"), "trial")
    sized = [trial for trial in trials if trial.relative_amplitude is not None]
    is_blank = np.array([np.abs(blanks_s - trial.onset).min() < 1e-3 for trial in sized])
    sizes = np.array([trial.relative_amplitude for trial in sized])
    assert is_blank.sum() > 15 and abs(sizes[is_blank].mean()) < 0.25 * sizes[~is_blank].mean()


def test_six_contrasts_in_one_condition_give_a_rising_curve():
    gains = np.random.default_rng(0).permutation(np.repeat(np.linspace(0, 1, 6), 100))
    trials = one_channel(gains)
    at_peak_uv = np.array([each.channels[0].estimate[round(0.11 * RATE_HZ)] for each in trials])[100:]
    means_uv = np.array([at_peak_uv[gains[100:] == gain].mean() for gain in np.unique(gains)])
    assert means_uv == pytest.approx(means_uv[-1] * np.linspace(0, 1, 6), abs=2)
    assert (np.diff(means_uv) > 0).all()
    assert means_uv[-1] == pytest.approx(10, rel=0.25)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(-1, 3))
def test_a_size_is_the_trials_own_and_the_estimate_follows_it(seed, gain):
    usual, changed = (one_channel([2] * 70 + [last], seed)[-1] for last in (0, 2 * gain))
    assert changed.relative_amplitude - usual.relative_amplitude == pytest.approx(gain, rel=0.2, abs=0.01)
    low, high = changed.relative_interval
    assert low < changed.relative_amplitude < high
    if (peak := changed.channels[0].p100) and changed.relative_amplitude > 0.5:
        assert peak.amplitude_uv == pytest.approx(20 * changed.relative_amplitude, rel=0.25)
    assert (peak is None) == (changed.shift_ms is None)


def test_a_mixture_gives_each_trials_size_and_shift_and_leaves_the_filed_latency():
    random = np.random.default_rng(1)
    gains, shifts_ms = random.uniform(0.5, 1.5, 100), random.normal(0, 6, 100)
    samples = cap(gains, shifts_ms)
    one, many = run(samples), run(samples, **MIXED)
    for field, truth in (("relative_amplitude", gains), ("shift_ms", shifts_ms)):
        alone, mixed = (np.nanstd((column(each, field) - truth)[30:]) for each in (one, many))
        assert mixed < 0.6 * alone
    lows_ms, highs_ms = np.array([each.shift_interval_ms or (-99, 99) for each in of(many, "trial")]).T
    centred_ms = shifts_ms - shifts_ms.mean()
    assert np.mean((lows_ms <= centred_ms) & (centred_ms <= highs_ms)) >= 0.85
    plain, combined = (of(each, "average")[-1].deciding() for each in (one, many))
    assert (combined.name, combined.conventional.waveform) == ("Oz", plain.conventional.waveform)
    assert many[-1].findings[0].value == pytest.approx(one[-1].findings[0].value, abs=0.2)


def test_a_clear_trial_far_from_the_others_has_its_peak_there():
    trial = of(run(cap(2, np.where(np.arange(100) == 99, 24, 0)), **MIXED), "trial")[-1]
    peak = trial.channels[7].p100
    assert (trial.shift_ms, peak.latency_ms, peak.amplitude_uv) == pytest.approx((24, 134, 20), abs=4)


def test_a_mixture_detects_sooner_and_its_limits_are_those_of_oz():
    samples, limits = cap(0.4), {"latency_limits": (85, 140)}
    one, many = (run(samples, **given, **limits) for given in ({}, MIXED))
    assert benchmark.first_detected(many) < benchmark.first_detected(one)
    assert run(cap(), **MIXED, **limits)[-1].findings[0].standing == "within"


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_not_mixed_into_a_response(seed):
    messages = run(cap(0, seed=seed), **MIXED)
    assert not of(messages, "average")[-1].deciding().detected
    assert np.isnan(column(messages, "relative_amplitude")).all()


@pytest.mark.parametrize("gain", [0, 1])
def test_an_eyes_potential_that_follows_the_stimulus_is_not_learned(gain):
    has_blink = np.arange(100) < 80
    blink = blinks(TIMES_S, ONSETS_S[has_blink] + 0.08, 30, 0.2)
    samples = cap(gain * np.where(np.arange(100) < 90, 1.0, 0.0))
    messages = run(samples + np.outer(blink, [1, 0.4, 0.2, 0.1, 0.1, 0.1, 0.03, 0.03, 0.03]), **MIXED)
    sizes = column(messages, "relative_amplitude")
    if gain:
        assert (sizes[80:90].mean(), sizes[90:].mean()) == pytest.approx((1, 0), abs=0.25)
    else:
        assert np.isnan(sizes).all()


@pytest.mark.parametrize(
    ("names", "deciding"),
    [
        (NAMES, "Oz"),
        ([*NAMES[:7], "POz", "O2"], "O1+O2"),
        ([*NAMES[:6], "T5", "EEG POz-Ref", "T6"], "EEG POz-Ref"),
    ],
)
@pytest.mark.parametrize("group", ["all", "Posterior"])
def test_a_group_of_electrodes_decides_at_the_back(names, deciding, group):
    average = of(run(cap()[: 8 * RATE_HZ], names, channel=group), "average")[-1]
    found = [channel.name for channel in average.channels]
    assert average.decide_channel == deciding
    if group == "all":
        assert found[:9] == names
    else:
        assert found[0] == deciding and {*found, deciding} == {*names[3:], deciding}


def test_posterior_needs_labels_that_say_so():
    with pytest.raises(UserError, match="parietal or occipital"):
        run(cap()[:500, :2], ["E1", "E2"], channel="posterior")


@cache
def _sound_sizes():
    return column(run(cap(), channel="posterior", combine=True), "relative_amplitude")


@pytest.mark.parametrize("fault", ["noisy", "pops", "flat", "not a number"])
def test_a_bad_electrode_that_does_not_decide_costs_no_trial(fault):
    samples = cap()
    if fault == "noisy":
        samples[:, 4] += np.random.default_rng(2).normal(0, 300, len(samples))
    elif fault == "pops":
        samples[5000::400, 4] += 5000
    else:
        samples[5000:, 4] = np.nan if fault == "not a number" else 0.0
    for chosen in ({"channel": ["Oz", "Pz"]}, {"channel": "posterior", "combine": True}):
        messages = run(samples, **chosen)
        assert reasons(messages) == [None] * 100
        assert any("'Pz'" in text and "zero" in text for text in messages[-1].warnings)
        pz = next(each for each in of(messages, "average")[-1].channels if each.name == "Pz")
        assert not pz.detected or "bad_electrode" in pz.doubts
    assert column(messages, "relative_amplitude")[50:].std() < 1.5 * _sound_sizes()[50:].std()


def test_a_bad_electrode_that_is_part_of_the_deciding_channel_refuses_its_trials():
    samples = cap()
    samples[270:280, 6] += 170
    assert reasons(run(samples[:800], channel=["O1+O2", "O1", "Pz"]))[:2] == ["large", None]


def test_a_named_peak_moves_with_the_trial():
    shifts_ms = np.random.default_rng(3).normal(0, 6, 100)
    messages = run(-cap(shifts_ms=shifts_ms), **MIXED, peak="N1:-:80:150", main_peak="N1")
    peaks = [trial.channels[7].peaks["N1"] for trial in of(messages, "trial")[30:]]
    errors_ms = [
        abs(each.latency_ms - 110 - ms) for each, ms in zip(peaks, shifts_ms[30:], strict=True) if each
    ]
    assert len(errors_ms) >= 60 and np.mean(errors_ms) < 2.5
    assert all(each.amplitude_uv < 0 and each.interval_ms for each in peaks if each)


def test_on_real_caps_a_trial_tells_as_much_as_four_at_oz(recordings):
    at_oz, with_many, one, many = np.array([benchmark.worth(name) for name in caps.PICTURES[5:]]).T
    assert np.nanmedian((many / one) ** 2) >= 4 and np.median(with_many) <= np.median(at_oz)


def test_a_real_cap_of_61_electrodes_decides_at_oz(recordings):
    plain, whole = (
        of(caps.pictures("p01").analyse(**given), "average")[-1] for given in ({}, {"channel": "all"})
    )
    assert (whole.decide_channel, whole.k) == ("Oz", plain.k)
    assert whole.deciding().conventional.waveform == plain.deciding().conventional.waveform
