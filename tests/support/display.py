"""A virtual screen, and examinations on it."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from streamer.exam.window import Monitor
from tests.support.processes import FREE_PORTS, Child, start

MONITOR = Monitor("Bench, 1920 by 1080", 1080)
GEOMETRY = ("--window", 400, 300, "--width-cm", 20, "--distance-cm", 57)
# In real time the noise falls differently in each run. After 16 trials, one run in 13 has no peak yet.
ENOUGH_TRIALS = 40


@contextmanager
def virtual_screen():
    """The Xvfb process, with the name of its `display`."""
    if not shutil.which("Xvfb"):
        pytest.skip("needs Xvfb")
    with Child(["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "640x480x24"]) as server:
        server.display = ":" + server.expect(r"\A(\d+)\n")[1]
        yield server


def protocol_file(folder, settings="", **keys):
    keys = {"format": 1, "name": "short", "eyes": ["left", "right"], "check_deg": [1], "rate_hz": 3.75} | keys
    path = folder / "short.toml"
    lines = [f"{key} = {value!r}" for key, value in keys.items() if value is not None]
    path.write_text(
        "\n".join([*lines, "[settings]", "pre_ms = 250", "post_ms = 250", settings]), encoding="utf-8"
    )
    return path


def examine(server, folder, *words, blinks=False, screened=True):
    """`exam`, at work in `folder`, which also takes what it remembers."""
    words = words if blinks else (*words, "--no-blinks")
    words = (*words, "--screened") if screened else words
    env = os.environ | {"DISPLAY": server.display, "XDG_CONFIG_HOME": str(folder)}
    return start("exam", "--local", *FREE_PORTS, *GEOMETRY, *words, env=env, cwd=folder)


def children(process):
    """The command lines of a process's children, by process id."""
    lists = Path(f"/proc/{process.pid}/task").glob("*/children")
    pids = [int(pid) for path in lists for pid in path.read_text().split()]
    return {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in pids}


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False
