"""Each shipped protocol takes its own simulated subject to its finding, on a made-up clock."""

import pytest

from streamer.exam.window import Show
from streamer.session.visit import read_exam
from tests.support.reports import rows
from tests.support.room import Room

OUTSIDE = {"protocol": "flash", "own_subject": True, "given": {"trigger": "Trigger"}}


@pytest.fixture(autouse=True)
def without_drawings(monkeypatch):
    monkeypatch.setattr("streamer.views.report.page.data_uri", lambda *_: "")


def findings(folder, measure):
    return [row for row in rows(folder / "findings.csv") if row["measure"] == measure]


def values(folder, measure):
    return [float(row["value"]) if row["value"] else None for row in findings(folder, measure)]


def test_flash_files_p2_and_says_that_a_screens_flash_is_not_the_standard_one(tmp_path):
    room = Room(tmp_path, "flash", own_subject=True)
    room.tick()
    assert "flashes of light" in room.order.text
    room.until(lambda: room.steps.phase == "prompt")
    assert "Cover the right eye. Face the screen." in room.order.text
    report, _ = room.finish()
    assert values(tmp_path, "latency") == pytest.approx([115, 115], abs=5)
    # P2 is 10 µV above the baseline, and N2 6.6 below it.
    assert values(tmp_path, "amplitude") == pytest.approx([16, 16], abs=3.5)
    assert [row[0] for row in report.tables["Results"]] == ["P2 latency", "P2 amplitude"]
    assert "A screen's flash is not the standard one" in report.text
    assert "from black to white, 1 a second, for 17 ms" in report.text
    assert "checks" not in report.text and "P100" not in report.text


def test_half_field_finds_the_lost_half_and_the_other_on_its_own_side(tmp_path):
    report, _ = Room(tmp_path, "half-field", own_subject=True, eyes=["left"]).finish()
    (_, lost), _, (_, kept), *_ = report.tables["Results"]
    assert lost.startswith("No response") and "No response: left half field, left eye." in report.text
    assert float(kept.split()[0]) == pytest.approx(102, abs=6)
    (asymmetry,) = [row for row in findings(tmp_path, "asymmetry") if row["value"]]
    assert asymmetry["stimulus"].endswith("right-field") and float(asymmetry["low"]) > 0
    assert "to the left or right of the fixation dot" in report.text
    assert "a half field of 7° (usually 15° or more)" in report.text


@pytest.mark.parametrize("traits", [("crossed",), ("lost-left-field",)])
def test_misrouting_tells_a_crossed_response_from_one_that_is_only_uneven(tmp_path, traits):
    _, results = Room(tmp_path, "misrouting", own_subject=True, simulated_traits=traits).finish()
    assert [row["trials"] for row in results] == ["100", "100"]
    (found,) = findings(tmp_path, "misrouting")
    assert float(found["high"]) < 0 if traits == ("crossed",) else float(found["low"]) > 0


def test_standard_has_two_runs_of_64_and_finds_the_late_and_small_eye_through_mains(tmp_path):
    room = Room(tmp_path, "standard", own_subject=True, check_deg=[1])
    report, _ = room.finish()
    assert [[run.trials for run in step.runs] for step in room.exam.steps] == [[64, 128]] * 2
    assert values(tmp_path, "latency") == pytest.approx([102, 128], abs=5)
    assert values(tmp_path, "amplitude_ratio") == pytest.approx([0.4], abs=0.12)
    assert "usually 1 to 100 Hz" not in report.text and "usually 50 or more" not in report.text


def test_an_outside_stimulators_flashes_between_the_runs_belong_to_no_step(tmp_path):
    room = Room(tmp_path, **OUTSIDE, auto_s=4, trials=12, step_trials=None)
    report, results = room.finish()
    assert [row["trials"] for row in results] == ["24", "24"]
    assert {"prompt", "rest"} <= set(room.shown)
    labels = [row["condition"] for row in rows(tmp_path / "trials.csv") if row["channel"] == "Oz"]
    assert [label != "flash" for label in labels] == [phase == "run" for phase in room.shown]
    assert [(row["eye"], row["stimulus"]) for row in findings(tmp_path, "latency")] == [
        ("left", "flash"),
        ("right", "flash"),
    ]
    assert values(tmp_path, "latency") == pytest.approx([115, 115], abs=6)
    assert "outside stimulator" in report.text and "screen's flash" not in report.text


def test_a_silent_stimulator_is_waited_for_and_an_interruption_is_resumed(tmp_path):
    room = Room(tmp_path, **OUTSIDE, trials=4, step_trials=None)
    room.until(lambda: room.exam.steps[1].stimuli)
    room.spoil = lambda samples, times_s: samples[:, -1].fill(0)
    room.wait(20)
    assert room.order == Show(room.progress.prompt) and "No flash is arriving" in room.order.text
    assert room.steps.label == "right"
    room.kill()
    _, results = Room(tmp_path, **OUTSIDE, resume=True).finish()
    assert [(row["eye"], row["trials"]) for row in results] == [("left", "8"), ("right", "8")]
    assert [step.state for step in read_exam(tmp_path).steps] == ["done", "unfinished", "done"]
