import numpy as np
import pytest

from streamer import Engine, Settings, UserError
from tests.support.signals import analyse, evoked, of, p100_ms, reasons, recording

RATES_HZ = [128, 250, 256, 500, 1000, 1537.5, 2048, 16000]


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("latency_ms", [101.3, 150.0])
def test_a_clean_response_comes_out_at_its_latency(rate_hz, latency_ms):
    _, wave, onsets_s = recording(rate_hz, trials=12, noise_uv=0, latency_ms=latency_ms)
    messages = analyse(rate_hz, wave, onsets_s)
    assert reasons(messages) == [None] * 12
    assert p100_ms(messages) == pytest.approx(latency_ms, abs=0.3)
    assert p100_ms(messages, kind="subspace") == pytest.approx(latency_ms, abs=0.5)
    for trial in of(messages, "trial"):
        assert trial.channels[0].p100.latency_ms == pytest.approx(latency_ms, abs=1)
    curve = of(messages, "average")[-1].channels[0].conventional
    assert curve.p100.amplitude_uv == pytest.approx(10, rel=0.05)
    assert curve.n75.latency_ms == pytest.approx(latency_ms - 33.6, abs=1.5)
    assert curve.n135.latency_ms == pytest.approx(latency_ms + 33.6, abs=1.5)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("mains_hz", [50, 60, 50.1])
def test_locked_mains_and_an_offset_do_not_move_it(rate_hz, mains_hz):
    times_s, wave, onsets_s = recording(rate_hz, trials=12, noise_uv=0, interval_s=0.5)
    wave += 30_000 + 40 * times_s + 300 * np.sin(2 * np.pi * mains_hz * times_s + 1)
    messages = analyse(rate_hz, wave.astype(np.float32), onsets_s)
    assert reasons(messages) == [None] * 12
    assert p100_ms(messages) == pytest.approx(110, abs=0.3)


@pytest.mark.parametrize("method", ["adaptive", "kltm", "ssa2", "ssa1", "ssm", "eigenfilter", "none"])
def test_every_method_runs_and_names_itself(method):
    _, wave, onsets_s = recording(trials=30, noise_uv=2)
    trials = of(analyse(500, wave, onsets_s, method=method), "trial")
    assert trials[-1].method == method
    assert trials[0].method == {"adaptive": "kltm", "eigenfilter": "none"}.get(method, method)
    # The eigenfilter often passes a narrow band, whose highest crest may lie anywhere.
    within_ms = 70 if method == "eigenfilter" else 5
    assert trials[-1].channels[0].p100.latency_ms == pytest.approx(110, abs=within_ms)


def test_windows_may_overlap():
    _, wave, onsets_s = recording(trials=30, interval_s=0.26)
    messages = analyse(500, wave, onsets_s)
    assert reasons(messages) == [None] * 30
    assert p100_ms(messages) == pytest.approx(110, abs=0.5)


def test_a_marker_may_come_ten_seconds_after_its_window():
    times_s = np.arange(40_000) / 1000
    engine = Engine(1000, ["Oz"])
    engine.push_samples(evoked(times_s, [5.0, 29.66]))
    assert reasons(engine.push_marker("r", 5.0) + engine.push_marker("r", 29.66)) == ["late", None]


def test_the_delay_is_added_to_each_onset():
    _, wave, onsets_s = recording()
    messages = analyse(500, wave, onsets_s - 0.0215, delay_ms=21.5)
    assert p100_ms(messages) == pytest.approx(110, abs=0.3)
    assert [trial.onset for trial in of(messages, "trial")] == pytest.approx(onsets_s)


def test_the_edge_of_the_window_is_no_peak():
    times_s, _, onsets_s = recording(trials=4)
    wave = sum(10 * np.exp(-0.5 * ((times_s - t - 0.24) / 0.05) ** 2) for t in onsets_s)
    channel = of(analyse(500, wave, onsets_s, no_filter=True), "average")[-1].channels[0]
    assert channel.conventional.p100 is None


def test_derivations():
    _, wave, onsets_s = recording(noise_uv=0)
    common = np.random.default_rng(1).normal(0, 30, len(wave))
    samples = 1e-3 * np.column_stack([common - 1.5 * wave, common - 0.5 * wave, common, common])
    names = ["EEG O1-Ref", "o2..", "C3", "C4"]
    messages = analyse(
        500, samples, onsets_s, names=names, channel=("O1+O2", "1"), reference="C3+C4", invert=True, unit="mV"
    )
    channels = of(messages, "average")[-1].channels
    assert [each.conventional.p100.amplitude_uv for each in channels] == pytest.approx([10, 15], rel=0.03)


def test_further_peaks_on_trials_and_averages():
    times_s, wave, onsets_s = recording()
    wave += sum(6 * np.exp(-0.5 * ((times_s - t - 0.23) / 0.015) ** 2) for t in onsets_s)
    messages = analyse(500, wave, onsets_s, peak=("P200:+:190:280",))
    for holder in (of(messages, "trial")[-1].channels[0], of(messages, "average")[-1].channels[0].subspace):
        assert holder.peaks["P200"].latency_ms == pytest.approx(230, abs=2)


def test_the_papers_own_size_runs():
    _, wave, onsets_s = recording(1537.5, trials=2, noise_uv=1)
    messages = analyse(1537.5, wave, onsets_s, method="kltm", analysis_rate=1537.5, order=512)
    assert len(of(messages, "trial")[-1].channels[0].estimate) == 512


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((500, ["Fz", "Cz"]), "--channel: 'Fz', 'Cz'"),
        ((500, ["Oz"], Settings(channel="O9")), "Unknown channel 'O9'"),
        ((20, ["Oz"]), "the limits are 100 and 32768 Hz"),
        ((500, [str(n) for n in range(600)]), "the limit is 512"),
        ((32_000, [f"E{n}" for n in range(99)], Settings(channel="all")), "values a second"),
        ((500, "Oz"), "a list"),
    ],
)
def test_settings_that_do_not_fit_name_the_cause(arguments, words):
    with pytest.raises(UserError, match=words):
        Engine(*arguments)


def test_samples_of_the_wrong_shape_are_named():
    with pytest.raises(UserError, match=r"by 2 channels, not of shape \(2, 100\)"):
        Engine(500, ["Oz", "Cz"]).push_samples(np.zeros((2, 100)))
