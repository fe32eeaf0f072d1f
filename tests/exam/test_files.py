"""Protocols, remembered rigs, and what is refused before the subject sits down."""

import argparse
import io
import shutil

import msgspec
import pytest

from streamer.cli import exam
from streamer.cli.options import given_settings
from streamer.errors import UserError
from streamer.exam import rigs
from streamer.exam.plan import make_plan
from streamer.exam.protocol import load_protocol, shipped_protocols
from streamer.exam.window import Monitor, Opened
from streamer.session.visit import read_exam
from streamer.settings import build_settings
from tests.support.display import MONITOR, protocol_file
from tests.support.processes import ROOT

FORMAT_1 = ROOT / "tests" / "exam" / "format-1"
FORMAT_2, FORMAT_3 = (FORMAT_1.with_name(f"format-{number}") for number in (2, 3))
HALF_FIELDS = FORMAT_1.with_name("format-2-fields")
SCREEN = Opened((1920, 1080), 59.94, True)


@pytest.fixture(autouse=True)
def rigs_file(tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.exam.plan.find_monitor", lambda _: MONITOR)
    monkeypatch.setattr(rigs, "rigs_file", lambda: tmp_path / "rigs.toml")
    return shutil.copy(FORMAT_1 / "rigs.toml", tmp_path)


def plan(*words):
    exam.add_arguments(parser := argparse.ArgumentParser())
    args = parser.parse_args(["--subject", "A17", "--rig", "Room 2", *map(str, words)])
    return make_plan(args, given_settings(args))


def test_a_protocol_and_a_rig_of_format_1_keep_their_meaning():
    made, given = plan(FORMAT_1 / "protocol.toml").on(SCREEN)
    assert (made.protocol, made.peak, made.runs, made.trials) == ("A lab's own", "C2", 3, 64)
    assert [step.condition for step in made.steps[3:5]] == ["right/onset-0.5deg", "both/onset-2deg"]
    large = made.patterns["onset-2deg"]
    assert (large.check_px, large.columns, large.period_frames, large.on_frames, large.contrast) == (
        126,
        6,
        40,
        6,
        0.9,
    )
    assert (given["reference"], given["delay_ms"], made.display.gamma, made.display.luminance_cd_m2) == (
        "Fz",
        14.5,
        2.4,
        50,
    )
    assert plan("--window", 800, 600).rig.width_cm == 22


@pytest.mark.parametrize(
    ("words", "shared", "counts"),
    [
        ((FORMAT_2 / "protocol.toml",), True, (48, 150)),
        ((), True, (32, 128)),
        (("--max-trials", 20, "--min-trials", 10), True, (20, 40)),
        (("--trials", 64), False, (16, 200)),
        ((FORMAT_1 / "protocol.toml",), False, (16, 200)),
    ],
)
def test_only_the_key_makes_a_steps_runs_share_their_trials(words, shared, counts):
    made, given = plan(*words).on(SCREEN)
    settings = build_settings(given)
    assert (made.shared_runs, (settings.min_trials, settings.max_trials)) == (shared, counts)


def test_an_examinations_record_of_format_2_opens_whole():
    found = read_exam(FORMAT_2)
    assert [(step.label, step.state, step.interrupted) for step in found.steps] == [
        ("left", "done", False),
        ("right", "unfinished", True),
        ("right (2)", "done", False),
    ]
    ((eye, during),) = [(each.eye, each.during) for each in found.interruptions]
    assert (eye, during, found.shared_runs, found.shape, found.steps_left) == (
        "right",
        True,
        True,
        "plain",
        0,
    )


def test_half_fields_both_eyes_and_traits_keep_their_meaning():
    made, _ = plan(HALF_FIELDS / "protocol.toml").on(SCREEN)
    for each in (made, read_exam(HALF_FIELDS)):
        assert [(step.condition, each.patterns[step.pattern].half_field) for step in each.steps] == [
            ("both/reversal-1deg-right-field", "right"),
            ("both/reversal-1deg-left-field", "left"),
        ]
        assert each.traits == ("small-eye", "lost-right-field")
    outside = read_exam(HALF_FIELDS / "stimulator")
    assert (outside.display, outside.is_flash, outside.discarded()) == (None, True, {"flash"})


@pytest.mark.parametrize(
    ("words", "traits"),
    [((), ("crossed",)), (("--trait", "small-eye"), ("small-eye",)), (("--trait", "none"), ())],
)
def test_the_option_replaces_the_protocols_simulated_traits(words, traits):
    assert plan("misrouting", "--simulate", *words).on(SCREEN)[0].traits == traits


@pytest.mark.parametrize(
    ("words", "onsets"),
    [
        (("--trigger", "STI"), ("STI", None, ("flash=*",))),
        (("--trigger", "STI", "--event", 4), ("STI", None, ("flash=4",))),
        (("--markers", "Lamp", "--event", "on=S*"), (None, "Lamp", ("flash=S*",))),
    ],
)
def test_an_outside_stimulator_needs_no_display_and_takes_no_screens_delay(monkeypatch, words, onsets):
    monkeypatch.setattr("streamer.exam.plan.find_monitor", None)
    made, given = plan("flash", *words).on(None)
    settings = build_settings(given)
    assert (settings.trigger, settings.markers, settings.event) == onsets
    assert (made.display, settings.delay_ms) == (None, 0)


def test_only_a_flash_comes_from_outside_and_only_when_asked():
    for words in (("--trigger", "STI"), ("flash", "--markers", "Own")):
        made, given = plan(*words).on(SCREEN)
        assert made.display and (given["trigger"], given["event"]) == (None, ())


def test_too_little_room_is_refused_or_warned_of(monkeypatch, capsys):
    monkeypatch.setattr("shutil.disk_usage", lambda _: argparse.Namespace(free=5e6))
    with pytest.raises(UserError, match=r"5 MB free.*too full"):
        plan()
    monkeypatch.setattr("shutil.disk_usage", lambda _: argparse.Namespace(free=15e6))
    assert plan() and "may need 28 MB" in capsys.readouterr().err


@pytest.mark.parametrize("name", shipped_protocols())
def test_a_shipped_protocol_fits_a_usual_screen(name):
    made, given = plan(name, "--distance-cm", 180 if name == "spatial-frequency" else 100).on(SCREEN)
    settings = build_settings(given)
    assert [
        each.check_deg for one in made.patterns.values() for each in (one.variants if one.is_sweep else [one])
    ] == pytest.approx([each.wanted_deg for each in load_protocol(name).wanted()], rel=0.06)
    if name == "spatial-frequency":
        assert (settings.frequency, settings.spatial_frequency[0]) == (("7.4925",), "onset-0.37deg=1.916")


def test_it_stops_on_the_standing_only_where_limits_apply():
    norms = ("--norms", FORMAT_1 / "norms.toml", "--age", 30)
    assert (
        plan(*norms, "--rig", "simulated", "--width-cm", 50, "--distance-cm", 90).given["goal"] == "standing"
    )
    assert plan("--latency-limits", 90, 115).given["goal"] == "standing"
    foreign = plan(*norms)
    assert "goal" not in foreign.given and "not this one (Room 2)" in foreign.limits.warning("Oz")


def test_a_new_rig_is_asked_for_once(monkeypatch):
    with pytest.raises(UserError, match="--width-cm and --distance-cm"):
        plan("--rig", "Room 3")
    answers = io.StringIO("wide\n0\n52,5 cm\n90\n\n")
    answers.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", answers)
    rigs.remember(first := plan("--rig", "Room 3").rig)
    assert (first.width_cm, first.distance_cm, first.delay_ms) == (52.5, 90, 0)
    rigs.remember(plan("--rig", "Room 3", "--delay-ms", 9).rig)
    assert plan("--rig", "Room 3").rig == msgspec.structs.replace(first, delay_ms=9)
    assert plan().given["delay_ms"] == 14.5
    assert "delay_ms" not in plan("--photodiode", "AUX").given


def test_a_calibrated_rig_of_format_2_counts_from_the_centre(rigs_file):
    shutil.copy(FORMAT_2 / "rigs.toml", rigs_file)
    made, given = plan().on(SCREEN)
    assert (given["delay_ms"], given["centre_ms"], made.display.gamma) == (21.4, 7.7, 2.31)
    assert (str(made.display.calibrated), made.display.monitor) == ("2026-12-24", MONITOR.name)
    assert [plan("--photodiode", "AUX").given[key] for key in ("delay_ms", "centre_ms")] == [7.7, 7.7]
    assert plan("--distance-cm", 80, "--delay-ms", 21.4).rig.calibrated
    typed = plan("--delay-ms", 12)
    assert (typed.rig.calibrated, typed.given["delay_ms"], "centre_ms" in typed.given) == (None, 12, False)


def test_a_rig_of_format_3_has_its_measured_contrast_until_its_greys_are_changed(rigs_file):
    shutil.copy(FORMAT_3 / "rigs.toml", rigs_file)
    assert plan().on(SCREEN)[0].display.contrast == 0.962
    assert plan("--gamma", 2).on(SCREEN)[0].display.contrast is None


def test_only_a_simulated_examination_takes_a_simulated_calibration(rigs_file):
    shutil.copy(FORMAT_2 / "rigs.toml", rigs_file)
    assert plan("--rig", "Trial", "--simulate").given["delay_ms"] == 30.7
    with pytest.raises(UserError, match="'Trial' was simulated"):
        plan("--rig", "Trial")
    real = plan("--rig", "Trial", "--delay-ms", 0, "--width-cm", 50, "--distance-cm", 90).rig
    assert (real.simulated, real.delay_ms, real.calibrated) == (False, 0, None)


def test_another_monitor_or_resolution_is_asked_for_again_and_the_first_is_kept(monkeypatch):
    rigs.remember(plan().rig)
    with monkeypatch.context() as patch:
        patch.setattr("streamer.exam.plan.find_monitor", lambda _: Monitor("Bench, 1280 by 720", 720))
        with pytest.raises(UserError, match="monitor Bench, 1920 by 1080, and this is Bench, 1280 by 720"):
            plan()
        other = plan("--width-cm", 30, "--distance-cm", 60)
        rigs.remember(other.rig)
        assert "delay_ms" not in other.given
    assert plan().given["delay_ms"] == 14.5


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"format": 4}, "`format` is 4.*newer release"),
        ({"step_trials": 128, "runs": 1}, "`step_trials` is for two or more runs"),
        ({"format": None}, "format = 3"),
        ({"eyes": None}, "lacks the key `eyes`"),
        ({"checks": [1]}, "no key `checks`"),
        ({"check_deg": [1, 0]}, "> 0.0 - at `check_deg number 2`"),
        ({"check_deg": [float("nan")]}, "check_deg"),
        ({"check_deg": [1, 1.0]}, "`check_deg` has a size twice"),
        ({"rate_hz": 15}, "`rate_hz` is at most 4"),
        ({"rate_hz": 15, "block_s": 10}, "`rate_hz` is at most 10"),
        ({"stimulus": "motion"}, "`stimulus` is reversal, onset or flash"),
        ({"check_deg": None}, "needs `check_deg`"),
        ({"stimulus": "flash", "check_deg": None, "rate_hz": 2.1}, "`rate_hz` is at most 2,"),
        ({"stimulus": "flash", "check_deg": None, "rate_hz": 8, "block_s": 5}, "`rate_hz` is at most 2,"),
        ({"stimulus": "flash", "rate_hz": 1}, "a flash has no `check_deg`"),
        ({"half_fields": ["left"], "rate_hz": 5}, "`rate_hz` is at most 4"),
        ({"half_fields": ["upper"]}, "'upper' - at `half_fields"),
        ({"half_fields": ["left", "left"]}, "a side twice"),
        ({"half_fields": ["left"], "block_s": 5}, "not for a steady state"),
        ({"simulated_traits": ["blind"]}, "'blind' - at `simulated_traits"),
        ({"stimulus": "onset"}, "`on_ms`"),
        ({"stimulus": "onset", "on_ms": 400}, "`on_ms` must be less than the 267 ms"),
        ({"peak": "C2"}, "`peak` must be one of P100"),
        ({"settings": "max_trails = 5"}, "max_trails.*max_trials"),
        ({"settings": "band = [40, 1]"}, "band needs"),
        ({"settings": "out = 'x'"}, "`settings` cannot hold out"),
    ],
)
def test_a_wrong_protocol_is_refused_with_its_key(tmp_path, keys, said):
    with pytest.raises(UserError, match=f"short.toml.*{said}"):
        plan(protocol_file(tmp_path, **keys))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["pattern-reversl"], "Did you mean 'pattern-reversal'"),
        (["--subject", " "], "--subject"),
        (["--trait", "crossed"], "subject of --simulate"),
        (["--simulate", "--trait", "crossed", "--trait", "none"], "contradicts"),
        (["--simulate", "--trait", "lost-left-field", "--trait", "lost-right-field"], "not both"),
        (["--no-record"], "--no-record"),
        (["--norms", FORMAT_1 / "norms.toml"], "--age"),
        (["spatial-frequency", "--norms", FORMAT_1 / "norms.toml"], "no `step`"),
        (["spatial-frequency", "--trials", 20], "`trials` and `block_s`"),
        (["--out", FORMAT_1], "exists already"),
        (["--distance-cm", 1], "0 pixels.*distance"),
    ],
)
def test_other_mistakes_are_refused(words, said):
    with pytest.raises(UserError, match=said):
        plan(*words).on(SCREEN)
