"""`calibrate`: from recordings, and with the real window, LSL and keys."""

import os
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from PIL import ImageGrab

from streamer.cli.main import main
from streamer.errors import UserError
from streamer.exam import rigs
from streamer.exam.calibration.greys import LEVELS, fit_greys
from streamer.exam.calibration.page import Calibration, Control, facts
from streamer.session.schema import read_manifest
from streamer.session.visit import read_visit
from tests.support.display import ENOUGH_TRIALS, examine, protocol_file, virtual_screen
from tests.support.processes import start, wait_for
from tests.support.reports import Page, rows
from tests.support.sessions import Block, examination, norms_file, record

RATE_HZ = 500
TIMES_S = np.arange(32 * RATE_HZ) / RATE_HZ
MARKERS_S = 1 + 0.5 * np.arange(60)


@pytest.fixture(autouse=True)
def own_rigs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rigs, "rigs_file", lambda: tmp_path / "rigs.toml")
    rigs.remember(rigs.Rig(name="lab", width_cm=50, distance_cm=100, delay_ms=9))


def light(lags_ms=23.0, noise=2.0):
    """It steps up and down by turns, as the patch does."""
    level = np.zeros(len(TIMES_S))
    for number, light_s in enumerate(MARKERS_S + np.asarray(lags_ms) / 1000):
        level += (-1) ** number * np.clip((TIMES_S - light_s) / 0.006 + 0.5, 0, 1)
    return 100 + 800 * level + np.random.default_rng(0).normal(0, noise, len(level))


def calibrate(samples, *words, markers_s=MARKERS_S):
    codes = np.isin(np.arange(len(TIMES_S)), np.rint(markers_s * RATE_HZ))
    table = np.column_stack([TIMES_S, samples, codes])
    np.savetxt("light.csv", table, "%.4f", ",", header="time,AUX,marker", comments="")
    return main(["calibrate", "light.csv", "--photodiode", "AUX", "--rig", "lab", *words])


@pytest.mark.parametrize("samples", [light(), -light(), light(noise=0), np.maximum(light() - 120, 0)])
def test_a_recording_gives_its_delay_and_the_rig_keeps_the_rest(samples, tmp_path):
    assert calibrate(samples, "--centre-ms", "7.7") == 0
    rig = rigs.recall("lab", None, None)
    assert (rig.delay_ms, rig.centre_ms, rig.width_cm) == (pytest.approx(30.7, abs=0.3), 7.7, 50)
    (page,) = tmp_path.glob("calibration-lab-*.html")
    assert f"{rig.delay_ms:g} ms" in page.read_text("utf-8") and str(rig.calibrated) in page.name


@pytest.mark.parametrize(
    ("samples", "markers_s", "said"),
    [
        (np.random.default_rng(1).normal(50, 2, len(TIMES_S)), MARKERS_S, "sees nothing after 60 of 60"),
        (0 * TIMES_S, MARKERS_S, "sees nothing"),
        (np.where(TIMES_S < 15, light(), light(1e6)), MARKERS_S, "sees nothing after 3"),
        (np.minimum(light(), 400), MARKERS_S, "saturated: it is cut off at 400"),
        (-np.minimum(light(), 400), MARKERS_S, "saturated"),
        (0 * TIMES_S + 4095, MARKERS_S, "saturated: it stays at 4095"),
        (light(np.linspace(20, 32, 60)), MARKERS_S, "drifts, by +12 ms"),
        (light(np.random.default_rng(2).uniform(10, 130, 60)), MARKERS_S, "scatters"),
        (light(), MARKERS_S[:5], "at least 10 markers"),
        (light(), MARKERS_S[:0], "no markers"),
    ],
)
def test_a_sensor_that_cannot_be_relied_on_is_refused_with_the_cause(
    samples, markers_s, said, tmp_path, capsys
):
    before = rigs.rigs_file().read_bytes()
    assert calibrate(samples, "--width-cm", "30", markers_s=markers_s) == 2
    assert said in capsys.readouterr().err
    assert rigs.rigs_file().read_bytes() == before and not list(tmp_path.glob("*.html"))


def test_the_real_rigs_recordings_give_a_delay_and_a_refusal(recordings, capsys):
    for name, status in (("steady", 0), ("drifting", 2)):
        path = recordings / "light_sensor" / f"{name}.xdf"
        assert main(["calibrate", str(path), "--photodiode", "1", "--rig", "lab"]) == status
        assert 60 < rigs.recall("lab", None, None).delay_ms < 64
    assert "drifts" in capsys.readouterr().err


@pytest.mark.parametrize("gamma", [1.0, 1.8, 2.2, 2.6])
def test_the_gamma_is_fitted_and_a_slip_is_named(gamma):
    readings = (0.4 + 110 * (np.array(LEVELS) / 255) ** gamma) * np.random.default_rng(0).normal(1, 0.005, 8)
    greys = fit_greys(tuple(readings))
    assert (greys.gamma, greys.luminance) == pytest.approx((gamma, 55.4), rel=0.015)
    readings[3] /= 10
    with pytest.raises(UserError, match=f"grey {LEVELS[3]} is furthest"):
        fit_greys(tuple(readings))


