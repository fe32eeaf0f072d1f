import numpy as np
import pytest
from scipy import signal

from streamer.errors import UserError
from streamer.simulation.shapes import Shape
from streamer.simulation.subject import HARMONICS, Subject
from streamer.simulation.traits import Traits

QUIET = {"noise_uv": 0, "alpha_uv": 0, "mains_uv": 0, "blinks_per_minute": 0, "jitter_ms": 0}


def quiet(**traits):
    return Subject(Traits(**QUIET | traits))


@pytest.mark.parametrize("latency_ms", [95, 100.37, 170])
def test_the_peak_is_at_the_latency_between_two_troughs(latency_ms):
    time_ms = np.arange(0, 333, 0.01)
    wave = Shape().response_uv(time_ms, latency_ms, 7)
    assert time_ms[wave.argmax()] == pytest.approx(latency_ms, abs=0.011)
    assert wave.max() == pytest.approx(7)
    troughs = time_ms[signal.find_peaks(-wave, height=1)[0]]
    assert troughs - latency_ms == pytest.approx([-28, 37], abs=2)


def peak_at_oz_o1_o2(eye=None, half_field=None, **traits):
    subject = quiet(**traits)
    subject.look(eye, half_field)
    subject.stimulate(0)
    return subject.read(333)[102, :3].round(3).tolist()


def test_a_half_fields_response_lies_on_its_own_side_and_a_lost_one_evokes_nothing():
    assert peak_at_oz_o1_o2() == peak_at_oz_o1_o2("left") == [10, 8, 8]
    assert [peak_at_oz_o1_o2(None, side) for side in ("left", "right")] == [[5, 7, 1], [5, 1, 7]]
    assert peak_at_oz_o1_o2(None, "left", lost_field="left") == [0, 0, 0]
    assert peak_at_oz_o1_o2(lost_field="left") == [5, 1, 7]


def test_a_crossed_response_swaps_sides_with_the_eye():
    found = [peak_at_oz_o1_o2(eye, crossed=True) for eye in ("left", "right", "both")]
    assert found == [[10, 3.2, 12.8], [10, 12.8, 3.2], [10, 8, 8]]


def test_a_flash_evokes_n2_and_then_p2():
    subject = quiet(flash=True, latency_ms=115)
    subject.stimulate(0)
    wave = subject.read(333)[:, 0]
    assert (wave[:115].argmin(), wave.argmax(), wave.max()) == (
        pytest.approx(81, abs=2),
        115,
        pytest.approx(10),
    )


def test_each_trial_peaks_at_the_latency_that_was_returned():
    subject = quiet(rate=10_000, channels=1, jitter_ms=6, latency_ms=120, display_lag_ms=30)
    truths = [subject.stimulate(0.5 * n) for n in range(200)]
    peaks_ms = subject.read(200 * 5000).reshape(200, -1).argmax(axis=1) / 10
    assert peaks_ms - 30 == pytest.approx(truths, abs=0.06)
    assert (np.mean(truths), np.std(truths)) == pytest.approx((120, 6), abs=1)


@pytest.mark.parametrize("seed", range(6))
def test_samples_do_not_depend_on_how_they_are_read(seed):
    rng = np.random.default_rng(seed)
    rate = rng.choice([128, 250, 1537.5])
    traits = Traits(
        rate=rate, seed=seed, trigger=True, photodiode=True, display_lag_ms=20, blinks_per_minute=60
    )
    whole, pieces = Subject(traits), Subject(traits)
    onsets_s = list(np.sort(rng.uniform(0, 4, 10)))
    for subject in (whole, pieces):
        subject.flicker(4.5, 15, 1)
    for onset_s in onsets_s:
        whole.stimulate(onset_s)
    read = []
    while pieces.samples_read < 6 * rate:
        count = rng.choice([0, 1, 7, 90])
        while onsets_s and onsets_s[0] < (pieces.samples_read + count) / rate + 0.2:
            pieces.stimulate(onsets_s.pop(0))
        read.append(pieces.read(count))
    np.testing.assert_allclose(np.vstack(read), whole.read(pieces.samples_read), rtol=0, atol=1e-9)


def test_seeds_differ():
    assert not np.allclose(Subject(Traits(seed=1)).read(50), Subject(Traits(seed=2)).read(50))


@pytest.mark.parametrize("rate", [128, 2048])
def test_the_background_has_the_stated_size_and_colour(rate):
    def spectrum(**traits):
        return signal.welch(
            quiet(rate=rate, channels=1, **traits).read(200 * rate)[:, 0], rate, nperseg=8 * rate
        )

    hz, power = spectrum(noise_uv=7)
    assert np.sqrt(power[(hz >= 1) & (hz <= 40)].sum() / 8) == pytest.approx(7, rel=0.08)
    band = (hz >= 1) & (hz <= 30)
    assert np.polyfit(np.log(hz[band]), np.log(power[band]), 1)[0] == pytest.approx(-1, abs=0.25)
    hz, power = spectrum(alpha_uv=4)
    assert (np.sqrt(power.sum() / 8), hz[power.argmax()]) == pytest.approx((4, 10), rel=0.1)
    hz, power = spectrum(mains_uv=30, mains_hz=60)
    assert (np.sqrt(2 * power.sum() / 8), hz[power.argmax()]) == pytest.approx((30, 60), rel=0.01)


