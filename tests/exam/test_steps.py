"""The steps as an operator would try them, through whole simulated examinations on a made-up clock."""

import random
import re

import numpy as np
import pytest

import streamer
from streamer.exam.protocol import load_protocol, sizes_warning
from streamer.exam.window import Show, Stimulate
from streamer.session.saved import read_session
from streamer.session.visit import Display, read_exam
from streamer.views import wording
from streamer.views.dashboard.exam import ExamPage
from streamer.views.report.writer import write_report
from tests.benchmarks.stopping import steps as benchmark
from tests.support.patients import Patient
from tests.support.reports import rows
from tests.support.results import average
from tests.support.room import LATENCIES_MS, Room

ONE_SIZE = {"check_deg": [1]}
SHORT = ONE_SIZE | {
    "trials": 8,
    "step_trials": None,
    "traits": {"noise_uv": 1, "alpha_uv": 0, "blinks_per_minute": 0},
}
STEADY = {"protocol": "spatial-frequency", "check_deg": [0.37, 0.17, 0.075, 0.05], "block_s": 4}
LEFT, RIGHT = "left/reversal-1deg", "right/reversal-1deg"


@pytest.fixture(autouse=True)
def without_drawings(monkeypatch):
    """They would take most of the time, and have tests of their own."""
    monkeypatch.setattr("streamer.views.report.page.data_uri", lambda *_: "")


def shown(room, chosen=None):
    page = ExamPage(room.progress, room.live.series, chosen)
    return {
        "exam": page.part("recording"),
        "cursors": page.cursors(page.recording(page.condition(None), "Oz"), "Oz"),
    }


def progress_texts(room):
    return [step["progress"] for step in shown(room)["exam"]["steps"]]


def assert_right(results):
    assert {row["eye"]: float(row["latency_ms"]) for row in results} == pytest.approx(LATENCIES_MS, abs=6)
    assert len(results) == 2


def test_a_step_stops_on_all_its_runs_together_and_says_what_it_saved(tmp_path):
    room = Room(tmp_path, **ONE_SIZE)
    report, results = room.finish()
    assert_right(results)
    for step in room.exam.steps:
        first, both = (run.trials for run in step.runs)
        assert first >= 16 and both - first >= 16 and both < 64
    trials = sum(int(row["trials"]) for row in results)
    assert f"{trials} in 2 steps; {256 - trials} saved against a clinic's 256" in report.text
    assert "fixed 64" not in report.text


def test_a_step_never_takes_more_than_its_budget(tmp_path):
    room = Room(tmp_path, **ONE_SIZE, eyes=["left"], given={"precision_ms": 0.1})
    report, (row,) = room.finish()
    assert ([run.trials for run in room.exam.steps[0].runs], row["trials"]) == ([64, 128], "128")
    assert "none saved against a clinic's 128" in report.text


def test_a_protocol_without_the_key_has_a_second_run_as_long_as_the_first(tmp_path):
    room = Room(tmp_path, **ONE_SIZE, eyes=["left"], step_trials=None, given={"precision_ms": 2.5})
    room.finish()
    decision = room.live.series.conditions[LEFT].decision
    assert [run.trials for run in room.exam.steps[0].runs] == [decision.k, 2 * decision.k]


def test_a_count_beyond_the_limit_is_no_forecast():
    message = average(k=40, max_trials=128)
    message.channels[0].trials_needed = 1944
    assert wording.forecast(message) == "at this rate it will not converge within the limit of 128 trials"
    message.channels[0].trials_needed = 88
    assert wording.forecast(message) == "about 88 more trials needed"


def test_an_eye_is_filed_as_absent_only_after_a_reminder_and_a_second_run(tmp_path):
    room = Room(tmp_path, **ONE_SIZE)
    room.sees = lambda step: step.eye == "left"
    room.until(lambda: room.exam.steps[1].runs)
    room.tick()
    assert "look straight at the red dot" in room.order.text and "Remind" in room.progress.prompt
    assert shown(room)["exam"]["steps"][1]["result"] == "Not detected"
    assert room.exam.steps[2].state == "running"
    report, (_, right) = room.finish()
    again = room.exam.steps[-1]
    decided_at = room.live.series.conditions[again.condition].decision.k
    assert max(64, decided_at) <= again.runs[-1].trials <= 128
    assert (right["detected"], right["latency_ms"]) == ("FALSE", "")
    assert report.tables["Results"][0][2].startswith("No response")


