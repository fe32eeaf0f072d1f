"""The protocols `contrast` and `sweep`, and the safety of fast patterns, on a made-up clock."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

import streamer
from streamer import UserError
from streamer.cli.main import main
from streamer.exam.protocol import load_protocol
from streamer.exam.steps import Steps
from streamer.exam.stimuli import STIMULI
from streamer.exam.window import Ask, Stimulate
from streamer.session.visit import Display, read_exam
from streamer.views.dashboard.exam import ExamPage
from tests.support.display import protocol_file
from tests.support.processes import ROOT
from tests.support.reports import rows
from tests.support.room import Room

FORMAT_3 = ROOT / "tests" / "exam" / "format-3"
DISPLAY = Display(
    size_px=(1920, 1080), full_screen=True, width_cm=53, distance_cm=100,
    refresh_hz=60, synchronised=True, gamma=2.2,
)  # fmt: skip


def values(findings, measure):
    return {each.eye: each.value for each in findings if each.measure == measure}


def test_contrast_gives_each_eyes_half_level_everywhere(tmp_path):
    room = Room(tmp_path / "s", "contrast", own_subject=True)
    room.until(lambda: room.exam.steps[0].state == "done")
    page = ExamPage(room.progress, room.live.series, None)
    assert page.part("recording")["steps"][0]["result"].startswith("Half level 0.0")
    assert page.recording(page.condition(None), "Oz").charts[0].log_x and page.review("Oz").charts[0].log_x
    report, results = room.finish()
    found = {row["eye"]: float(row["half_level"]) for row in results}
    assert found == pytest.approx({"left": 0.08, "right": 0.2}, rel=0.5)
    assert [(row["latency_ms"], int(row["trials"]) < 200) for row in results] == [("", True)] * 2
    (half, left, _), (threshold, _, _) = report.tables["Results"]
    assert (half, threshold) == ("Half level", "Threshold level") and re.match(r"0\.\d+ 0\.\d+ to ", left)
    assert "chosen trial by trial" in report.text
    contrasts = {each.contrast for each in room.exam.patterns["onset-1deg"].variants}
    assert {float(row["level"]) for row in rows(tmp_path / "s" / "trials.csv")} <= contrasts
    assert sum(int(row["trials"]) for row in rows(tmp_path / "s" / "levels.csv")) == sum(
        int(row["trials"]) for row in results
    )
    assert values(streamer.analyze(tmp_path / "s").findings, "half_level") == found
    assert main(["export", str(tmp_path / "s"), "--bids", str(tmp_path / "bids")]) == 0
    (exported,) = (tmp_path / "bids").rglob("*.vhdr")
    assert values(streamer.analyze(exported).findings, "half_level") == pytest.approx(found, rel=0.05)


def test_a_sweep_is_repeated_until_each_eyes_limit_is_known(tmp_path):
    room = Room(tmp_path / "s", "sweep", own_subject=True)
    report, _ = room.finish()
    found = {row["label"]: float(row["cpd"]) for row in rows(tmp_path / "s" / "spatial_limits.csv")}
    assert np.abs(np.log10([found["left"] / 16, found["right"] / 8])).max() < 0.15
    assert [(step.state, 21 <= step.stimuli <= 13 * 7) for step in room.exam.steps] == [("done", True)] * 2
    assert "the sizes in turn, for 1.07 s each" in report.text
    assert "Harmonics of each block, on the deciding channel" not in report.tables
    assert main(["analyze", str(tmp_path / "s"), "--out", str(tmp_path / "again")]) == 0
    assert read_exam(tmp_path / "again").sweeps == 12
    assert values(streamer.analyze(tmp_path / "again").findings, "spatial_limit") == found


def test_a_sweep_counts_only_what_the_child_looks_at(tmp_path):
    room = Room(tmp_path, "sweep", own_subject=True, eyes=["both"], simulated_traits=("wandering-gaze",))
    room.subject.traits = type(room.subject.traits)(**vars(room.subject.traits) | {"looking": 0.5})

    def has_ended():
        room.act("attend", attending=bool(room.subject.is_looking(room.now_s)))
        return room.steps.phase == "ended"

    room.until(has_ended)
    room.stop()
    (found,) = rows(tmp_path / "spatial_limits.csv")
    assert abs(np.log10(float(found["cpd"]) / 16)) < 0.15
    assert "not_attending" in {row["reason"] for row in rows(tmp_path / "trials.csv")}


def test_a_repeated_sweep_begins_afresh(tmp_path):
    room = Room(tmp_path, "sweep", own_subject=True, eyes=["both"], auto_s=3, simulated_traits=())
    room.until(lambda: room.steps.phase == "finish")
    room.act("repeat", "both/sweep")
    room.until(lambda: room.exam.steps[1].state == "done")
    assert room.exam.steps[1].stimuli >= 21
    responses = room.live.status.steady_responses
    assert {each.label for each in responses if not each.discarded} == {"both (2)"}


def test_flicker_ends_although_the_child_never_looks(tmp_path):
    room = Room(tmp_path, "sweep", eyes=["both"], own_subject=True)
    room.act("attend", attending=False)
    room.until(lambda: room.steps.phase == "ended")
    assert (room.exam.steps[0].state, room.exam.steps[0].stimuli * 8 / 7.5 <= 300) == ("unfinished", True)


@pytest.mark.parametrize("confirm", ["typed", "start"])
def test_a_fast_pattern_waits_for_the_screening_on_a_person(tmp_path, confirm):
    room = Room(tmp_path, "sweep")
    room.exam.simulated = False
    room.steps = Steps(room.progress, streamer.Settings(), 0.1, blinks=False)
    for answer in ("", "no"):
        room.tally = replace(room.tally, answer=answer)
        room.act("space")
        room.wait(2)
        assert (type(room.order), room.shown, room.progress.is_deliberate) == (Ask, [], True)
    room.tally = replace(room.tally, answer="Yes" if confirm == "typed" else "")
    assert confirm == "typed" or room.act("start") is None
    room.until(lambda: isinstance(room.order, Stimulate))
    assert "screened for photosensitivity" in room.stop()[0].text


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"rate_hz": 10, "block_s": 10, "field_deg": 120}, "field is at most 20°"),
        ({"rate_hz": 3.5, "field_deg": 30}, "field is at most 20°"),
        ({"rate_hz": 7.5, "block_s": 5, "check_deg": [30]}, "a check half that"),
        ({"rate_hz": 10, "block_s": 120}, "at most 20 s"),
        ({"rate_hz": 7.5, "block_s": 8, "runs": 1, "sweeps": 5, "check_deg": [3, 2, 1]}, "at most 20 s"),
        ({"rate_hz": 7.5, "block_s": 1, "runs": 1, "sweeps": 5, "check_deg": [2, 1]}, "3 sizes or more"),
        ({"lowest_contrast": 0.01, "runs": 1}, 'needs stimulus = "onset"'),
        ({"lowest_contrast": 0.5, "contrast": 0.4, "runs": 1, "stimulus": "onset", "on_ms": 50}, "below"),
    ],
)
def test_a_protocol_that_is_too_strong_or_can_give_nothing_is_refused(tmp_path, keys, said):
    with pytest.raises(UserError, match=said):
        load_protocol(str(protocol_file(tmp_path, **keys)))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.floats(2, 10),
    st.floats(30, 240),
    st.floats(0.2, 10),
    st.floats(1, 20),
    st.sampled_from([None, 1, 6.6, 20]),
)
def test_whatever_is_fast_stays_within_the_field_and_pauses_in_time(
    rate_hz, refresh_hz, check_deg, field_deg, block_s
):
    keys = {"check_deg": [check_deg], "field_deg": field_deg, "block_s": block_s, "step_trials": None}
    if block_s in (1, 6.6):
        keys |= {"sweeps": 5, "runs": 1, "check_deg": [check_deg, check_deg / 2, check_deg / 4]}
    protocol = replace(
        load_protocol("pattern-reversal"), rate_hz=rate_hz if block_s else min(rate_hz, 4), **keys
    )
    (pattern,) = protocol.patterns(replace(DISPLAY, refresh_hz=refresh_hz, distance_cm=60)).values()
    if pattern.rate_hz <= 3:
        return
    assert protocol.is_fast and max(max(each.field_deg) for each in pattern.boards) <= 20
    frames = STIMULI["reversal"](pattern, 10_000, 0, protocol.jitter_frames(DISPLAY))
    shown = [(frames.advance(1), frames.shown)[1] for _ in range(round(50 * refresh_hz))]
    onsets_s = np.flatnonzero(np.diff(shown, prepend=0)) / refresh_hz
    stretches = np.split(onsets_s, np.flatnonzero(np.diff(onsets_s) >= 2) + 1)
    assert max(np.ptp(each) for each in stretches) <= 20


@pytest.mark.parametrize("gamma", [1.0, 1.8, 2.2, 2.6])
def test_each_contrast_is_that_of_its_two_greys_and_keeps_the_mean_luminance(gamma):
    (pattern,) = load_protocol("contrast").patterns(replace(DISPLAY, gamma=gamma)).values()
    dark, light = (np.array([each.greys for each in pattern.variants]).T / 255) ** gamma
    levels = [json.loads(each.marker)["level"] for each in pattern.variants]
    assert levels == pytest.approx((light - dark) / (light + dark), rel=0.001)
    assert (light + dark) / 2 == pytest.approx((round(255 * 0.5 ** (1 / gamma)) / 255) ** gamma, abs=0.003)
    assert levels[0] < 0.02 and levels[-1] > 0.98 and len(levels) > 10


def test_protocols_and_records_of_format_3_open_whole():
    contrast, sweep = (
        load_protocol(str(FORMAT_3 / name / "protocol.toml")) for name in ("contrast", "sweep")
    )
    assert (contrast.lowest_contrast, sweep.sweeps, sweep.step_names()) == (0.05, 4, ["sweep"])
    contrast, sweep = (read_exam(FORMAT_3 / name) for name in ("contrast", "sweep"))
    assert contrast.patterns["onset-1deg"].variants[0].greys == (182, 190)
    assert (sweep.sweeps, sweep.screened.year, sweep.conditions(sweep.steps[0])[2]) == (
        4,
        2026,
        "both/reversal-0.1deg",
    )