@pytest.mark.parametrize(
    ("size_uv", "stimuli", "said"),
    [(0, 40, "Nothing was detected"), (6, 40, "WAS DETECTED"), (0, 128, "No answer")],
)
def test_the_control_run_says_what_was_detected(tmp_path, size_uv, stimuli, said):
    messages = record(tmp_path / "run", Block(None, 100, trials=40, gains=(size_uv / 10,)))
    average = [each for each in messages if each.type == "average"][-1]
    assert (
        said
        in dict(facts(Calibration(rigs.Rig(name="lab"), control=Control(stimuli, average))))["Screen covered"]
    )


def test_limits_and_visits_from_the_corner_are_converted_to_the_centre(tmp_path):
    given = norms_file(tmp_path, "delay_measured = false", "delay_measured = true")
    corner, centre = tmp_path / "corner", tmp_path / "centre"
    examination(corner, Block("left", 120), delay_ms=10, **given)
    examination(centre, Block("left", 120), delay_ms=17.7, centre_ms=7.7, **given)
    before, after = (
        read_visit(each).limits.latency("reversal-1deg", "P100", "Oz") for each in (corner, centre)
    )
    assert np.subtract(before, after) == pytest.approx([7.7, 7.7])
    assert main(["report", str(corner), str(centre), "--out", "both"]) == 0
    name, _, change = Page(tmp_path / "both", "visits.html").tables["Results"][1][:3]
    assert (name, float(change.split()[0].replace("−", "-"))) == ("Since visit 1", pytest.approx(0, abs=1))
    assert main(["analyze", str(centre), "--delay-ms", "10", "--out", "again"]) == 0
    assert read_manifest("again").settings.centre_ms == 0


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("xdotool"), reason="needs xdotool")
def test_a_guided_calibration_is_remembered_and_the_next_examination_uses_it(tmp_path):
    keys, terminal = os.openpty()
    with virtual_screen() as server:
        env = os.environ | {"DISPLAY": server.display, "XDG_CONFIG_HOME": str(tmp_path)}

        # The control run needs 16 trials for an answer, and a dropped frame costs one.
        words = ("--simulate", 23, "--trials", 24, "--window", 400, 300, "--rig", "lab")
        with start("calibrate", *words, stdin=terminal, env=env) as guide:

            def answer(question, text):
                guide.said(question)
                pressed = [{",": "comma", ".": "period"}.get(key, key) for key in text]
                subprocess.run(
                    ["xdotool", "mousemove", "99", "99", "key", *pressed, "Return"], env=env, check=True
                )

            def row(y_px):
                return np.array(ImageGrab.grab(xdisplay=server.display))[y_px, :400, 0]

            answer("Fix the light sensor", "")
            guide.said("Hold a ruler")
            wait_for(lambda: (row(120) == 255).sum() == 200, "the bar, half as wide as the window")
            answer("Hold a ruler", "0")
            answer("That takes a number", "10,0")
            answer("Distance from", "57")
            for number, level in enumerate(LEVELS, 1):
                wait_for(lambda level=level: (row(70)[100:300] == level).all(), f"the grey {level}")
                answer(f"Field {number}", f"{0.5 + 100 * (level / 255) ** 2.4:.2f}")
            answer("The control run", "y")
            guide.finish()
        os.close(keys), os.close(terminal)
        (rig,) = tomllib.loads((tmp_path / "vep-streamer" / "rigs.toml").read_text())["rigs"]
        # The window has 300 of the screen's 480 lines.
        assert (rig["centre_ms"], rig["delay_ms"]) == (4.8, pytest.approx(27.8, abs=1))
        assert [rig[key] for key in ("width_cm", "distance_cm", "gamma", "luminance")] == [20, 57, 2.4, 50.5]
        page = Page(tmp_path, guide.said("Page: "))
        assert "SIMULATED" in page.text and "Nothing was detected at Oz" in page.text
        protocol = protocol_file(tmp_path, eyes=["left"], trials=ENOUGH_TRIALS // 2)
        words = (
            "--simulate",
            "--rig",
            "lab",
            "--trait",
            "none",
            "--auto",
            0.1,
            "--no-dashboard",
            "--out",
            "exam",
        )
        with examine(server, tmp_path, protocol, *words) as exam:
            exam.finish()
    assert read_manifest("exam").settings.delay_ms == rig["delay_ms"]
    assert float(rows(tmp_path / "exam" / "results.csv")[0]["latency_ms"]) == pytest.approx(102, abs=6)
    text = Page(tmp_path / "exam").text
    assert f"rig calibrated on {rig['calibrated']}" in text and "measured contrast 99%" in text