@pytest.mark.parametrize("away", [36, 60])
def test_a_subject_who_looks_away_at_first_is_not_filed_as_absent(tmp_path, away):
    room = Room(tmp_path, **ONE_SIZE, eyes=["left"], traits={"noise_uv": 3})
    room.sees = lambda step: len(room.shown) > away
    _, (row,) = room.finish()
    assert float(row["latency_ms"]) == pytest.approx(102, abs=6)
    assert "trials detected nothing, and is left out" in row["remarks"]
    assert away > 36 or float(row["from_baseline_uv"]) == pytest.approx(10, abs=2.5)


@pytest.mark.parametrize(
    ("reason", "spoil"),
    [
        ("flat", lambda samples, times_s: samples[:, 0].fill(3.0)),
        ("railed", lambda samples, times_s: np.clip(30 * samples[:, 0], -90, 90, out=samples[:, 0])),
        ("too large", lambda samples, times_s: np.multiply(samples[:, 0], 30, out=samples[:, 0])),
    ],
)
def test_a_bad_electrode_costs_its_step_and_gives_no_latency(tmp_path, reason, spoil):
    room = Room(tmp_path, **ONE_SIZE, traits={"mains_uv": 0})
    room.spoil = lambda *block: spoil(*block) if room.exam.steps[0].state in ("waiting", "running") else None
    report, (left, right) = room.finish()
    assert (left["latency_ms"], float(right["latency_ms"])) == ("", pytest.approx(128, abs=6))
    assert "Unfinished (rejected" in left["remarks"] and reason in left["remarks"]
    assert "No accepted trial" in report.text


def test_strong_mains_changes_nothing(tmp_path):
    assert_right(Room(tmp_path, **ONE_SIZE, traits={"mains_uv": 1000}).finish()[1])


def test_an_amplifier_that_is_lost_in_a_step_and_returns(tmp_path):
    room = Room(tmp_path, **ONE_SIZE)
    room.until(lambda: len(room.shown) == 10)
    room.connect(False)
    room.wait(20)
    assert (len(room.shown), "Paused" in room.order.text) == (10, True)
    room.connect(True)
    report, results = room.finish()
    assert_right(results)
    assert "lost once" in report.text


def test_a_full_disk_pauses_it_and_no_step_is_done_before_it_is_saved(tmp_path):
    room = Room(tmp_path, **SHORT)
    room.until(lambda: room.steps.phase == "settle" and room.exam.steps[0].runs)
    room.is_full = True
    room.wait(20)
    assert (room.exam.steps[0].state, "No room." in room.order.text) == ("running", True)
    room.is_full = False
    assert_right(room.finish()[1])


def test_no_flicker_follows_a_change_of_eye_without_start(tmp_path):
    room = Room(tmp_path, **STEADY, auto_s=None)
    for _ in range(2):
        room.until(lambda: room.progress.start)
        room.act("start")
        room.tick()
    room.until(lambda: "Cover the left eye" in room.progress.prompt)
    assert (room.act("skip"), len(room.shown)) == (None, 4)
    room.wait(20)
    assert (len(room.shown), room.progress.start) == (4, "Start")
    assert "Right eye, 0.17° checks" in room.progress.prompt


@pytest.mark.parametrize("keys", [STEADY, SHORT])
def test_a_repeat_that_is_skipped_leaves_the_step_done(tmp_path, keys):
    room = Room(tmp_path, **keys, eyes=["left"])
    room.until(lambda: room.steps.phase == "finish")
    before = progress_texts(room)
    room.act("repeat", room.exam.steps[0].condition)
    room.act("skip")
    assert progress_texts(room) == before and before[0].startswith("Done")
    report, results = room.finish()
    assert not re.search("Repeated|Its repeat|Skipped|discarded", report.text)
    assert all(row["remarks"] == "" for row in results)


def test_a_block_that_is_cut_short_or_repeated_is_left_out_of_the_limit(tmp_path):
    room = Room(tmp_path, **STEADY, eyes=["left"])
    wrong, cut = room.exam.steps[:2]
    room.sees = lambda step: step is not wrong
    room.until(lambda: cut.condition in room.shown)
    room.wait(3)
    room.act("skip")
    room.act("repeat", wrong.condition)
    report, _ = room.finish()
    status = room.live.status
    assert [each.condition for each in status.steady_responses if each.discarded] == [
        wrong.condition,
        cut.condition,
    ]
    (limit,) = status.spatial_limits
    assert "From 3 spatial frequencies" in limit.detail and limit.interval_cpd[0] < 16 < limit.interval_cpd[1]
    assert "0.17° checks: Unfinished, and left out of the limit" in report.text
    assert "0.37° checks: Repeated; 1 earlier attempt discarded" in report.text
    assert streamer.analyze(tmp_path).findings == status.findings


