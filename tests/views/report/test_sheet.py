"""report.pdf, read back by Poppler."""

import json
import re
import shutil
import subprocess
import unicodedata

import pytest

from streamer.cli.main import main
from streamer.exam.protocol import load_protocol, shipped_protocols
from streamer.session.saved import read_session
from streamer.views.report import first_page, pdf
from streamer.views.report.signing import Signing
from tests.support.reports import Page
from tests.support.results import HOSTILE
from tests.support.room import Room
from tests.support.sessions import Block, dated, examination

pytestmark = pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")

SHORT = {"trials": 16, "step_trials": None, "simulated_traits": ("late-eye", "small-eye")}
LATE = "Outside the lab's limits: right eye, {} late"
# For each protocol: what shortens it, and the line at the top of its sheet.
FINDINGS = {
    "pattern-reversal": (SHORT, LATE.format("P100")),
    "standard": (SHORT, LATE.format("P100")),
    "pattern-onset": (SHORT, LATE.format("C2")),
    "flash": (SHORT | {"simulated_traits": ("late-eye",)}, LATE.format("P2")),
    "half-field": ({}, r"No response: left half field, each eye\."),
    "misrouting": ({"trials": 24}, "Crossed: left minus right reverses with the eye"),
    "spatial-frequency": ({}, r"Spatial-frequency limit: left eye 1\d\.\d cpd, right eye \d\.\d cpd"),
    "sweep": ({}, r"Spatial-frequency limit: left eye 1\d\.\d cpd, right eye \d\.\d cpd"),
    "contrast": ({}, r"Half level: left eye 0\.0\d+, right eye 0\.[12]\d*\."),
}


@pytest.fixture(autouse=True)
def without_the_pages_drawings(monkeypatch):
    monkeypatch.setattr("streamer.views.report.page.data_uri", lambda *_: "")


def pages(path):
    text = subprocess.run(["pdftotext", path, "-"], capture_output=True, check=True).stdout.decode()
    return [" ".join(page.split()) for page in text.split("\f")[:-1]]


def lab_limits(path, protocol):
    latency_ms = [95, 125] if protocol.peak == "P2" else [88, 112]
    sizes = "difference_ms = 8\namplitude_uv = [3, 25]\namplitude_ratio = 2\nasymmetry = 0.95\n"
    limits = (
        f'[[limits]]\nstep = "{step}"\npeak = "{protocol.peak}"\nlatency_ms = {latency_ms}\n{sizes}'
        for step in protocol.step_names()
    )
    head = 'format = 3\nname = "Made up"\nversion = 1\nrig = "room"\ndelay_measured = false\n'
    path.write_text(head + "".join(limits), encoding="utf-8")
    return {"norms": str(path), "rig": "room"}


@pytest.mark.parametrize("name", shipped_protocols())
def test_each_protocols_sheet_is_one_page_that_begins_with_its_finding(tmp_path, name):
    keys, finding = FINDINGS[name]
    given = lab_limits(tmp_path / "lab.toml", load_protocol(name))
    room = Room(tmp_path / "now", name, own_subject=True, given=given, **keys)
    room.until(lambda: room.steps.phase == "ended")
    room.close()
    # An earlier visit makes the table twice as long.
    dated(shutil.copytree(tmp_path / "now", tmp_path / "before"), "2020-02-03T10:00:00Z")
    page = first_page.describe(read_session(tmp_path / "now"), None, finds_visits=True)
    (tmp_path / "a.pdf").write_bytes(pdf.render(page, Signing("O", "Looked well. " * 30, "P", "B"), "letter"))
    (text,) = pages(tmp_path / "a.pdf")
    assert re.match(finding, page.table.finding) and page.table.finding in text
    assert "Since 2020-02-03" in text and "Signature" in text and "saved" not in text
    assert ("Asymmetry" in text) == (name in ("half-field", "misrouting"))
    assert page.charts and page.chart_height_mm >= 35


@pytest.fixture
def visit(tmp_path):
    examination(tmp_path / "A17", Block("left", 102), Block("right", 128), subject="A17")
    return tmp_path / "A17"


