"""The first page and several visits, from folders whose messages are chosen."""

import shutil
import subprocess

import numpy as np
import pytest

from streamer.cli.main import main
from streamer.errors import UserError
from streamer.messages import Status
from streamer.session.saved import read_session
from streamer.session.visit import read_visit
from streamer.views.report.writer import write_report
from tests.support.browser import chromium_or_skip
from tests.support.processes import ROOT
from tests.support.reports import Page, rows
from tests.support.results import HOSTILE, average, decision, session_folder
from tests.support.room import Room
from tests.support.sessions import dated

EXAM_1 = ROOT / "tests" / "session" / "exam-1"


def visit(folder, left_ms, right_ms, day, **given):
    eyes = [
        average(f"{eye}/checks", 40, ms, label=eye) for eye, ms in (("left", left_ms), ("right", right_ms))
    ]
    early = decision("left/checks", 20, 95.0, label="left")
    session_folder(folder, early, *eyes, Status(state="stopped"), **{"subject": "A17"} | given)
    dated(folder, f"{day}T10:00:00Z")
    return str(folder)


def test_a_cell_has_one_latency_which_is_of_all_its_trials(tmp_path):
    write_report(tmp_path / visit(tmp_path / "a", 101.0, 121.0, "2031-01-01", subject=HOSTILE[1]))
    page = Page(tmp_path / "a")
    assert "95.0" not in page.text.partition("Details")[0].rpartition("}")[2]
    assert page.tables["Results"][0] == [
        "P100 latency",
        "101.0 ms 98.0 to 104.0",
        "121.0 ms 118.0 to 124.0",
        "+20.0 ms +15.8 to +24.2",
    ]
    assert "P100 latency, right against left: +20.0 ms. No limits were applied." in page.text
    assert f"Subject {HOSTILE[1]}" in page.text and "script" not in dict(page.tags)


def test_visits_show_the_change_in_order_of_time_where_it_can_be_known(tmp_path):
    folders = [
        visit(tmp_path / "second", 102.0, 110.0, "2031-06-01"),
        visit(tmp_path / "third", 112.0, 120.0, "2032-01-01", rig="Room 9", subject="A71"),
        visit(tmp_path / "first", 101.0, 121.0, "2031-01-01"),
    ]
    assert main(["report", *folders]) == 0
    page = Page(tmp_path / "third", "visits.html")
    right, since, _, _, _, between = (row[1:] for row in page.tables["Results"][4:])
    assert right[0].startswith("121.0 ms") and since == [
        "",
        "−11.0 ms Earlier −15.2 to −6.8",
        "was: 121.0 ms1",
    ]
    assert "1 Another rig, with no measured delay: no change can be given" in page.text
    assert between[2] == "−12.0 ms −18.0 to −6.0"
    assert "not all of one subject: 'A17', 'A71'" in page.text
    assert [row["latency_ms"] for row in rows(tmp_path / "third" / "visits.csv")][::2] == [
        "101.0",
        "102.0",
        "112.0",
    ]


def test_an_examination_of_format_1_opens_whole(tmp_path):
    write_report(EXAM_1, tmp_path)
    found = read_visit(EXAM_1)
    assert (found.subject, found.age, found.limits.title) == ("S1", 34, "Made up, version 1")
    assert [(step.label, step.state) for step in found.exam.steps] == [("left", "done"), ("right", "done")]
    left, right = rows(tmp_path / "results.csv")
    assert (left["corrected"], left["standing"]) == ("FALSE", "within")
    assert (right["corrected"], right["latency_ms"], right["low_ms"], right["standing"]) == (
        "TRUE",
        "131.0",
        "",
        "outside",
    )
    assert float(right["automatic_ms"]) == found.exam.steps[1].corrections["P100"].automatic_ms
    assert "ms ✎ Outside" in Page(tmp_path).tables["Results"][0][4]


def test_the_overlaid_runs_are_the_means_of_their_own_trials():
    trials = []
    cell = read_session(EXAM_1, on_trial=trials.append).rows[0]
    raw_uv = np.array([each.channels[0].raw for each in trials if each.accepted and each.label == "left"])
    (count, first), (_, second) = cell.runs()
    for wave, own_uv in ((first, raw_uv[:count]), (second, raw_uv[count:])):
        np.testing.assert_allclose(wave[-raw_uv.shape[1] :], own_uv.mean(axis=0), atol=0.01)


@pytest.mark.parametrize(
    ("text", "said"), [('{"format": 99}', "newer release"), ('{"format": 1, "pro', "truncated")]
)
def test_a_later_or_damaged_record_is_refused(tmp_path, text, said):
    shutil.copy(EXAM_1 / "session.json", tmp_path)
    (tmp_path / "exam.json").write_text(text, encoding="utf-8")
    with pytest.raises(UserError, match=f"exam.json.*{said}"):
        read_visit(tmp_path)


def test_the_first_printed_page_answers_the_question(tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext")
    with chromium_or_skip() as browser:
        page = browser.new_page()
        page.goto(write_report(EXAM_1, tmp_path)[0].as_uri())
        page.pdf(path=tmp_path / "report.pdf", format="Letter")
    text = subprocess.run(["pdftotext", tmp_path / "report.pdf", "-"], capture_output=True, check=True).stdout
    first, second = (" ".join(each.split()) for each in text.decode().split("\f")[:2])
    wanted = (
        "Subject S1",
        "131.0 ms",
        "Right against left",
        "run 2",
        "Made up, version 1",
        "usually 1 to 100 Hz",
    )
    assert [each for each in wanted if each not in first] == []
    assert "subspace" not in first and second.startswith("Details")


def test_a_subject_and_limits_can_be_given_afterwards(tmp_path):
    norms = ROOT / "tests" / "exam" / "format-1" / "norms.toml"
    (tmp_path / "late.toml").write_text(
        norms.read_text(encoding="utf-8").replace("[90, 125]", "[120, 140]"), encoding="utf-8"
    )
    words = ["--subject", "007", "--age", "70", "--norms", str(tmp_path / "late.toml")]
    assert main(["report", str(EXAM_1), "--out", str(tmp_path), *words]) == 0
    found = [(row["subject"], row["standing"]) for row in rows(tmp_path / "results.csv")]
    assert found == [("'007", "outside"), ("'007", "within")]


@pytest.mark.parametrize("lateral", [None, ("O1", "O2")])
def test_a_page_with_every_finding_out_of_its_limits_is_one_sheet(tmp_path, lateral):
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext")
    limits = (ROOT / "tests" / "exam" / "format-2" / "norms.toml").read_text(encoding="utf-8")
    second = limits[limits.index("[[limits]]") :].replace("1deg", "0.25deg")
    (norms := tmp_path / "lab.toml").write_text(limits + second, encoding="utf-8")
    given = {"norms": str(norms), "sex": "female", "rig": "simulated", "lateral": lateral}
    traits = "crossed", "late-eye", "small-eye"
    Room(tmp_path / "a", given=given, own_subject=True, simulated_traits=traits, trials=24).finish()
    with chromium_or_skip() as browser:
        page = browser.new_page()
        page.goto((tmp_path / "a" / "report.html").as_uri())
        assert page.locator(".results .standing:not(.within, .plain)").count() >= 6
        page.pdf(path=tmp_path / "report.pdf", format="A4")
    text = subprocess.run(["pdftotext", tmp_path / "report.pdf", "-"], capture_output=True, check=True).stdout
    assert text.decode().split("\f")[1].startswith("Details")