def test_blinks_are_frontal_and_come_at_their_rate():
    subject = quiet(rate=100, blinks_per_minute=12)
    samples = subject.read(100 * 1800)
    front, back = (samples[:, subject.labels.index(label)] for label in ("Fp1", "Oz"))
    assert len(signal.find_peaks(front, height=150)[0]) == pytest.approx(360, rel=0.2)
    assert back.max() < front.max() / 10


def test_a_cue_evokes_a_blink_after_a_reaction_time_and_nothing_else():
    subject = quiet(rate=100, trigger=True)
    for number in range(40):
        subject.cue(1.5 * number)
    sweeps = subject.read(40 * 150).reshape(40, 150, -1)
    oz, fz, fp1, trigger = (
        sweeps[..., subject.labels.index(name)] for name in ("Oz", "Fz", "Fp1", "Trigger")
    )
    assert 30 < fp1.argmax(axis=1).min() < fp1.argmax(axis=1).max() < 60
    for wave, (low_uv, high_uv) in ((fp1 - oz, (80, 270)), (fz - oz, (40, 110))):
        assert low_uv < wave.max(axis=1).min() < wave.max(axis=1).max() < high_uv
    assert not sweeps[:, :20].any() and not trigger.any()


def test_swapped_leads_change_two_channels_until_they_are_mended_and_an_inverting_amplifier_all():
    sound, swapped, inverted = (
        Subject(Traits(trigger=True, **fault)) for fault in ({}, {"swapped_leads": True}, {"inverted": True})
    )
    for subject in (sound, swapped, inverted):
        subject.stimulate(0.1)
    samples = sound.read(500)
    np.testing.assert_array_equal(swapped.read(500), samples[:, [5, 1, 2, 3, 4, 0, 6, 7, 8]])
    np.testing.assert_array_equal(inverted.read(500), samples * ([-1] * 8 + [1]))
    swapped.mend_leads()
    np.testing.assert_array_equal(swapped.read(500), sound.read(500))
    with pytest.raises(UserError, match="needs Fz"):
        Subject(Traits(swapped_leads=True, channels=5))


def test_closed_eyes_give_strong_alpha_and_neither_a_response_nor_a_blink():
    asked, left_alone = (
        quiet(rate=100, closed_eyes=True, blinks_per_minute=60),
        quiet(rate=100, closed_eyes=True),
    )
    asked.stimulate(1), asked.cue(2), asked.flicker(3, 15, 2)
    samples = asked.read(6000)
    np.testing.assert_array_equal(samples, left_alone.read(6000))
    assert samples[:, 0].std() == pytest.approx(20, rel=0.2)


def test_a_wandering_gaze_responds_only_while_it_looks():
    transient, steady = (quiet(rate=100, channels=1, looking=0.25) for _ in range(2))
    looks = [transient.is_looking(second) for second in range(1200)]
    for second in range(1200):
        transient.stimulate(second)
    steady.flicker(0, 15, 1200)
    for subject in (transient, steady):
        assert list(subject.read(120_000).reshape(1200, -1).max(axis=1) > 1) == looks
    assert np.mean(looks) == pytest.approx(0.25, abs=0.06)


def test_steady_state_has_its_harmonics_and_no_alias():
    subject = quiet(rate=100, amplitude_uv=4, latency_ms=110)
    subject.flicker(1, 20, 2)
    oz = subject.read(400)[:, 0]
    expected = np.zeros(101, complex)
    for number in (1, 2):
        expected[40 * number] = 4 * HARMONICS[number - 1] * np.exp(-2j * np.pi * 20 * number * 0.110)
    np.testing.assert_allclose(np.fft.rfft(oz[100:300]) / 100, expected, atol=1e-9)
    assert not oz[:100].any() and not oz[300:].any()


def test_the_trigger_is_at_the_marker_and_the_light_after_the_lag():
    subject = quiet(rate=250, channels=2, trigger=True, photodiode=True, display_lag_ms=41)
    assert subject.labels == ["Oz", "O1", "Trigger", "Photodiode"]
    onsets_s = np.array([0.501, 1.002, 1.503])
    for code, onset_s in enumerate(onsets_s, 1):
        subject.stimulate(onset_s, code=code)
    trigger, light = subject.read(500)[:, 2:].T
    rises = np.flatnonzero(np.diff(trigger) > 0) + 1
    assert (list(rises), list(trigger[rises])) == ([126, 251, 376], [1, 2, 3])
    before = np.flatnonzero(np.diff(light > 500))
    crossings_s = (before + (500 - light[before]) / (light[before + 1] - light[before])) / 250
    assert crossings_s == pytest.approx(onsets_s + 0.041, abs=1e-4)


@pytest.mark.parametrize("traits", [{"rate": 0}, {"channels": 0}, {"noise_uv": float("nan")}, {"seed": -1}])
def test_impossible_traits_are_refused(traits):
    with pytest.raises(UserError, match="must be from"):
        Traits(**traits)
