import importlib.util
import math
import os
import re

import pytest

from streamer.errors import UserError
from tests.support.display import virtual_screen
from tests.support.lab import service_of
from tests.support.processes import ROOT, Child, start, unique

PROGRAM = ROOT / "devices" / "rigs" / "checkerboard.py"


@pytest.fixture(scope="module")
def checkerboard():
    spec = importlib.util.spec_from_file_location("checkerboard", PROGRAM)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_a_degree_is_a_centimetre_at_57_centimetres(checkerboard):
    board = checkerboard.layout((2000, 1000), 50, 57.29, check_deg=1, field_deg=16)
    assert board == (40, 16, 16, pytest.approx(1, abs=0.001))


def test_the_board_fits_the_window_with_an_even_number_of_checks(checkerboard):
    board = checkerboard.layout((1366, 768), 31, 100, check_deg=0.25, field_deg=16)
    assert (board.check_px, board.columns, board.rows) == (19, 66, 40)
    assert board.check_deg == pytest.approx(math.degrees(19 * 31 / 1366 / 100), rel=1e-4)
    for check_deg in (0.001, 30):
        with pytest.raises(UserError, match="pixels"):
            checkerboard.layout((1366, 768), 31, 100, check_deg, 16)


def test_it_refuses_a_fast_flicker_and_an_unknown_geometry(checkerboard):
    for words in (["--width-cm=50", "--distance-cm=70", "--reversals=15"], []):
        with pytest.raises(SystemExit, match="2"):
            checkerboard.parse(words)


def test_psychopy_runs_each_eye_until_its_decision(tmp_path):
    python = os.environ.get("VEP_PSYCHOPY_PYTHON")
    if not python:
        pytest.skip("needs VEP_PSYCHOPY_PYTHON naming a Python with PsychoPy, pylsl, pyzmq and msgspec")
    (tmp_path / ".psychopy3").mkdir()
    offline = "[connections]\nallowUsageStats = False\ncheckForUpdates = False\n"
    (tmp_path / ".psychopy3" / "userPrefs.cfg").write_text(offline, encoding="utf-8")
    name = unique("psychopy")
    subject = ["--latency-ms=115", "--amplitude-uv=30", "--rate=250"]
    with (
        virtual_screen() as screen,
        start("simulate", "--local", "--name", name, "--respond-to", f"{name}-markers", *subject),
        service_of(name, min_trials=10) as service,
    ):
        env = {"DISPLAY": screen.display, "HOME": str(tmp_path), "PYTHONPATH": str(ROOT)}
        options = ["--local", "--width-cm=40", "--distance-cm=70", "--auto=2", f"--name={name}-markers"]
        options += [f"--connect={service.publish_endpoint}", f"--control={service.control_endpoint}"]
        with Child([python, PROGRAM, *options], env=os.environ | env) as rig:
            printed = rig.finish().stdout
        with Child([python, PROGRAM, *options, "--eyes", "left"], env=os.environ | env) as rig:
            assert "left: not run" in rig.finish().stdout
    for eye in ("left", "right"):
        found = re.search(
            rf"{eye}: converged after (\d+) trials, P100 ([\d.]+) ms.*\((\d+) reversals", printed
        )
        assert float(found[2]) == pytest.approx(115, abs=6)
        assert int(found[1]) <= int(found[3]) <= int(found[1]) + 10
