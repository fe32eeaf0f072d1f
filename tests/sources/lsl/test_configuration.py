"""liblsl's log is turned off, and nothing else about a lab's settings changes."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

from streamer.sources.lsl import load_lsl
from streamer.sources.lsl.configuration import LOG_VARIABLE, LOOPBACK
from tests.support.processes import PATIENCE_S, ROOT, unique, wait_for

# A header makes liblsl read its settings, and sends nothing.
PROGRAM = """
from streamer.sources.lsl import load_lsl
print(load_lsl({}).StreamInfo(source_id="a").name())
"""
LAB = LOOPBACK.read_text("utf-8").partition("[log]")[0] + "SessionID = ours"


def log_of(folder, local=False, **variables):
    env = {name: value for name, value in os.environ.items() if name != "LSLAPICFG"}
    env |= {"PYTHONPATH": str(ROOT), "HOME": str(folder), **variables}
    words = [sys.executable, "-c", PROGRAM.format(local)]
    done = subprocess.run(words, env=env, cwd=folder, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0
    return done.stderr


@pytest.mark.parametrize("local", [False, True])
def test_the_log_is_off_unless_asked_for(tmp_path, local):
    assert log_of(tmp_path, local) == ""
    assert "INFO|" in log_of(tmp_path, local, **{LOG_VARIABLE: "1"})


def test_outlets_that_open_while_searches_hold_the_usual_ports_are_found():
    lsl, names = load_lsl(True), {unique("crowded") for _ in range(3)}
    with ExitStack() as held:
        for port in range(16572, 16604):
            with suppress(OSError):
                held.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
        outlets = [lsl.StreamOutlet(lsl.StreamInfo(name, "Other", source_id=name)) for name in names]
    resolver = lsl.ContinuousResolver()
    wait_for(lambda: names <= {info.name() for info in resolver.results()}, "all three outlets")
    outlets.clear()


def test_a_labs_settings_are_passed_on_whole(tmp_path, monkeypatch):
    from streamer.sources.lsl.configuration import quiet_config

    (tmp_path / "lsl_api.cfg").write_text(LAB)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LSLAPICFG", raising=False)
    assert quiet_config() == f"{LAB}\n[log]\nlevel = -3\n"
    (tmp_path / "lsl_api.cfg").write_text(f"{LAB}\n[log]\nlevel = 0")
    assert quiet_config() is None


def test_settings_that_liblsl_drops_are_still_reported(tmp_path):
    (tmp_path / "bad.cfg").write_text(LAB.replace("= machine", "= mashine"))
    assert "rolling back to defaults" in log_of(tmp_path, LSLAPICFG="bad.cfg")
    assert "not found" in log_of(tmp_path, LSLAPICFG="missing.cfg")