def test_the_report_and_its_table_say_what_was_skipped_and_repeated(tmp_path):
    room = Room(tmp_path, **SHORT)
    room.act("skip", RIGHT)
    room.until(lambda: room.exam.steps[0].state == "done")
    room.act("repeat", LEFT)
    report, (left, right) = room.finish()
    assert (left["condition"], left["remarks"]) == (
        "left (2)/reversal-1deg",
        "Repeated; 1 earlier attempt discarded",
    )
    assert (right["detected"], right["remarks"]) == ("", "Skipped by the operator")
    assert (
        "1 Repeated; 1 earlier attempt discarded" in report.text
        and report.tables["Results"][0][2] == "Skipped"
    )
    assert [row[0] for row in report.tables["Trials"]] == [f"{LEFT} (discarded)", "left (2)/reversal-1deg"]
    assert shown(room, LEFT)["cursors"] is None
    assert "not the one that is filed" in room.act("correct", LEFT, peak="P100", latency_ms=105)


def test_a_correction_must_be_possible(tmp_path):
    room = Room(tmp_path, **SHORT, given={"latency_limits": (85, 115), "difference_limit": 8})
    room.sees = lambda step: step.eye == "left"
    room.until(lambda: room.steps.phase == "finish")

    def correct(peak, latency_ms, step=LEFT):
        return room.act("correct", step, peak=peak, latency_ms=latency_ms)

    for latency_ms in (12, 999, float("nan")):
        assert "P100 lies from 40 to 333 ms" in correct("P100", latency_ms)
    assert "N75 comes before P100" in correct("N75", 120)
    assert correct("P100", 150) is correct("N75", 120) is None
    assert [each["latency_ms"] for each in shown(room, LEFT)["cursors"]["peaks"]] == [120, 150, None]
    assert "N75 comes before P100" in correct("P100", None)
    assert correct("N75", None) is correct("P100", None) is correct("P100", 104, RIGHT) is None
    report, (left, right) = room.finish()
    assert (left["standing"], right["latency_ms"], right["standing"]) == ("within", "104.0", "")
    assert (
        "In doubt" in report.tables["Results"][0][4]
        and "Not judged, because nothing was detected" in report.text
    )


def test_checks_that_are_the_same_in_pixels_are_warned_of_with_the_distance():
    def warning(distance_cm):
        display = Display(
            size_px=(1920, 1080),
            full_screen=True,
            width_cm=53,
            distance_cm=distance_cm,
            refresh_hz=60,
            synchronised=True,
            gamma=2.2,
        )
        return sizes_warning(load_protocol("spatial-frequency").patterns(display).values(), display)

    assert "are the same in pixels" in (text := warning(35))
    assert warning(float(text.split()[-2])) is warning(180) is None


def test_a_step_that_is_stopped_is_unfinished(tmp_path):
    room = Room(tmp_path, **ONE_SIZE)
    room.until(lambda: len(room.shown) == 10)
    assert progress_texts(room)[0] == "Run 1: 9 of at most 64"
    report, results = room.stop()
    assert progress_texts(room)[0].startswith("Unfinished") and "Unfinished" in results[0]["remarks"]
    assert "2 steps to go" in report.text


@pytest.mark.parametrize("seed", range(8))
def test_whatever_the_operator_presses(tmp_path, seed):
    chance = random.Random(seed)
    counts = {"trials": 3} if seed % 4 else {"trials": None, "step_trials": 8}
    keys = (
        STEADY | {"check_deg": [0.37, 0.17], "block_s": 2}
        if seed % 2
        else SHORT | {"check_deg": [1, 2]} | counts
    )
    room, confirmed, offered = Room(tmp_path, **keys, auto_s=None), None, None
    for _ in range(1000):
        room.tick()
        step, steps = room.steps.step, room.exam.steps
        if room.steps.phase == "prompt":
            confirmed, offered = None, step if room.progress.start else None
        if isinstance(room.order, Stimulate):
            # The pattern is for the eye whose prompt was last answered, and is filed under it.
            confirmed = confirmed or offered
            assert (confirmed.eye, step.state, room.engine.core.status.label) == (
                step.eye,
                "running",
                step.label,
            )
            assert room.steps.phase == "settle" or (room.is_connected and not room.is_full)
        assert sum(each.state == "running" for each in steps) <= 1
        assert len({each.condition for each in steps}) == len(steps)
        assert all(len(each.runs) == room.exam.runs for each in steps if each.state == "done")
        name, roll = chance.choice([None, *(each.condition for each in steps)]), chance.random()
        if roll < 0.12 and room.steps.phase != "finish":
            room.act(chance.choice(["start", "space"]))
        elif roll < 0.14:
            room.act(
                chance.choice(["skip", "repeat", "repeat", "correct"]), name, peak="P100", latency_ms=104
            )
        elif roll < 0.145:
            chance.choice(
                [
                    lambda: room.act("pause"),
                    lambda: room.connect(False),
                    lambda: setattr(room, "is_full", True),
                ]
            )()
        elif roll < 0.2:
            room.act("resume"), room.connect(True), setattr(room, "is_full", False)
    room.act("resume"), room.connect(True), setattr(room, "is_full", False)
    room.until(lambda: (room.act("start"), room.steps.phase)[1] == "ended")
    assert isinstance(room.order, Show) and not room.exam.steps_left
    _, results = room.stop()
    assert len(results) == (0 if seed % 2 else 4)
    assert {each.condition for each in room.live.status.findings}.isdisjoint(room.exam.discarded())