def test_text_in_any_script_stays_text(visit):
    texts = [
        "李小龙",
        "山田たろう",
        "김민준",
        "हिन्दी",
        "Ærø-Ζωή-Юлия",
        "😀",
        '#panic("x")',
        "*a*_b_$c$",
        "\\u{41}//",
    ]
    right_to_left = "مرحبا", "שלום"
    comment = "\n".join([*texts, *right_to_left, *HOSTILE[:-1]])
    words = ["--operator", texts[1], "--patient", texts[0], "--title", texts[6], "--comment", comment]
    assert main(["report", str(visit), *words]) == 0
    (text,) = pages(visit / "report.pdf")
    text = unicodedata.normalize("NFKC", text).replace("\u200b", "")
    assert [each for each in (*texts, *right_to_left, *HOSTILE[:-1]) if each not in text] == []
    assert [text.count(texts[place]) for place in (0, 1, 6)] == [2, 2, 2]


def test_a_letter_that_no_font_has_is_owned_up_to(visit):
    for comment, is_said in (("Ζωή", False), ("\U00030e8b\u0378", True)):
        assert main(["report", str(visit), "--comment", comment]) == 0
        assert ("show as boxes" in pages(visit / "report.pdf")[0]) == is_said


def test_the_patient_is_on_the_sheet_alone_and_a_later_report_keeps_it(visit, capsys):
    words = ["--patient", "Patient-Ö", "--born", "7 May 1961", "--operator", "On-duty", "--waveforms"]
    assert main(["report", str(visit), *words]) == 0
    sheet, (text,) = (visit / "report.pdf").read_bytes(), pages(visit / "report.pdf")
    assert all(each in text for each in words[1::2]) and "Operator On-duty" in Page(visit).text
    others = b"".join(path.read_bytes() for path in visit.iterdir() if path.name != "report.pdf")
    assert not re.search(b"Patient-|7 May", others + "".join(capsys.readouterr()).encode())
    assert main(["report", str(visit)]) == 0
    assert (visit / "report.pdf").read_bytes() == sheet and "as it was" in capsys.readouterr().err


def test_a_later_report_keeps_the_examinations_operator_and_comment(visit):
    stored = json.loads((visit / "exam.json").read_text())
    (visit / "exam.json").write_text(json.dumps(stored | {"operator": "On-duty", "comment": "Drowsy."}))
    assert main(["report", str(visit)]) == 0
    assert "Operator On-duty" in Page(visit).text and "Drowsy." in Page(visit).text
    assert main(["report", str(visit), "--comment", "Awake."]) == 0
    (text,) = pages(visit / "report.pdf")
    assert "On-duty" in text and "Awake." in text and "Drowsy" not in text


def test_a_comment_that_is_too_long_for_the_sheet_goes_on_and_loses_nothing(visit):
    assert main(["report", str(visit), "--comment", "\n".join(f"line{n}." for n in range(150))]) == 0
    text = " ".join(pages(visit / "report.pdf"))
    assert all(f"line{n}." in text for n in range(150)) and "Signature" in text


def test_the_change_is_since_the_subjects_own_last_visit(visit):
    for name, subject, day, right_ms in (
        ("first", "A17", "2020-01-01", 102),
        ("last", "A17", "2021-01-01", 110),
        ("other", "B9", "2022-01-01", 140),
        ("later", "A17", "2099-01-01", 140),
    ):
        examination(visit.parent / name, Block("left", 102), Block("right", right_ms), subject=subject)
        dated(visit.parent / name, f"{day}T10:00:00Z")
    for name in ("last", "A17"):
        words = ["--band", "1", "30", "--out", str(visit.parent / f"{name}-again")]
        assert main(["analyze", str(visit.parent / name), *words]) == 0
    (visit.parent / "damaged").mkdir()
    (visit.parent / "damaged" / "exam.json").write_text("{")
    assert main(["report", str(visit)]) == 0
    name, left, right, _ = Page(visit).tables["Results"][1]
    assert (name, "Later" in left, "Later" in right) == ("Since 2021-01-01", False, True)
    assert float(right.split()[0]) == pytest.approx(18, abs=1.5)
    assert re.findall(r"(\d{4})-01-01 \(", Page(visit).text) == ["2020", "2021"]

    folders = [str(visit.parent / name) for name in ("last", "last-again", "first")]
    assert main(["report", *folders[:2]]) == 2 and main(["report", *folders]) == 0
    text = Page(visit.parent / "last", "visits.html").text
    assert "Visit 3" not in text and "another analysis of a visit: 'last-again'" in text
