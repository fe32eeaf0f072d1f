"""A live session that release 1.0 recorded must open, whole, in every later one. Never regenerate it.

It is synthetic: three trials for each of two labels, a restart of the amplifier between them, and one
stimulus in a pause. The response peaks 112 ms after each marker, and the saved delay is 2 ms.
"""

import csv
import json
from pathlib import Path

import pytest
import pyxdf

from streamer.cli.main import main

FOLDER = Path(__file__).with_name("format-1")


def trials(lines):
    return [message for message in map(json.loads, lines) if message["type"] == "trial"]


def test_analyze_repeats_it_with_its_settings_and_actions(capsys):
    assert main(["analyze", str(FOLDER), "--jsonl"]) == 0
    again = trials(capsys.readouterr().out.splitlines())
    saved = trials((FOLDER / "messages.jsonl").read_text(encoding="utf-8").splitlines())
    expected = (
        [("left/stimulus", None)] * 3 + [("rechts ü/stimulus", None)] * 3 + [("rechts ü/stimulus", "paused")]
    )
    assert [(trial["condition"], trial["reason"]) for trial in again] == expected
    for new, old in zip(again[:6], saved, strict=False):
        assert new["onset"] == pytest.approx(old["onset"], abs=1e-4)
        assert new["channels"][0]["raw"] == pytest.approx(old["channels"][0]["raw"], abs=0.1)
        assert new["channels"][0]["p100"]["latency_ms"] == pytest.approx(110, abs=1)


def test_it_gives_a_report(tmp_path):
    assert main(["report", str(FOLDER), "--out", str(tmp_path)]) == 0
    assert "rechts ü" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with (tmp_path / "trials.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["accepted"] for row in csv.DictReader(file)] == ["TRUE"] * 6 + ["FALSE"]


def test_pyxdf_reads_it():
    streams, _ = pyxdf.load_xdf(FOLDER / "recording.xdf")
    assert sorted(len(stream["time_stamps"]) for stream in streams) == [7, 1850, 3350]
