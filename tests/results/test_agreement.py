"""Status, terminal, Python, every CSV file and every page give one answer."""

import json
import shutil
from functools import partial

import numpy as np
import pytest

import streamer
from streamer.cli.main import main
from streamer.client.live_state import LiveState
from streamer.exam.making_norms import sound_findings
from streamer.inputs import Chunk, Connected
from streamer.messages import decode, encode
from streamer.session.recorded_engine import RecordedEngine
from streamer.session.saved import read_session
from streamer.views.dashboard.view import Choice, Contact, parts
from tests.support.reports import Page, rows
from tests.support.sessions import EXAM_1, Block, dated, examination, p100, record
from tests.support.signals import MARKERS, eeg_stream, of, recording

FIGURES = "value", "low", "high", "standing"
COLUMNS = {
    "latency": ("latency_ms", "low_ms", "high_ms", "standing"),
    "amplitude": ("amplitude_uv", "amplitude_low_uv", "amplitude_high_uv", "amplitude_standing"),
}


def lab(folder):
    """Limits of 85 to 115 ms, of 8 ms between the eyes, and of 4 to 28 µV."""
    (path := folder / "lab.toml").write_text(
        'format = 2\nname = "Lab"\nversion = 1\nrig = "r"\ndelay_measured = false\n[[limits]]\n'
        'step = "reversal-1deg"\nlatency_ms = [85, 115]\ndifference_ms = 8\namplitude_uv = [4, 28]\n'
    )
    return {"norms": str(path), "rig": "r"}


def run(capsys, *words):
    assert main(list(map(str, words))) == 0
    return capsys.readouterr().out


def cells(finding, keys=FIGURES):
    return ["" if (value := getattr(finding, key)) is None else str(value) for key in keys]


def found(findings, measure):
    return [each for each in findings if each.measure == measure]


def released(folder):
    shutil.copytree(EXAM_1, folder)


def corrected(folder):
    blocks = Block("left", 100), Block("right", 104, gains=(2.5,))
    examination(folder, *blocks, corrections={"right": 109.0}, **lab(folder.parent))


def three_eyes(folder):
    examination(folder, Block("both", 100), Block("left", 95), Block("right", 106), **lab(folder.parent))


def overlapped(folder):
    record(folder, Block("left", 100), Block("right", 102), interval_s=0.2, **lab(folder.parent))


@pytest.mark.parametrize("make", [released, corrected, three_eyes, overlapped])
def test_everything_agrees(tmp_path, capsys, make):
    make(tmp_path / "A")
    dated(shutil.copytree(tmp_path / "A", tmp_path / "B"), "2099-01-01T10:00:00Z")
    own, study = tmp_path / "study" / "A", tmp_path / "study"
    of_study = run(capsys, "analyze", tmp_path / "A", tmp_path / "B", "--out", study)
    run(capsys, "report", study)
    run(capsys, "report", own, study / "B", "--out", tmp_path)
    messages = [decode(line) for line in run(capsys, "analyze", tmp_path / "A", "--jsonl").splitlines()]
    findings, results, live = messages[-1].findings, streamer.analyze(tmp_path / "A"), LiveState()
    assert results.findings == read_session(own).findings == findings
    if make is not released:
        assert read_session(tmp_path / "A").findings == findings

    keys = "measure", *FIGURES
    for path, copies in ((own / "findings.csv", 1), (study / "findings.csv", 2)):
        assert [[row[key] for key in keys] for row in rows(path)] == [
            cells(each, keys) for each in findings
        ] * copies
    in_python = [
        {key: "" if value is None else str(value) for key, value in row.items()}
        for row in results.summary_table()
    ]
    for table, copies in (
        (rows(own / "results.csv"), 1),
        (rows(tmp_path / "visits.csv"), 2),
        (rows(study / "summary.csv"), 2),
        (in_python, 1),
    ):
        for measure, columns in COLUMNS.items():
            assert [[row[key] for key in columns] for row in table] == [
                cells(each) for each in found(findings, measure)
            ] * copies
        assert [row["doubts"] for row in table] == [
            " ".join(each.doubts) for each in found(findings, "latency")
        ] * copies
    assert [row["p100_latency_ms"] for row in in_python] == [
        str(each.value) for each in found(findings, "latency")
    ]

    for message in messages:
        live.add(message, 0.0)
    cards = encode(parts(live, Choice(), 0.0, Contact(""))["cards"]).decode()
    whole = [
        run(capsys, "analyze", tmp_path / "A"),
        Page(own).text.rpartition("}")[2].partition("Details")[0],
        Page(study, "study.html").text,
        Page(tmp_path, "visits.html").text,
    ]
    for each in findings:
        texts = {
            "latency": [*whole, of_study, repr(results), cards],
            "amplitude": [*whole, of_study],
            "latency_difference": whole,
        }.get(each.measure, [])
        assert all(f"{each.value:.1f}".replace("-", "−") in text for text in texts)
    standings = {each.standing for each in findings if each.measure in (*COLUMNS, "latency_difference")}
    for word in ("within", "outside", "borderline"):
        assert [word.title() in text for text in whole] == [word in standings] * len(whole)


