"""A report gives the figures that the service stored, whatever a later release would make of the trials.

exam-2 is a synthetic examination that commit 0f52dc2 recorded, cut down to its statuses, its decisions and
its last averages. Never regenerate it.
"""

import json
from pathlib import Path

import pytest

from streamer.cli.main import main
from tests.support.reports import Page, rows
from tests.support.sessions import EXAM_1

EXAM_2 = Path(__file__).with_name("exam-2")


def stored(folder, topic):
    messages = map(json.loads, (folder / "messages.jsonl").read_text(encoding="utf-8").splitlines())
    return [each for each in messages if each["type"] == topic]


def test_every_stored_finding_keeps_its_figures(tmp_path):
    assert main(["report", str(EXAM_2), "--out", str(tmp_path)]) == 0
    keys, findings = (
        ("measure", "eye", "value", "low", "high", "standing", "reading"),
        stored(EXAM_2, "status")[-1]["findings"],
    )
    expected = [["" if each[key] is None else str(each[key]) for key in keys] for each in findings]
    assert len(expected) == 11
    assert [[row[key] for key in keys] for row in rows(tmp_path / "findings.csv")] == expected


def test_a_difference_from_before_findings_keeps_its_figures(tmp_path):
    (folder := tmp_path / "uncorrected").mkdir()
    for name in ("session.json", "messages.jsonl"):
        (folder / name).write_bytes((EXAM_1 / name).read_bytes())
    assert main(["report", str(folder)]) == 0
    (difference,) = stored(EXAM_1, "status")[-1]["differences"]
    found = {
        row["measure"]: [float(row[key]) for key in ("value", "low", "high")]
        for row in rows(folder / "findings.csv")
        if row["low"]
    }
    assert found["latency_difference"] == [difference["difference_ms"], *difference["interval_ms"]]
    assert found["shift"] == [difference["shift_ms"], *difference["shift_interval_ms"]]


@pytest.mark.parametrize("code", ["inverted", "late_peak"])
def test_a_stored_doubt_of_one_word_is_still_a_doubt(tmp_path, code):
    (folder := tmp_path / "doubted").mkdir()
    (folder / "session.json").write_bytes((EXAM_1 / "session.json").read_bytes())
    lines = (EXAM_1 / "messages.jsonl").read_bytes().replace(b'"doubt":null', f'"doubt":"{code}"'.encode())
    (folder / "messages.jsonl").write_bytes(lines)
    assert main(["report", str(folder)]) == 0
    for name in ("decisions.csv", "results.csv", "findings.csv"):
        assert all(code in row["doubts"] for row in rows(folder / name))
    assert "In doubt" in Page(folder).text and "Within" not in Page(folder).text
