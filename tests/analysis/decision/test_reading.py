"""Which wave is P100, beside later waves, slow waves and leaks."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from streamer import Settings, UserError
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits
from tests.benchmarks.stopping import people
from tests.support import backgrounds, shapes
from tests.support.shapes import bump
from tests.support.signals import analyse, of, p100_ms, recording, response, warnings

EXAM = {"peak_window": (75, 250), "method": "none"}


def p100(times_ms, latency_ms=102, size_uv=8):
    return response(times_ms / 1000, latency_ms, size_uv)


def session(*waves, trials=40, noise=0.5, seed=0):
    """At 250 Hz in 1/f noise and alpha, of 9 µV times `noise`. Each wave has its share of the trials."""
    samples, onsets_s = backgrounds.session("plain", np.random.default_rng(seed), trials * len(waves))
    times_s = np.arange(len(samples)) / 250
    evoked = sum(waves[i // trials](1000 * (times_s - at_s)) for i, at_s in enumerate(onsets_s))
    return 250, noise * samples + evoked, onsets_s


def last(messages):
    return of(messages, "average")[-1].channels[0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(90, 145), st.floats(0.5, 2), st.floats(14, 35), st.integers(0, 99))
def test_a_later_wave_is_never_filed_in_place_of_p100(latency_ms, ratio, width_ms, seed):
    wave = partial(shapes.with_later_wave, latency_ms, ratio, width_ms)
    messages = analyse(*session(wave, seed=seed), **EXAM)
    for average in of(messages, "average"):
        channel = average.channels[0]
        if channel.detected and not channel.doubts:
            assert channel.conventional.p100.latency_ms == pytest.approx(latency_ms, abs=15)
    assert set(last(messages).doubts) <= {"earlier_peak"}
    assert p100_ms(messages, kind="subspace") == pytest.approx(latency_ms, abs=6)


def test_single_trials_follow_the_same_wave():
    messages = analyse(*session(partial(shapes.with_later_wave, 102, 2, 18)), peak_window=(75, 250))
    peaks = [peak for trial in of(messages, "trial")[20:] if (peak := trial.channels[0].p100)]
    assert len(peaks) >= 18 and all(each.latency_ms == pytest.approx(102, abs=10) for each in peaks)
    assert np.mean([each.amplitude_uv for each in peaks]) == pytest.approx(8, abs=2)
    assert last(messages).later_peak.latency_ms == pytest.approx(197, abs=5)


def test_a_late_p100_with_nothing_before_it_is_found():
    messages = analyse(*session(partial(p100, latency_ms=190), trials=80), **EXAM)
    (decision,) = of(messages, "decision")
    assert (decision.verdict, decision.p100.latency_ms) == ("converged", pytest.approx(190, abs=3))


def test_an_earlier_peak_that_is_not_ruled_out_leaves_two_readings():
    waves = session(lambda ms: p100(ms, 102, 2.75) + p100(ms, 200, 20), noise=0.2)
    messages = analyse(*waves, peak_window=(75, 250), max_trials=40, latency_limits=(75, 150))
    (decision,) = of(messages, "decision")
    assert (decision.verdict, decision.standing) == ("limit", None)
    assert decision.doubts in (["earlier_peak"], ["double_peak"])
    readings_ms = sorted([decision.second_peak.latency_ms, decision.p100.latency_ms])
    assert readings_ms == pytest.approx([102, 200], abs=5)


def test_a_peak_after_a_larger_trough_is_in_doubt():
    messages = analyse(*session(lambda ms: bump(ms, 165, 22, -15) + bump(ms, 225, 15, 7), noise=0.2), **EXAM)
    assert last(messages).doubts == ["inverted"]


@pytest.mark.parametrize("height_uv", [-50, -30, -15, 30, 50])
def test_a_slow_wave_is_not_filed_in_place_of_the_crest_on_its_flank(height_uv):
    wave, times_ms = partial(people.on_slow_wave, height_uv), np.arange(90, 120, 0.1)
    channel = last(analyse(*session(wave, noise=0.02), **EXAM))
    if height_uv < -15 and channel.conventional.p100 is None:
        assert channel.doubts
    else:
        crest_ms = times_ms[wave(times_ms).argmax()]
        assert (channel.doubts, channel.conventional.p100.latency_ms) == (
            [],
            pytest.approx(crest_ms, abs=1.5),
        )


def test_a_trough_that_is_not_there_has_no_time_worth_the_name():
    curve = last(analyse(*session(lambda ms: bump(ms, 130, 14, 10)), **EXAM)).conventional
    assert curve.n75.interval_ms is None or np.ptp(curve.n75.interval_ms) > 25
    assert curve.n75_p100_uv == pytest.approx(10, abs=2.5)
    assert np.ptp(last(analyse(*session(p100, noise=0.1), **EXAM)).conventional.n75.interval_ms) < 5


def test_a_broad_top_is_in_doubt_or_has_an_interval_that_holds_it():
    held = []
    for seed in range(6):
        waves = session(lambda ms: bump(ms, 160, 70, 12), noise=1, seed=seed, trials=60)
        for channel in (
            each.channels[0] for each in of(analyse(*waves, **EXAM, latency_limits=(60, 300)), "average")
        ):
            assert channel.standing is None or not channel.doubts
            if channel.detected and (peak := channel.conventional.p100):
                held.append(bool(channel.doubts) or peak.interval_ms[0] <= 160 <= peak.interval_ms[1])
    assert np.mean(held) >= 0.9


def test_with_many_trials_the_peak_is_the_plain_averages_own():
    curve = last(
        analyse(*session(partial(shapes.with_later_wave, 107, 1, 20), trials=150), **EXAM)
    ).conventional
    times_ms = np.arange(80, 140, 0.01)
    wave = CubicSpline(4 * np.arange(-83, 84), curve.waveform)(times_ms)
    assert (curve.p100.latency_ms, curve.p100.amplitude_uv) == pytest.approx(
        (times_ms[wave.argmax()], wave.max()), abs=0.1
    )


@pytest.mark.parametrize("size_uv", [0.5, 2, 60])
def test_a_clear_response_is_read_whatever_its_size(size_uv):
    channel = last(analyse(*session(partial(p100, size_uv=size_uv), noise=size_uv / 40), **EXAM))
    assert (channel.doubts, channel.conventional.p100.latency_ms) == ([], pytest.approx(102, abs=2))


@pytest.mark.parametrize(
    ("protocol", "wave"),
    [
        ("pattern-onset", partial(shapes.onset_wave, 88, 109, 7, 9)),
        ("pattern-onset", partial(shapes.onset_wave, 58, 80, 7, 9)),
        ("flash", partial(shapes.flash_wave, 115, 9, 1.0)),
    ],
    ids=["C1 at 88 ms", "C2 at 80 ms", "N2 as large as P2"],
)
def test_a_healthy_onset_or_flash_wave_gets_its_own_peak(protocol, wave):
    messages = analyse(*session(wave, trials=64), **people.protocol_settings(protocol))
    (decision,) = of(messages, "decision")
    assert (decision.verdict, decision.doubts) == ("converged", [])
    assert decision.peak.latency_ms == pytest.approx(people.own_peak_ms(protocol, wave), abs=5)
    assert "--invert" not in warnings(messages)


def test_many_channels_are_each_read_once_detected():
    rate_hz, wave, onsets_s = session(p100, trials=30, noise=0.2)
    names = ["Oz", *(f"E{number}" for number in range(31))]
    channels = of(
        analyse(rate_hz, np.tile(wave[:, None], 32), onsets_s, names=names, channel=names, **EXAM), "average"
    )[-1].channels
    assert [each.conventional.p100.latency_ms for each in channels] == pytest.approx([102] * 32, abs=2)


@pytest.mark.parametrize(
    ("second", "difference_ms"),
    [
        (partial(shapes.with_later_wave, 122, 2, 20), 20),
        (lambda ms: bump(ms, 197, 20, 16), None),
        (lambda ms: p100(ms, 102, 3) + p100(ms, 230, 20), None),
    ],
)
def test_eyes_are_compared_on_the_same_wave_or_not_at_all(second, difference_ms):
    waves = session(partial(shapes.with_later_wave, 102, 1.5, 20), second, noise=0.2)
    findings = analyse(*waves, ["left"] * 40 + ["right"] * 40, **EXAM)[-1].findings
    found = [each.value for each in findings if each.measure in ("latency_difference", "shift")]
    assert found == (pytest.approx([difference_ms] * 2, abs=2) if difference_ms else [None, None])


def test_another_main_peak_is_named_judged_and_stopped_on_in_the_same_way():
    waves = session(lambda ms: -shapes.with_later_wave(105, 2, 20, ms))
    given = {"peak": "C2:-:85:250", "main_peak": "c2", "goal": "standing", "latency_limits": (85, 125)}
    (decision,) = of(analyse(*waves, **given), "decision")
    assert (decision.verdict, decision.standing, decision.main_peak) == ("converged", "within", "C2")
    assert decision.peak.latency_ms == pytest.approx(105, abs=5)
    assert "C2" in decision.detail
    with pytest.raises(UserError, match="'P100', 'C2', not 'C3'"):
        Settings(**given | {"main_peak": "C3"})


def test_a_further_peak_may_have_the_name_of_a_usual_one():
    curve = last(analyse(*session(p100, noise=0.05), peak="N75:-:110:170")).conventional
    assert [curve.n75.latency_ms, curve.peaks["N75"].latency_ms] == pytest.approx([68.4, 135.6], abs=2)


def test_a_slow_further_peak_is_the_highest_in_its_window():
    waves = session(lambda ms: p100(ms) + p100(ms, 190, 4) + bump(ms, 280, 35, 12), noise=0.05)
    peak = last(analyse(*waves, peak="P300:+:170:320")).conventional.peaks["P300"]
    assert peak.latency_ms == pytest.approx(280, abs=8)


@pytest.mark.parametrize("form", shapes.LEAKS)
@pytest.mark.parametrize(("rate_hz", "pre_ms"), [(250, 333), (256, 0), (500, 333), (2048, 100)])
@pytest.mark.parametrize("signs", [(-1,), (1, -1)])
def test_a_leak_is_no_peak_and_moves_none(form, rate_hz, pre_ms, signs):
    times_s, clean, onsets_s = recording(rate_hz, trials=21, noise_uv=2, amplitude_uv=4)
    leak = 0 * clean
    for number, onset_s in enumerate(onsets_s):
        after = times_s >= onset_s
        leak[after] += (
            100 * signs[number % len(signs)] * shapes.LEAKS[form](1000 * (times_s[after] - onset_s))
        )
    given = EXAM | {"pre_ms": pre_ms}
    leaky = analyse(rate_hz, clean + leak, onsets_s, **given)
    # A lasting step of this size may be refused as a blink.
    kept_s = [trial.onset for trial in of(leaky, "trial") if trial.accepted]
    assert len(kept_s) >= 14
    assert p100_ms(leaky) == pytest.approx(p100_ms(analyse(rate_hz, clean, kept_s, **given)), abs=0.5)
    noise = recording(rate_hz, trials=21, noise_uv=2, amplitude_uv=0)[1]
    alone = last(analyse(rate_hz, noise + leak, onsets_s, **given))
    assert not alone.detected or alone.doubts


@pytest.mark.parametrize("given", [{"blank_ms": 0}, {"no_filter": True}, {"peak": "Pa:+:10:40"}])
def test_the_first_moments_are_kept_where_they_are_wanted(given):
    waves = session(lambda ms: bump(ms, 18, 8, 20), noise=0.01, trials=4)
    assert max(of(analyse(*waves, **given), "trial")[-1].channels[0].raw) > 15
    assert max(of(analyse(*waves), "trial")[-1].channels[0].raw) < 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", ["tall-p200", "double-peak", "child", "broad-late"])
def test_each_kind_of_synthetic_subject_is_read_right(shape, seed):
    subject = Subject(
        Traits(shape=shape, seed=seed, rate=250, channels=1, jitter_ms=0, noise_uv=3, alpha_uv=1)
    )
    onsets_s = 1 + 0.5 * np.arange(60)
    (truth_ms,) = {subject.stimulate(onset_s) for onset_s in onsets_s}
    channel = last(analyse(250, subject.read(8000), onsets_s, **EXAM))
    readings_ms = [peak.latency_ms for peak in (channel.conventional.p100, channel.second_peak) if peak]
    assert not channel.doubts
    assert min(readings_ms) == pytest.approx(truth_ms, abs=4)


def test_real_peoples_first_peaks_are_filed(recordings):
    waves = people.real_waves(shapes.people()[:10], ["Oz"])
    errors_ms = np.abs([people.filed("a2", 20 * i, wave)[0] - ms for i, (wave, ms) in enumerate(waves)])
    assert not np.any(errors_ms > people.WRONG_MS)
    assert np.mean(errors_ms <= people.RIGHT_MS) >= 0.75


@pytest.mark.parametrize("person", range(1, 11))
def test_nobodys_single_trials_are_filed_at_a_later_wave(recordings, person):
    decisions, average = people.picture_run(person)
    channel = average.channels[0]
    filed = [(each.p100, each.doubts) for each in decisions] + [(channel.conventional.p100, channel.doubts)]
    assert all(doubt or not peak or peak.latency_ms < 150 for peak, doubt in filed)