def test_a_press_from_before_a_prompt_does_not_answer_it(tmp_path):
    room = Room(tmp_path, **SHORT, auto_s=None)
    room.tick()
    room.act("start")
    room.until(lambda: room.progress.start == "Start")
    room.act("start"), room.act("space"), room.act("skip")
    assert "nothing to start" in room.act("start")
    room.wait(5)
    assert (room.shown, room.progress.current) == ([], RIGHT)


@pytest.mark.parametrize("seed", range(8))
def test_killed_at_any_moment_and_resumed_it_files_every_step_once(tmp_path, seed):
    chance = random.Random(seed)
    room = Room(tmp_path, **SHORT)
    for _ in range(2):
        room.wait(chance.uniform(1, 12))
        room.stop() if seed % 4 == 0 else room.kill()
        done = {step.condition: step.runs for step in read_exam(tmp_path).steps if step.state == "done"}
        for name in ("events.jsonl", "recording.xdf", "messages.jsonl") if seed % 2 else ():
            # A power cut tears what was written last. The clock then begins at 0 again.
            with (tmp_path / name).open("ab") as file:
                file.write(chance.choice([b"\0" * 50, b"\x04\xff\xff"]))
        room = Room(tmp_path, resume=True, traits=SHORT["traits"])
        assert all(step.runs == done[step.condition] for step in room.exam.steps if step.condition in done)
    report, results = room.finish()
    assert_right(results)
    assert [row["trials"] for row in results] == ["16", "16"]
    assert report.text.count("The examination was interrupted") == 2 and "to go" not in report.text
    assert "was lost" not in report.text
    again = streamer.analyze(tmp_path)
    assert again.findings == read_session(tmp_path).findings == room.live.status.findings
    assert [each.measure for each in again.findings if each.value][2:4] == ["latency_difference", "shift"]


def test_a_step_whose_trials_never_reached_the_disk_is_recorded_again(tmp_path):
    room = Room(tmp_path, **SHORT)
    room.until(lambda: len(room.shown) == 4)
    sizes = {name: (tmp_path / name).stat().st_size for name in ("recording.xdf", "messages.jsonl")}
    room.until(lambda: RIGHT in room.shown)
    room.kill()
    for name, size in sizes.items():
        with (tmp_path / name).open("r+b") as file:
            file.truncate(size)
    Room(tmp_path, resume=True, traits=SHORT["traits"]).finish()
    write_report(tmp_path)
    assert [row["trials"] for row in rows(tmp_path / "results.csv")] == ["16", "16"]


def test_a_step_on_real_eeg_takes_under_half_a_clinics_sweeps(recordings):
    eyes = benchmark.Eye(), benchmark.Eye(Patient(15))
    runs = [benchmark.examined(*start, eyes, {}) for start in benchmark.starts(150)]
    assert np.median([ends[-1] for both, *_ in runs for ends in both]) < 64
    assert np.mean([benchmark.holds_zero(findings) is False for _, findings, _ in runs]) >= 0.75


def test_the_operator_is_told_when_the_subject_may_have_looked_away(tmp_path):
    room = Room(tmp_path, **ONE_SIZE, eyes=["left"], trials=45, step_trials=None)
    room.sees = lambda step: not 22 < step.stimuli < 55
    room.until(lambda: "may have looked away" in room.progress.prompt)
    assert room.steps.step.stimuli < 45 and "red dot" in room.progress.prompt
    room.until(lambda: "looked away" not in room.progress.prompt and isinstance(room.order, Stimulate))
    report, (row,) = room.finish()
    assert "The response changed during its trials" in row["remarks"] and "Amplitude trend" in report.text
    assert float(row["latency_ms"]) == pytest.approx(102, abs=4)


def test_the_windows_key_asks_before_it_finishes(tmp_path):
    room = Room(tmp_path, auto_s=None)
    for step in room.exam.steps:
        step.state = "skipped"
    room.tick()
    for text in ("Check the peaks", "Finish the examination?"):
        room.act("space")
        room.wait(1)
        assert text in room.order.text and room.progress.is_deliberate
    room.act("space")
    room.tick()
    assert room.steps.phase == "ended"