def test_a_released_examinations_correction_is_the_answer_in_its_study(tmp_path, capsys):
    for name in "AB":
        released(tmp_path / name)
    run(capsys, "analyze", tmp_path / "A", tmp_path / "B", "--out", tmp_path / "study")
    right = [row for row in rows(tmp_path / "study" / "summary.csv") if row["eye"] == "right"]
    assert [(row["latency_ms"], row["standing"]) for row in right] == [("131.0", "outside")] * 2


def test_both_eyes_together_do_not_come_between_left_and_right(tmp_path):
    three_eyes(tmp_path / "a")
    (difference,) = found(read_session(tmp_path / "a").findings, "latency_difference")
    assert (difference.eye, difference.other_eye, difference.standing) == ("right", "left", "outside")
    assert difference.value == pytest.approx(11, abs=1)


def test_an_amplitude_outside_its_limits_is_said_beside_a_latency_within(tmp_path, capsys):
    record(tmp_path / "a", Block("left", gains=(3,)), **lab(tmp_path))
    run(capsys, "report", tmp_path / "a")
    (row,) = rows(tmp_path / "a" / "results.csv")
    assert (row["standing"], row["amplitude_standing"]) == ("within", "outside")
    assert float(row["amplitude_uv"]) == pytest.approx(44, rel=0.05)
    for text in (run(capsys, "analyze", tmp_path / "a"), repr(streamer.analyze(tmp_path / "a"))):
        assert "Outside (limits of 4 to 28 µV)" in text


@pytest.mark.parametrize(("noise_uv", "standing"), [(4, "outside"), (20, "borderline")])
def test_the_most_that_an_absent_response_can_be_has_a_standing(tmp_path, noise_uv, standing):
    messages = record(tmp_path / "a", Block("left", gains=(0,)), noise_uv=noise_uv, **lab(tmp_path))
    (size,) = found(messages[-1].findings, "amplitude")
    assert (size.value, size.high < 4, size.standing) == (None, standing == "outside", standing)


def test_a_correction_leaves_the_other_eyes_uncertainty(tmp_path):
    def findings(name, **corrections):
        blocks = Block("left", 100), Block("right", 109)
        return examination(tmp_path / name, *blocks, corrections=corrections, noise_uv=9, **lab(tmp_path))[
            -1
        ].findings

    left, right, before = findings("a")[:3]
    after = findings("b", right=right.value)[2]
    assert (before.standing, after.standing, after.corrected) == ("borderline", "borderline", True)
    assert after.interval == pytest.approx((right.value - left.high, right.value - left.low), abs=1e-3)


