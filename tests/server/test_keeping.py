"""What the service does to lose nothing and to leak nothing."""

import errno
import os
import shutil
import socket
import stat
import sys
from pathlib import Path

import pytest
import zmq

import streamer
from streamer import Controller
from streamer.cli.main import main
from streamer.session import folder
from streamer.session.saved import read_session
from tests.support.lab import (
    Amplifier,
    eeg_uv,
    laboratory,
    mark,
    marker_outlet,
    play,
    push,
    run_process,
    script,
    serving,
)
from tests.support.processes import PATIENCE_S, run_command, unique, wait_for

only_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot do that to an open file")


def accepted(path):
    return read_session(path).status.accepted, streamer.analyze(path).messages[-1].accepted


@only_posix
@pytest.mark.parametrize("remove", [shutil.rmtree, lambda path: (path / "recording.xdf").unlink()])
@pytest.mark.parametrize("just_before_the_end", [False, True])
def test_what_is_deleted_during_a_session_is_written_again(tmp_path, remove, just_before_the_end):
    with laboratory(out=str(tmp_path / "s")) as lab:
        times_s, onsets_s = script(4)
        values = eeg_uv(times_s, onsets_s)
        play(lab, values[:2700], times_s[:2700], onsets_s)
        lab.watched.trials(2)
        if just_before_the_end:
            push(lab.eeg, values[2700:], times_s[2700:])
            lab.watched.trials(4)
        assert lab.watched.service.disk.wait(PATIENCE_S)
        remove(tmp_path / "s")
        if not just_before_the_end:
            lab.watched.until_said("has been written again")
            push(lab.eeg, values[2700:], times_s[2700:])
            lab.watched.trials(4)
    assert (accepted(tmp_path / "s"), lab.watched.service.saved) == ((4, 4), True)


def test_a_folder_that_cannot_be_made_at_first_gets_everything_once_there_is_room(tmp_path, monkeypatch):
    def mkdir(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "mkdir", mkdir)
    with laboratory(out=str(tmp_path / "s")) as lab:
        times_s, onsets_s = script(3)
        play(lab, eeg_uv(times_s, onsets_s), times_s, onsets_s)
        lab.watched.trials(3)
        lab.watched.until_said("NOT RECORDING")
        assert lab.watched.status.folder is None
        monkeypatch.undo()
        lab.watched.until(
            lambda: lab.watched.status.folder and "disk" not in lab.watched.status.warning_codes
        )
    assert accepted(tmp_path / "s") == (3, 3)


def test_a_stop_on_a_full_disk_is_a_failure_and_saves_the_session_elsewhere(tmp_path):
    prefix = [
        "unshare",
        "--mount",
        "--map-root-user",
        "sh",
        "-c",
        'mount -t tmpfs -o size=40k x "$0" && exec "$@"',
    ]
    (disk := tmp_path / "small").mkdir()
    if not shutil.which("unshare") or os.spawnvp(os.P_WAIT, "unshare", [*prefix, str(disk), "true"]):
        pytest.skip("a small disk needs Linux's mount namespaces")
    name = unique("full")
    markers, env = marker_outlet(f"{name}-markers"), os.environ | {"TMPDIR": str(tmp_path)}
    with (
        Amplifier(name) as amplifier,
        run_process(name, "--out", disk / "s", prefix=[*prefix, disk], env=env) as run,
    ):
        run.expect("running")
        run.expect("NOT RECORDING")
        mark(markers, [onset_s := amplifier.stimulate()])
        wait_for(lambda: amplifier.sent_until_s > onset_s + 1)
        run.process.terminate()
        assert "Saved" not in run.finish(2).stderr
    (copy,) = tmp_path.glob("vep-streamer-*/s")
    assert (str(copy) in run.stderr, accepted(copy)) == (True, (1, 1))


def test_all_but_the_last_seconds_are_synced(tmp_path, monkeypatch):
    sizes, fsync = {}, os.fsync

    def noting(descriptor):
        fsync(descriptor)
        sizes[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size

    monkeypatch.setattr(folder.os, "fsync", noting)
    with laboratory(out=str(tmp_path / "s")) as lab:
        times_s, onsets_s = script(3)
        play(lab, eeg_uv(times_s, onsets_s), times_s, onsets_s)
        lab.watched.trials(3)
        assert lab.watched.service.disk.wait(PATIENCE_S)
        written = {each.stat().st_ino: each.stat().st_size for each in (tmp_path / "s").iterdir()}
        wait_for(lambda: all(sizes.get(inode, -1) >= size for inode, size in written.items()), "a sync")


@only_posix
def test_another_account_can_read_nothing_of_a_person(tmp_path):
    (tmp_path / "s").mkdir(0o755)
    with laboratory(out=str(tmp_path / "s")) as lab:
        times_s, onsets_s = script(3)
        play(lab, eeg_uv(times_s, onsets_s), times_s, onsets_s)
        lab.watched.trials(3)
    assert main(["export", str(tmp_path / "s"), "--subject=1", "--bids", str(tmp_path / "bids")]) == 0
    assert run_command("report", tmp_path / "s", "--out", tmp_path / "report").returncode == 0
    paths = [*tmp_path.iterdir(), *(tmp_path / "report").iterdir(), tmp_path / "s" / "recording.xdf"]
    assert [each.name for each in paths if stat.S_IMODE(each.stat().st_mode) & 0o077] == []


@pytest.fixture(scope="module")
def watched():
    with serving(eeg=unique("absent")) as watched:
        yield watched


def test_a_web_pages_request_is_no_command(watched):
    """In ZeroMQ's first framing, `P` is the length of a name, and the body can then hold any frames."""
    command = b'{"action": "label", "label": "page"}'
    head = b"POST /" + 58 * b"a" + b" HTTP/1.1\r\nX:\r\n\r\n"
    assert len(head) == 1 + ord("P")
    host, port = watched.service.control_endpoint.removeprefix("tcp://").split(":")
    with socket.create_connection((host, int(port)), PATIENCE_S) as page:
        page.sendall(head + b"\1\1" + bytes([len(command) + 1, 0]) + command)
        reply = b"".join(iter(lambda: _received(page), b""))
    assert (b'"ok"' in reply, watched.service.snapshot().status.label) == (False, None)


def _received(page):
    try:
        return page.recv(4096)
    except ConnectionResetError:
        return b""


def test_a_request_of_thousands_of_frames_is_not_kept(watched):
    endpoint = watched.service.control_endpoint
    with (
        zmq.Context.instance().socket(zmq.DEALER) as client,
        Controller(endpoint, timeout_s=PATIENCE_S) as other,
    ):
        client.linger, client.rcvtimeo = 0, 1000 * PATIENCE_S
        monitor = client.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        client.connect(endpoint)
        client.send_multipart([b"", *[b"x" * 100] * 4000])
        assert b"one frame" in client.recv_multipart()[-1]
        # A frame that is larger than any request ends the connection before it is read.
        client.send_multipart([b"", *[bytes(250_000)] * 4000], copy=False)
        assert monitor.poll(1000 * PATIENCE_S)
        client.disable_monitor()
        monitor.close()
        assert other.snapshot().status.state == "waiting"
