"""What Windows leaves to a program: wildcards, a closed console, and an input that must not be inherited."""

import shutil
import signal
import subprocess
from types import SimpleNamespace
from unittest.mock import MagicMock

from streamer.cli.main import main
from streamer.sources.lsl import configuration
from streamer.views.terminal import console
from tests.support.sessions import EXAM_1


def test_wildcards_are_expanded_and_one_that_matches_nothing_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamer.views.report.page.data_uri", lambda *_: "")
    for name in ("visit[1]", "visit2"):
        shutil.copytree(EXAM_1, tmp_path / "sessions" / name)
    assert main(["report", "sessions/*"]) == 0
    assert "visits.html" in capsys.readouterr().out
    assert main(["report", "sessions/visit[1]"]) == 0
    assert main(["norms", "sessions/*", "--out", "lab.toml"]) == 2
    assert "an earlier visit of this person counts" in capsys.readouterr().err
    assert main(["report", "absent*"]) == 2
    assert "absent*" in capsys.readouterr().err


def test_a_closed_console_asks_for_a_stop_and_holds_the_end_off(monkeypatch):
    events = []
    windows = SimpleNamespace(
        WINFUNCTYPE=lambda *_: lambda handler: handler, c_int=0, c_uint=0, windll=MagicMock()
    )
    monkeypatch.setattr(console, "ctypes", windows)
    monkeypatch.setattr(console, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(console, "time", SimpleNamespace(sleep=events.append))
    monkeypatch.setattr(signal, "SIGBREAK", "break", raising=False)
    monkeypatch.setattr(signal, "raise_signal", events.append)
    handler = console.outlast_console.__wrapped__()
    windows.windll.kernel32.SetConsoleCtrlHandler.assert_called_once_with(handler, True)
    # Ctrl-C is left to Python's own handler.
    assert (handler(0), events) == (False, [])
    handler(2)
    assert events == ["break", 5]


def test_the_check_of_lsls_settings_does_not_inherit_the_input(monkeypatch):
    run = MagicMock(side_effect=OSError)
    monkeypatch.setattr(subprocess, "run", run)
    configuration._is_sound()
    assert run.call_args.kwargs["stdin"] is subprocess.DEVNULL
