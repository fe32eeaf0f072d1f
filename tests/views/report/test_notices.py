"""What the first page says of a session is so."""

import re
from datetime import date, timedelta

import pytest
from msgspec.structs import replace

from streamer.inputs import Connected, Lost
from streamer.session.schema import Opened, read_journal
from streamer.session.visit import read_exam
from streamer.settings import Settings
from streamer.views.report import stimulus
from streamer.views.report.writer import write_report
from tests.support.reports import Page
from tests.support.room import Room
from tests.support.sessions import EXAM_1, Block, norms_file, record
from tests.support.signals import MARKERS

SHORT = {"check_deg": [1], "trials": 8, "step_trials": None}


@pytest.fixture(autouse=True)
def without_drawings(monkeypatch):
    monkeypatch.setattr("streamer.views.report.page.data_uri", lambda *_: "")


@pytest.mark.parametrize("is_lost_too", [False, True])
def test_an_examination_that_is_resumed_skipped_and_finished_lost_nothing(tmp_path, is_lost_too):
    room = Room(tmp_path, **SHORT)
    room.until(lambda: room.exam.steps[1].stimuli > 3)
    room.connect(not is_lost_too)
    assert ("lost once" in room.stop()[0].text) == is_lost_too
    room = Room(tmp_path, resume=True)
    assert room.act("skip", room.exam.steps[-1].condition) is None
    text = room.finish()[0].text
    assert "was interrupted during Right eye" in text and "Unfinished: right eye" in text
    assert "to go" not in text and re.findall("was lost .*?\\.", text) == ["was lost once."] * is_lost_too


def test_programs_that_end_are_no_lost_signal(tmp_path):
    room = Room(tmp_path, **SHORT, eyes=["left"])
    room.engine.feed(Lost("markers"))
    room.engine.feed(Connected("markers", MARKERS))
    room.until(lambda: room.steps.phase == "ended")
    room.engine.feed(Lost("markers"))
    room.connect(False)
    assert "was lost" not in room.stop()[0].text


def test_limits_that_do_not_apply_leave_the_rest_judged_and_the_top_line_says_which(tmp_path):
    given = norms_file(tmp_path, "latency_ms = [85", "amplitude_uv = [3, 40]\nlatency_ms = [85")
    record(tmp_path / "a", Block("left"), Block("right"), **given | {"rig": "other"})
    write_report(tmp_path / "a")
    page = Page(tmp_path / "a")
    latency, amplitude = page.tables["Results"]
    assert ("Within" in latency[1], "Within" in amplitude[1], "Within" in latency[4]) == (False, True, True)
    assert "Not judged: each eye, latency" in page.text and not re.search("All results|Only the", page.text)


def test_the_luminance_and_the_contrast_are_the_measured_ones():
    exam = read_exam(EXAM_1)

    def said(**measured):
        own = replace(exam, display=replace(exam.display, calibrated=date.today(), **measured))
        return stimulus.description(own, Settings()) + "; ".join(stimulus.departures(own, Settings(), True))

    usual, dim = said(luminance_cd_m2=52), said(luminance_cd_m2=17, contrast=0.7)
    assert "nominal contrast 100%" in usual and not re.search(r"usually (50\)|80%)", usual)
    for text in ("measured contrast 70%", "17 cd/m² (usually 50)", "a contrast of 70% (usually 80%"):
        assert text in dim


def test_an_alarm_comes_first_with_its_time_of_day(tmp_path):
    gone = Block(None, lambda times_ms: 0 * times_ms, trials=20)
    messages = record(tmp_path, Block(None, trials=50), gone, baseline_trials=24, latency_limits=(85, 115))
    (change,) = messages[-1].changes
    onset_s = [each.onset for each in messages if each.type == "trial" and each.accepted][
        change.found_at_trial - 1
    ]
    began = next(each.time for each in read_journal(tmp_path) if isinstance(each, Opened))
    write_report(tmp_path)
    page, time = Page(tmp_path), f"{began + timedelta(seconds=onset_s):%H:%M:%S}"
    assert f"Alarm at {time}: the response" in page.text and "All results" not in page.text
    assert page.tables["Changes of the response"][0][4] == time
