"""Slow components, mean amplitudes, the average reference and difference waves. MNE is the reference."""

import mne
import numpy as np
import pytest

import streamer
from streamer import Settings
from streamer.cli.main import main
from streamer.session.saved import read_session
from tests.support import backgrounds
from tests.support.reports import Page, rows
from tests.support.sessions import Block, examination, record
from tests.support.shapes import bump

SLOW = {"band": (0.1, 30), "pre_ms": 200, "post_ms": 800, "method": "none"}
PEAKS = ("P300:+:250:500", "late:mean:298:450", "N2:-:600:750")


def oddball(seed=0, noise_uv=0.3, drift_uv_s=0.0, centre_ms=380, trials=60):
    """Every other stimulus is a target, with a P300 of 12 µV at Pz."""
    random, onsets_s = np.random.default_rng(seed), 9 + 1.304 * np.arange(trials)
    times_s = np.arange(round((onsets_s[-1] + 9) * 250)) / 250
    data = np.array([backgrounds.pink(random, len(times_s), noise_uv) for _ in range(3)])
    data[0] += (
        sum(bump(1000 * (times_s - at_s), centre_ms, 70, 12) for at_s in onsets_s[::2]) + drift_uv_s * times_s
    )
    raw = mne.io.RawArray(1e-6 * data, mne.create_info(["Pz", "Cz", "Fz"], 250, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets_s, 0, ["target", "standard"] * (trials // 2)))


@pytest.mark.parametrize(("centre_ms", "drift_uv_s"), [(300, 0), (380, 0), (450, 20), (380, -50)])
def test_a_p300_keeps_its_size_and_a_drift_is_still_removed(centre_ms, drift_uv_s):
    raw = oddball(drift_uv_s=drift_uv_s, centre_ms=centre_ms)
    target, standard = streamer.analyze(raw, Settings(channel="Pz", peak=PEAKS, **SLOW)).summary_table()
    assert target["peak_P300_amplitude_uv"] == pytest.approx(12, abs=0.5)
    assert target["peak_P300_latency_ms"] == pytest.approx(centre_ms, abs=6)
    assert standard["mean_late_uv"] == pytest.approx(0, abs=0.3)


def test_the_average_reference_and_a_mean_amplitude_agree_with_mne():
    raw = oddball(noise_uv=3)
    raw.info["bads"] = ["Fz"]
    given = Settings(channel="all", reference="Average", peak=PEAKS, **SLOW | {"no_filter": True})
    results = streamer.analyze(raw, given)
    events, names = mne.events_from_annotations(raw, verbose="error")
    raw.set_eeg_reference(verbose="error")
    theirs = mne.Epochs(raw, events, names, -0.2, 0.8, preload=True, verbose="error")["target"]
    assert results.evokeds()[0].data == pytest.approx(theirs.average().get_data(["Pz", "Cz"]), abs=1e-9)
    means_uv = 1e6 * theirs.get_data("Pz", tmin=0.3, tmax=0.452)[:, 0].mean(axis=1)
    ours = [
        row["mean_late_uv"]
        for row in results.trial_table()
        if (row["condition"], row["channel"]) == ("target", "Pz")
    ]
    assert ours == pytest.approx(means_uv, abs=0.1)
    row, reach_uv = results.summary_table()[0], 2.045 * means_uv.std(ddof=1) / np.sqrt(30)
    assert [row[f"mean_late_{end}_uv"] - means_uv.mean() for end in ("low", "high")] == pytest.approx(
        [-reach_uv, reach_uv], abs=0.05
    )


def test_a_difference_waves_band_and_peak_hold_the_truth_and_noise_gives_no_peak():
    given, held, peaks = (
        Settings(channel="Pz", peak=PEAKS, difference_wave=("Target", "standard"), **SLOW),
        [],
        [],
    )
    for seed in range(10):
        wave = streamer.analyze(oddball(seed, 4), given).difference_wave
        truth_uv = bump(wave.dt_ms * np.arange(len(wave.waveform)), 380, 70, 12)
        held.append((wave.low <= truth_uv) & (truth_uv <= wave.high))
        low_ms, high_ms = wave.peaks["P300"].interval_ms
        peaks.append((low_ms <= 380 <= high_ms, wave.peaks["N2"] is None))
    assert 0.9 < np.mean(held) < 0.99 and np.sum(peaks, axis=0).min() >= 9


def test_the_terminal_and_the_report_show_them_and_a_wrong_name_is_told(tmp_path, capsys):
    oddball().save(path := tmp_path / "a_raw.fif", verbose="error")
    words = ["analyze", str(path), "--channel=Pz", "--post-ms=800", *(f"--peak={each}" for each in PEAKS)]
    assert main([*words, "--difference-wave", "target", "standard", "--out", str(tmp_path / "s")]) == 0
    assert "target minus standard, Pz: P300 3" in capsys.readouterr().out
    assert main(["report", str(tmp_path / "s")]) == 0
    assert "target minus standard on Pz" in (page := Page(tmp_path / "s")).text and "late, mean" in page.text
    assert [row["mean"] for row in rows(tmp_path / "s" / "means.csv")] == ["late"] * 2
    assert len(rows(tmp_path / "s" / "difference_wave.csv")) == 201
    assert main([*words, "--difference-wave", "targte", "standard"]) == 0
    assert "The conditions are: 'target', 'standard'" in capsys.readouterr().err


def test_a_discarded_attempt_has_no_difference_wave(tmp_path):
    names = "left/reversal-1deg", "right/reversal-1deg"
    blocks = Block("left"), Block("right", 125.0)
    assert record(tmp_path / "a", *blocks, difference_wave=names)[-1].difference_wave.condition == names[0]
    examination(tmp_path / "b", *blocks, Block("left (2)"), difference_wave=names)
    status = read_session(tmp_path / "b").status
    assert names[0] in status.conditions and status.difference_wave is None