def test_a_doubt_that_a_correction_lifts_is_gone_everywhere(tmp_path, capsys):
    upside_down = Block("left", partial(p100, 105, size_uv=-10))
    messages = examination(tmp_path / "a", upside_down, corrections={"left": 138.0})
    assert of(messages, "average")[-1].deciding().doubts == ["inverted"] and not messages[-1].warnings
    assert [each.value for each in found(sound_findings(read_session(tmp_path / "a")), "latency")] == [138]
    run(capsys, "report", tmp_path / "a")
    assert "doubt" not in Page(tmp_path / "a").text.rpartition("}")[2].partition("Details")[0]
    assert [(row["doubts"], row["remarks"]) for row in rows(tmp_path / "a" / "results.csv")] == [("", "")]


def test_overlap_is_a_doubt_in_every_file_that_has_the_latency(tmp_path, capsys):
    record(tmp_path, Block("left", 100), interval_s=0.2, max_trials=20)
    run(capsys, "report", tmp_path)
    for name in ("decisions.csv", "results.csv", "findings.csv", "peaks.csv"):
        assert {row["doubts"] for row in rows(tmp_path / name) if row.get("peak", "P100") == "P100"} == {
            "overlap"
        }


@pytest.mark.parametrize(
    "labels", [("left eye", "Left eye"), ("OS", "left"), ("left", None), (None, "R")], ids=str
)
def test_one_eye_is_compared_with_nothing(tmp_path, capsys, labels):
    findings = record(tmp_path, Block(labels[0], 100), Block(labels[1], 120), difference_limit=8)[-1].findings
    assert {each.measure for each in findings} == {"latency", "amplitude"}
    assert len({each.eye for each in findings} - {None}) == 1
    run(capsys, "report", tmp_path)
    assert all(f"{each.value:.1f} ms" in Page(tmp_path).text for each in found(findings, "latency"))


def test_a_reset_at_the_very_end_costs_no_finding(tmp_path, capsys):
    expected = record(tmp_path / "a", Block("left"), Block("right", 120))[-1].findings
    messages = record(tmp_path / "b", Block("left"), Block("right", 120), then="reset")
    assert messages[-1].findings == []
    assert streamer.analyze(tmp_path / "b").findings == read_session(tmp_path / "b").findings == expected
    run(capsys, "analyze", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "study")
    assert [row["value"] for row in rows(tmp_path / "study" / "findings.csv")] == [
        cells(each)[0] for each in expected
    ] * 2


def test_a_study_of_another_main_peak_has_its_amplitude(tmp_path, capsys):
    for name in "ab":
        record(tmp_path / name, Block("left", partial(p100, 105, size_uv=-10)))
    words = "--peak", "C2:-:65:170", "--main-peak", "C2", "--out", tmp_path / "study"
    shown = run(capsys, "analyze", tmp_path / "a", tmp_path / "b", *words)
    for row in rows(tmp_path / "study" / "summary.csv"):
        assert float(row["amplitude_uv"]) == pytest.approx(14.7, abs=1.5)
        assert f"{float(row['amplitude_uv']):.1f}" in shown


@pytest.mark.parametrize("count", [12, 40])
def test_a_status_of_many_conditions_is_neither_worked_out_again_nor_stored_whole(tmp_path, count):
    messages, (times_s, wave, onsets_s) = [], recording(250, trials=12 * count, noise_uv=1)
    engine = RecordedEngine({"method": "none"}, lambda message, _: messages.append(message), live=False)
    recorder = engine.record(str(tmp_path), "lsl")
    engine.feed(Connected("eeg", eeg_stream(250)))
    engine.feed(Connected("markers", MARKERS))
    engine.feed(
        Chunk("markers", np.resize(np.arange(count), (len(onsets_s), 1)).astype(str).astype(object), onsets_s)
    )
    engine.feed(Chunk("eeg", wave[:, None], times_s))
    engine.report()
    engine.report()
    assert messages[-1].findings is messages[-2].findings and len(messages[-1].findings) > 150
    engine.finish()
    recorder.close()
    *_, each_second, last = (tmp_path / "messages.jsonl").read_bytes().splitlines()
    assert len(each_second) < 4000 and len(json.loads(last)["findings"]) == len(messages[-1].findings)
    assert read_session(tmp_path).findings == messages[-1].findings
