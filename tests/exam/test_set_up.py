"""Blinks at cues, an infant's gaze and the faults of a room, through examinations on a made-up clock."""

import numpy as np
import pytest

from streamer.errors import UserError
from streamer.exam.window import Stimulate
from streamer.results.problems import PROBLEMS
from tests.support.room import Room

SHORT = {"check_deg": [1], "eyes": ["left"], "trials": 16, "step_trials": None}
LEFT = "left/reversal-1deg"


@pytest.fixture(autouse=True)
def without_drawings(monkeypatch):
    monkeypatch.setattr("streamer.views.report.page.data_uri", lambda *_: "")


def cued(folder, auto_s=None, given=None, **traits):
    """Just after the warning, with Oz against Fz."""
    given = {"reference": "Fz"} | (given or {})
    room = Room(folder, **SHORT, blinks=True, auto_s=auto_s, given=given, traits={"channels": 6} | traits)
    room.wait(2)
    if auto_s is None:
        room.act("start")
    room.until(lambda: room.steps.opening.phase == "cues")
    return room


def finish(room):
    room.until(lambda: (room.act("space"), room.steps.phase)[1] == "ended")
    return room.stop()


def test_the_cues_end_once_the_polarity_is_confirmed(tmp_path):
    room = cued(tmp_path)
    room.until(lambda: room.steps.phase == "prompt", most_s=11)
    assert np.diff(room.cues_s) == pytest.approx(1.3, abs=0.11)
    assert (room.live.status.polarity, room.live.status.conditions) == ("confirmed", {})
    report, _ = finish(room)
    assert "Polarity confirmed by blinks" in report.text
    assert "each interval longer by a random 0 to 50 ms" in report.text


def test_with_no_blinks_to_see_it_goes_on_within_15_s(tmp_path):
    room = cued(tmp_path, blinks_per_minute=0)
    room.subject.cue = lambda _: None
    room.until(lambda: room.steps.phase == "prompt", most_s=15)
    assert len(room.cues_s) >= 8 and "Polarity not checked" in finish(room)[0].text


@pytest.mark.parametrize("action", ["space", "start", "skip"])
def test_the_operator_skips_the_cues_and_no_step_with_them(tmp_path, action):
    room = cued(tmp_path)
    room.wait(2)
    assert room.act(action) is None
    room.wait(5)
    assert (len(room.cues_s), room.steps.phase, room.progress.current) == (1, "prompt", LEFT)


def test_swapped_leads_stop_it_before_its_first_step_until_they_are_mended(tmp_path):
    room = cued(tmp_path, swapped_leads=True)
    mend, room.steps.opening.on_mended = room.steps.opening.on_mended, lambda: None
    for _ in range(2):
        room.until(lambda: room.steps.opening.phase == "reversed", most_s=15)
        room.wait(20)
        assert "'Oz' and 'Fz'" in room.order.text and room.shown == []
        room.act("space"), room.tick()
        assert room.steps.opening.phase == "cues"
    mend()
    room.until(lambda: room.steps.phase == "prompt", most_s=15)
    report, (row,) = finish(room)
    assert (float(row["latency_ms"]), row["doubts"]) == (pytest.approx(102, abs=6), "")
    assert "Polarity confirmed by blinks" in report.text


def test_skipping_the_second_round_does_not_pass_for_mending(tmp_path):
    room = cued(tmp_path, inverted=True)
    room.until(lambda: room.steps.opening.phase == "reversed", most_s=15)
    for _ in range(4):
        room.act("space"), room.wait(0.3)
    assert room.steps.opening.phase == "reversed" and "--invert" in room.order.text
    room.act("skip")
    report, (row,) = finish(room)
    assert "reversed" in row["doubts"] and "Polarity REVERSED" in report.text


def test_with_nobody_at_the_keys_reversed_polarity_is_an_error_unless_it_is_allowed_for(tmp_path):
    with pytest.raises(UserError, match="--invert"):
        cued(tmp_path / "wrong", 0.2, inverted=True).finish()
    _, (row,) = cued(tmp_path / "right", 0.2, {"invert": True}, inverted=True).finish()
    assert float(row["latency_ms"]) == pytest.approx(102, abs=6)


def test_cues_wait_for_the_amplifier_and_begin_again(tmp_path):
    room = cued(tmp_path)
    room.wait(2)
    room.connect(False)
    room.wait(20)
    assert (len(room.cues_s), room.steps.opening.phase) == (1, "cues")
    room.connect(True)
    room.until(lambda: room.steps.phase == "prompt", most_s=15)
    assert room.live.status.polarity == "confirmed"


def test_leads_that_were_swapped_during_an_interruption_are_found(tmp_path):
    room = cued(tmp_path, 0.2)
    room.until(lambda: len(room.shown) == 5)
    room.stop()
    with pytest.raises(UserError, match="'Oz' and 'Fz'"):
        Room(tmp_path, resume=True, blinks=True, traits={"channels": 6, "swapped_leads": True}).finish()


def test_an_outside_stimulator_has_no_cues(tmp_path):
    room = Room(tmp_path, "flash", own_subject=True, given={"trigger": "Trigger"}, blinks=True)
    room.until(lambda: room.steps.phase == "prompt", most_s=1)
    assert room.cues_s == []


def test_an_infant_who_looks_a_quarter_of_the_time_gives_a_whole_response(tmp_path):
    room = Room(tmp_path, **SHORT, traits={"looking": 0.25})

    def watch():
        room.act("attend", attending=room.subject.is_looking(room.now_s + 0.1))
        return room.steps.phase == "ended"

    room.until(watch)
    _, (row,) = room.stop()
    assert (row["trials"], row["remarks"]) == ("32", "")
    assert float(row["from_baseline_uv"]) == pytest.approx(10, abs=3)


def test_a_long_look_away_gives_no_run_up_and_is_plain_to_see(tmp_path):
    room = Room(tmp_path, **SHORT)
    room.until(lambda: len(room.shown) == 5)
    room.act("attend", attending=False)
    room.wait(90)
    assert isinstance(room.order, Stimulate) and not room.order.attending and len(room.shown) > 160
    assert "Not looking" in room.progress.prompt
    room.act("attend", attending=True)
    room.finish()
    assert [[run.trials for run in step.runs] for step in room.exam.steps] == [[16, 32]]


def test_a_steady_states_block_that_was_not_looked_at_is_made_up_for(tmp_path):
    room = Room(tmp_path, "spatial-frequency", check_deg=[0.37], eyes=["left"], block_s=4)
    room.act("attend", attending=False)
    room.until(lambda: len(room.shown) == 3)
    room.act("attend", attending=True)
    room.finish()
    assert (len(room.shown), room.exam.steps[0].state) == (3, "done")
    assert room.live.status.steady_responses[0].detected


def test_closed_eyes_are_told_to_the_operator_and_filed_as_inconclusive(tmp_path):
    room = Room(tmp_path, check_deg=[1], eyes=["left"], traits={"closed_eyes": True})
    room.until(lambda: PROBLEMS["alpha"].cause in room.progress.prompt, most_s=30)
    report, (row,) = room.finish()
    assert (
        report.tables["Results"][0][1].endswith("Inconclusive") and "Inconclusive: left eye." in report.text
    )
    assert PROBLEMS["alpha"].cause in report.text.partition("These are the service's own figures")[0]
    assert "alpha" in row["doubts"] and "no response" not in report.text.lower()
