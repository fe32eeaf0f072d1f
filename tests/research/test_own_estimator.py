"""An estimator of one's own, and the example that compares the methods."""

import argparse
import json
import os
import runpy
import sys
from functools import partial

import numpy as np
import pytest

import streamer
from streamer.cli import exam
from streamer.cli.main import main
from streamer.cli.options import given_settings
from streamer.errors import UserError
from streamer.exam.protocol import Protocol
from streamer.exam.resuming import make_resumption
from streamer.session.recorded_engine import RecordedEngine
from streamer.session.schema import read_messages
from tests.support.display import MONITOR
from tests.support.lab import Amplifier, marker_outlet, serving, unique
from tests.support.processes import ROOT
from tests.support.room import Room
from tests.support.sample_files import mne_raw
from tests.support.signals import analyse, of, recording, warnings

EXAMPLE = ROOT / "docs" / "examples" / "compare_methods.py"


def run(method):
    _, samples, onsets_s = recording(250.0, 6)
    return analyse(250, samples, onsets_s, method=method)


def last_average(messages):
    return of(messages, "average")[-1].channels[0].conventional.waveform


def test_a_function_gets_each_real_trial_and_nothing_else():
    calls = []

    def halve(before, after, rate_hz):
        calls.append((before.shape, after.shape, rate_hz))
        before[:] = 0
        after /= 2
        return after

    messages = run(halve)
    assert calls == [((1, 83), (1, 84), 250)] * 6
    for trial in of(messages, "trial"):
        (channel,) = trial.channels
        assert trial.method == "halve" and channel.p100.latency_ms == pytest.approx(110, abs=2)
        np.testing.assert_allclose(channel.estimate, np.array(channel.raw) / 2, atol=1e-3)
    assert last_average(messages) == last_average(run("none"))


