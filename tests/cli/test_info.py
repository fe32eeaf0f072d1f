"""`info`, and that the command which it suggests does work."""

import shlex

import mne
import numpy as np

from streamer.cli.main import main
from tests.analysis.timing.test_onsets import light
from tests.session.test_found import ONSETS_S, TIMES_S, session, unreferenced
from tests.support.sample_files import evoked_xdf, mne_file, mne_raw
from tests.support.sessions import EXAM_1


def suggested(text):
    return shlex.split(text.partition("Try:")[2].replace("\\", "/"))[1:]


def test_it_lists_a_recording_and_suggests_what_leaves_the_other_markers_out(tmp_path, capsys):
    raw = mne_raw().rename_channels({"Oz": "POz", "Cz": "Fz"})
    raw.add_channels([mne.io.RawArray(np.zeros((1, 3000)), mne.create_info(["C3"], 250, "eeg"))], True)
    raw.annotations.append(
        [0.5, 5.0, 5.1, 7.0], [0, 0, 0, 0.2], ["it's\x1b start", "press", "press", "BAD_x"]
    )
    (tmp_path / "my files").mkdir()
    assert main(["info", str(mne_file(tmp_path / "my files", ".fif", raw))]) == 0
    text = capsys.readouterr().out
    for part in (
        "250 Hz, 12.0 s",
        "1  POz ",
        "10  'Stimulus/S  1'",
        "every 1.048 s",
        "Flat: 'C3'",
        "'BAD_x'",
    ):
        assert part in text
    assert "steady state are: 'press'" in text and "\x1b" not in text
    assert suggested(text)[2:6] == ["--channel", "POz", "--reference", "Fz"]
    assert main(suggested(text)) == 0
    assert (out := capsys.readouterr().out).count("detected  ") == 2 and "press" not in out


def test_it_takes_streams_sweeps_and_sessions(tmp_path, capsys):
    (tmp_path / "a.xdf").write_bytes(bytes(evoked_xdf()))
    mne.Epochs(mne_raw(), tmin=-0.1, tmax=0.4, verbose="error").save(tmp_path / "a-epo.fif", verbose="error")
    for path, part in (
        (tmp_path / "a.xdf", "2 markers"),
        (tmp_path / "a-epo.fif", "20 sweeps from -100 to 400 ms"),
        (EXAM_1, "Oz"),
    ):
        assert main(["info", str(path)]) == 0
        text = capsys.readouterr().out
        assert part in text and main(suggested(text)) == 0
    assert main(["info", str(mne_file(tmp_path, ".fif", mne_raw().set_annotations(None)))]) == 0
    assert "There are no markers" in capsys.readouterr().out


def test_it_tells_what_the_engine_finds_in_the_source(tmp_path, capsys):
    channels = unreferenced("Fz") | {"Light": light(TIMES_S, ONSETS_S), "Valid": 1.0 * (TIMES_S < 12)}
    session(channels, {"unreferenced": True, "low_pass_hz": 35.0}, tmp_path / "a", 0.03)
    assert main(["info", str(tmp_path / "a")]) == 0
    text = capsys.readouterr().out
    for part in ("'Fz' is subtracted", "'Light' follows the markers", "low-pass at 35 Hz", "'Valid' is 0"):
        assert part in text


def test_it_leaves_the_channel_to_a_profile_that_names_one(tmp_path, capsys):
    (tmp_path / "cap.toml").write_text('[settings]\nchannel = "X2"\n')
    path = mne_file(tmp_path, ".fif", mne_raw().rename_channels({"Oz": "X2", "Cz": "POz"}))
    assert main(["info", str(path), "--device", str(tmp_path / "cap.toml")]) == 0
    assert "--channel" not in suggested(capsys.readouterr().out)
