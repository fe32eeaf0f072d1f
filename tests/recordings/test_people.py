"""Human recordings, against MNE, least squares and the values that come with them."""

import json

import mne
import numpy as np
import pytest

from streamer.cli.main import main
from tests.benchmarks.accuracy import averages, latency, steady
from tests.support import recorded
from tests.support.signals import analyse, of

pytestmark = pytest.mark.usefixtures("recordings")
each_recording = pytest.mark.parametrize("name", recorded.REVERSALS)


def messages_of(capsys, *words):
    assert main(["analyze", *map(str, words), "--jsonl"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@each_recording
@pytest.mark.parametrize("filtered", [False, True])
def test_the_conventional_average_agrees_with_mne(name, filtered):
    wave, onsets_s = recorded.reversals(name)
    given = {} if filtered else {"no_filter": True, "reject_uv": 0}
    messages = analyse(250, wave, onsets_s, method="none", **given)
    rows = np.round(250 * onsets_s[[trial.accepted for trial in of(messages, "trial")]]).astype(int)
    raw = mne.io.RawArray(1e-6 * wave[None], mne.create_info(["Oz"], 250, "eeg"), verbose="error")
    if filtered:
        raw.notch_filter([50, 60], verbose="error").filter(1, 40, method="iir", verbose="error")
    events = np.column_stack([rows, 0 * rows, 1 + 0 * rows])
    theirs = 1e6 * mne.Epochs(raw, events, tmin=-0.332, tmax=0.332, verbose="error").average().data[0]
    ours = of(messages, "average")[-1].channels[0].conventional.waveform
    if filtered:
        # A window's own high-pass and that of the whole recording differ in the slowest waves.
        assert np.corrcoef(ours[83:], theirs[83:])[0, 1] > 0.97
        assert latency.peak_ms(np.array(ours[83:]), 4) == pytest.approx(
            latency.peak_ms(theirs[83:], 4), abs=1
        )
    else:
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


@each_recording
@pytest.mark.parametrize("method", ["kltm", "ssa2"])
def test_the_mean_of_the_first_80_estimates_peaks_with_the_average(name, method):
    assert abs(latency.mean_of_80(name, {"method": method})[0]) <= 5


@each_recording
def test_the_subspace_average_of_16_trials_is_the_better_one(name):
    power, error_ms = averages.against_the_rest(name, 16)
    assert power[2] <= 0.65
    assert error_ms[2] <= error_ms[0]


@pytest.mark.parametrize("sd_ms", [8, 16])
def test_adaptive_follows_moved_markers_better_than_the_average_does(sd_ms):
    ours, ignoring = (
        latency.figures([latency.shifted(row, name, 0, sd_ms) for name in recorded.REVERSALS])
        for row in ("adaptive", latency.AVERAGE)
    )
    assert ours[0] < 0.92 * ignoring[0]
    assert ours[1] > 0.4
    assert ours[2] >= (0.55 if sd_ms == 8 else 0.5)


def test_steady_state_blocks_agree_with_least_squares_and_stand_clear_of_rest():
    for _, _, shown, rest in steady.recorded_blocks():
        ours_uv, fitted_uv = shown[:, :2].mean(axis=0)
        assert ours_uv == pytest.approx(fitted_uv, rel=0.1)
        assert ours_uv > 1.7 * rest[:, 0].mean()
        assert rest[:, 3].sum() <= 1


def test_a_muse_file_gives_its_four_peaks(recordings, capsys):
    messages = messages_of(capsys, recordings / "grating_onset" / "muse.csv", "--peak-window", 120, 190)
    last = {each["condition"]: each["channels"][0] for each in messages if each["type"] == "average"}
    found_ms = [last[code]["conventional"]["p100"]["latency_ms"] for code in "1234"]
    assert found_ms == pytest.approx([141.5, 156.4, 150.5, 158.2], abs=4)


def test_brainvision_markers_match_as_the_recorder_shows_them(capsys):
    path, _, _, *derivation = recorded.reversal_options("b1")
    messages = messages_of(capsys, path, "--event", "first=S 1", "--event", "reversal=s*", *derivation)
    assert set(messages[-1]["conditions"]) == {"reversal", "first"}


@pytest.mark.parametrize(("name", "first_ms", "last_ms"), [("steady", 62, 62), ("drifting", 176, 208)])
def test_a_real_rigs_lag_and_its_drift(recordings, capsys, name, first_ms, last_ms):
    path = recordings / "light_sensor" / f"{name}.xdf"
    messages = messages_of(capsys, path, "--photodiode", 1, "--channel", 2, "--event", 1)
    lags_ms = [each["marker_lag_ms"] for each in messages if each["type"] == "trial"]
    assert len(lags_ms) == 100
    assert [np.median(lags_ms[:10]), np.median(lags_ms[-10:])] == pytest.approx([first_ms, last_ms], abs=8)
    assert messages[-1]["lag"]["drift_ms"] == pytest.approx(last_ms - first_ms, abs=8)
    assert any("drifts" in text for text in messages[-1]["warnings"]) == (name == "drifting")


@pytest.mark.parametrize(
    ("name", "refusal"),
    [
        ("clock_resets.xdf", "is 93.2"),
        ("minimal.xdf", "is 10 Hz"),
        ("empty_streams.xdf", "no EEG stream with samples"),
        *(
            (name, None)
            for name in ("dsi7.xdf", "test.bdf", "test.edf", "test.vhdr", "test_bdf_stim_channel.bdf")
        ),
    ],
)
def test_each_example_file_is_read_or_refused_for_its_reason(recordings, capsys, name, refusal):
    status = main(["analyze", str(recordings / "formats" / name), "--channel", "1", "--jsonl"])
    out, err = capsys.readouterr()
    assert (status == 2 and refusal in err) if refusal else (status == 0 and '"type":"trial"' in out)