def test_estimate_as_ones_own_is_the_sessions_method():
    own = partial(lambda before, after, rate_hz, name: streamer.estimate(before, after, name), name="ssm")
    ours, theirs = ([trial.channels[0].estimate for trial in of(run(each), "trial")] for each in (own, "ssm"))
    assert ours == theirs


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda after: 1 / 0, "ZeroDivisionError"),
        (lambda after: sys.exit(3), "SystemExit"),
        (lambda after: after[0], "the shape (84,), not (1, 84)"),
        (lambda after: after * np.nan, "NaN"),
        (lambda after: after * 1j, "complex"),
        (lambda after: None, "gave None"),
    ],
)
def test_a_failure_costs_only_that_estimate(fault, words):
    numbers = iter(range(6))

    def mine(before, after, rate_hz):
        return fault(after) if next(numbers) == 2 else after

    messages = run(mine)
    trials = of(messages, "trial")
    assert [(each.method, each.channels[0].p100 is None) for each in trials[1:4]] == [
        ("mine", False),
        ("none", True),
        ("mine", False),
    ]
    assert "'mine' failed" in warnings(messages) and words in warnings(messages)
    assert last_average(messages) == last_average(run("none"))


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A package with the entry points `halve` and `broken`, and a recording."""
    about = tmp_path / "site" / "lab_methods-1.dist-info"
    about.mkdir(parents=True)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-methods\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        "[vep_streamer.methods]\nhalve = lab_methods:halve\nbroken = lab_methods:missing\n"
    )
    (about.parent / "lab_methods.py").write_text("def halve(before, after, rate_hz):\n    return after / 2\n")
    monkeypatch.syspath_prepend(about.parent)
    mne_raw().save(tmp_path / "a_raw.fif", verbose="error")
    yield str(tmp_path / "a_raw.fif")
    sys.modules.pop("lab_methods", None)


def methods(messages):
    return {trial.method for trial in of(messages, "trial")}


def test_an_entry_point_is_loaded_only_when_the_user_names_it(installed, tmp_path):
    folder = tmp_path / "s"
    assert main(["analyze", installed, "--method", "halve", "--out", str(folder)]) == 0
    assert methods(read_messages(folder)) == {"halve"}
    del sys.modules["lab_methods"]
    assert main(["report", str(folder)]) == main(["info", str(folder)]) == 0
    assert "Single trials: halve (an estimator" in (folder / "report.html").read_text(encoding="utf-8")
    assert main(["export", str(folder), "--bids", str(tmp_path / "b"), "--subject=1"]) == 0
    stored = folder, next(tmp_path.rglob("*.vhdr"))
    for source in stored:
        again = streamer.analyze(source)
        assert "halve" not in methods(again.messages) and "'halve'" in " ".join(again.warnings)
    assert "lab_methods" not in sys.modules
    for source in stored:
        assert methods(streamer.analyze(source, streamer.Settings(method="halve")).messages) == {"halve"}


def test_a_stored_file_that_names_an_entry_point_is_refused(installed, tmp_path):
    folder, profile = tmp_path / "s", tmp_path / "amp.toml"
    assert main(["analyze", installed, "--method", "ssm", "--out", str(folder)]) == 0
    assert main(["export", str(folder), "--bids", str(tmp_path / "b"), "--subject=1"]) == 0
    for path in (folder / "session.json", *tmp_path.rglob("*_eeg.json")):
        path.write_text(path.read_text("utf-8").replace('"ssm"', '"halve"'), "utf-8")
    profile.write_text((ROOT / "devices" / "mne-lsl.toml").read_text("utf-8").partition("\n[")[0], "utf-8")
    with profile.open("a", encoding="utf-8") as file:
        file.write('\n[settings]\nmethod = "halve"\n')
    for opening in (
        partial(streamer.analyze, folder),
        partial(streamer.analyze, next(tmp_path.rglob("*.vhdr"))),
        partial(streamer.analyze, installed, streamer.Settings(device=str(profile))),
        partial(Protocol, format=2, name="p", eyes=["left"], check_deg=[1], settings={"method": "halve"}),
    ):
        with pytest.raises(UserError, match="--method 'halve'"):
            opening()
    assert "lab_methods" not in sys.modules


def test_an_examination_is_resumed_with_it_only_if_it_is_named_again(installed, tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.exam.resuming.find_monitor", lambda _: MONITOR)
    room = Room(tmp_path / "exam", given={"rig": "room", "method": streamer.Settings(method="halve").method})
    room.wait(3)
    room.kill()
    os.utime(room.folder / "messages.jsonl", (0, 0))
    exam.add_arguments(parser := argparse.ArgumentParser())
    for words, expected in (([], "adaptive"), (["--method", "halve"], "own:halve")):
        sys.modules.pop("lab_methods", None)
        args = parser.parse_args(["--resume", str(room.folder), "--simulate", *words])
        engine = RecordedEngine(make_resumption(args, given_settings(args)).given, print, live=False)
        assert engine.core.streams.settings.method == expected
        assert ("lab_methods" in sys.modules) == bool(words)


def test_the_live_service_runs_it_on_json_markers(tmp_path):
    name, marker = unique("own"), '{"condition": "grating", "trial": 1}'
    outlet = marker_outlet(f"{name}-markers")
    given = {"eeg": name, "markers": f"{name}-markers", "out": str(tmp_path / "s")}
    with Amplifier(name) as amplifier, serving(method=lambda *trial: trial[1], **given) as watched:
        watched.until_state("running")
        outlet.push_sample([marker], amplifier.stimulate())
        watched.trials(1)
    (trial,) = of(read_messages(tmp_path / "s"), "trial")
    assert (trial.condition, trial.marker, trial.method) == ("grating", marker, "<lambda>")


def test_a_function_is_stored_as_its_name_alone(tmp_path):
    streamer.analyze(mne_raw(), streamer.Settings(method=lambda *given: given[1], out=str(tmp_path)))
    stored = json.loads((tmp_path / "session.json").read_text(encoding="utf-8"))
    assert stored["given"]["method"] == stored["settings"]["method"] == "own:<lambda>"


@pytest.mark.parametrize(
    ("name", "words"), [("broken", "cannot be loaded"), ("halv", "Did you mean 'halve'")]
)
def test_a_wrong_name_is_told_before_anything_is_recorded(installed, tmp_path, capsys, name, words):
    assert main(["analyze", installed, "--method", name, "--out", str(tmp_path / "s")]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "s").exists()


def test_the_example_compares_the_methods(installed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [EXAMPLE.name, installed])
    figure = runpy.run_path(str(EXAMPLE))["figure"]
    names = [line.partition(":")[0] for line in capsys.readouterr().out.splitlines()]
    assert names == [axes.get_title() for axes in figure.axes] and {"kltm", "stricter"} < set(names)
    assert (tmp_path / "methods.png").read_bytes().startswith(b"\x89PNG")
    assert EXAMPLE.read_text("utf-8") in (ROOT / "docs" / "research.md").read_text("utf-8")
