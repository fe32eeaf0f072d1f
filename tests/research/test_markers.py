"""Markers in the views, the tables and the BIDS export."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

import streamer
from streamer.cli.main import main
from streamer.session.saved import read_session
from tests.support.sessions import Block, record
from tests.support.signals import of, recording

JSON = [json.dumps({"stim": ("grating", 0.5)[n % 2], "trial": n, "at": [-1, -2.5, -3]}) for n in range(24)]
MARKERS = ["expStart", *JSON, *["=1+1", "-1", "'@a"] * 2, "+end"]
CONDITIONS = {"grating": 12, "0.5": 12, "=1+1": 2, "-1": 2, "'@a": 2}


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("markers") / "s"
    _, samples, onsets_s = recording(250.0, len(MARKERS))
    raw = mne.io.RawArray(1e-6 * samples[None], mne.create_info(["Oz"], 250, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(onsets_s, 0, MARKERS))
    return folder, streamer.analyze(raw, streamer.Settings(condition_key="stim", out=str(folder)))


def accepted(results):
    return {row["condition"]: row["accepted"] for row in results.summary_table()}


def test_python_has_every_marker_and_only_the_conditions(analysed):
    _, results = analysed
    assert [row["marker"] for row in results.trial_table()] == MARKERS
    assert accepted(results) == CONDITIONS
    assert [each.comment for each in results.evokeds()] == list(CONDITIONS)
    assert "expStart" not in repr(results)


def test_only_the_table_of_trials_names_a_marker_that_came_once(analysed, tmp_path, capsys):
    folder, _ = analysed
    assert main(["analyze", str(folder)]) == 0
    printed = capsys.readouterr().out
    assert "grating" in printed and "expStart" not in printed
    assert main(["report", str(folder), "--out", str(tmp_path)]) == 0
    assert [path.name for path in tmp_path.iterdir() if b"expStart" in path.read_bytes()] == ["trials.csv"]
    markers = pd.read_csv(tmp_path / "trials.csv").marker.tolist()
    assert markers[:26] == ["expStart", *JSON, "'=1+1"]


def test_an_export_has_no_formula_and_gives_the_same_conditions(analysed, tmp_path):
    assert main(["export", str(analysed[0]), "--bids", str(tmp_path), "--subject=1"]) == 0
    events = pd.read_csv(next(tmp_path.rglob("*_events.tsv")), sep="\t")
    assert events.marker.tolist() == ["expStart", *JSON, *["'=1+1", "-1", "''@a"] * 2, "'+end"]
    assert not events.trial_type.str.startswith(("=", "+", "@")).any()
    path = next(tmp_path.rglob("*.vhdr"))
    for settings in (None, streamer.Settings(markers="marker", event="*")):
        again = streamer.analyze(path, settings)
        assert accepted(again) == CONDITIONS
        assert [trial.marker for trial in of(again.messages, "trial")] == MARKERS


def test_a_marker_that_comes_once_for_each_eye_is_no_condition(tmp_path):
    blocks = [
        Block(eye, marker=marker, trials=trials)
        for eye, count in (("left", 3), ("right", 1))
        for marker, trials in (("expStart", 1), ("reversal", count))
    ]
    record(tmp_path / "s", *blocks)
    rows = read_session(tmp_path / "s").rows
    assert [(row.eye, row.stimulus, row.trials) for row in rows] == [
        ("left", "reversal", 3),
        ("right", "reversal", 1),
    ]
    assert main(["export", str(tmp_path / "s"), "--bids", str(tmp_path / "b"), "--subject=1"]) == 0
    again = streamer.analyze(next(tmp_path.rglob("*.vhdr")))
    assert accepted(again) == {"left/reversal": 3, "right/reversal": 1}


def test_a_report_of_markers_that_all_came_once_says_so(tmp_path):
    record(tmp_path, *(Block(None, marker=f"trial {n}", trials=1) for n in np.arange(14)))
    assert main(["report", str(tmp_path)]) == 0
    assert "Every marker came only once" in (tmp_path / "report.html").read_text(encoding="utf-8")
