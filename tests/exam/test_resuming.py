"""What `exam --resume` refuses."""

import argparse
import os
import threading
import time

import pytest

from streamer.cli import exam
from streamer.cli.options import given_settings
from streamer.errors import UserError
from streamer.exam import rigs
from streamer.exam.resuming import make_resumption
from streamer.exam.window import Opened
from tests.support.display import MONITOR
from tests.support.room import Room
from tests.support.sessions import EXAM_1, Block, record


@pytest.fixture(scope="module")
def cut_short(tmp_path_factory):
    room = Room(tmp_path_factory.mktemp("exam"), given={"rig": "room", "reference": "O1"})
    room.exam.simulated = False
    room.wait(3)
    room.kill()
    os.utime(room.folder / "messages.jsonl", (0, 0))
    return room.folder


@pytest.fixture(autouse=True)
def known_rig(tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.exam.resuming.find_monitor", lambda _: MONITOR)
    monkeypatch.setattr(rigs, "rigs_file", lambda: tmp_path / "rigs.toml")
    rigs.remember(rigs.Rig(name="room", width_cm=50, distance_cm=200))


def resumed(folder, *words):
    exam.add_arguments(parser := argparse.ArgumentParser())
    args = parser.parse_args(["--resume", *map(str, (folder, *words))])
    return make_resumption(args, given_settings(args))


@pytest.mark.parametrize(
    "words", [[], ["--subject", "A17", "--reference", "O1", "--width-cm", 50, "--eeg", "new"]]
)
def test_it_needs_no_option_and_takes_the_same_ones(cut_short, words):
    _, given = resumed(cut_short, *words).on(Opened((1920, 1080), 59.94, True))
    assert (given["subject"], given["reference"], given["max_trials"]) == ("A17", "O1", 128)
    assert given.get("eeg") == ("new" if words else None)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--subject", "B2"], "another subject: its --subject is 'A17', not 'B2'"),
        (["--rig", "hall"], "another rig: its --rig is 'room', not 'hall'"),
        (["--distance-cm", 90], "its --distance-cm is 200"),
        (["--delay-ms", 9], "its --delay-ms is 0"),
        (["--band", 1, 100], "its --band"),
        (["--simulate"], "a real subject"),
        (["pattern-onset"], "own protocol"),
    ],
)
def test_another_subject_rig_or_analysis_is_refused(cut_short, words, said):
    with pytest.raises(UserError, match=said):
        resumed(cut_short, *words)


def test_so_is_another_display_or_computer(cut_short):
    for opened in (Opened((1280, 720), 60, True), Opened((1920, 1080), 75, True)):
        with pytest.raises(UserError, match="another rig, with 1920 by 1080 pixels at 60 Hz"):
            resumed(cut_short).on(opened)
    rigs.rigs_file().unlink()
    with pytest.raises(UserError, match="this computer does not know"):
        resumed(cut_short)


def test_so_is_a_folder_that_is_finished_or_no_examinations(tmp_path):
    record(tmp_path / "run", Block(None, trials=2))
    for folder, said in (
        (EXAM_1, "is finished"),
        (tmp_path / "run", "not an examination"),
        (tmp_path, "not a session"),
    ):
        with pytest.raises(UserError, match=said):
            resumed(folder)


def test_so_is_a_folder_that_is_still_being_recorded(tmp_path):
    room = Room(tmp_path / "busy", given={"rig": "room"})
    room.wait(1)
    later = threading.Thread(target=lambda: (time.sleep(0.5), room.wait(1)))
    later.start()
    with pytest.raises(UserError, match="still recording"):
        resumed(room.folder, "--simulate")
    later.join()
    room.kill()
