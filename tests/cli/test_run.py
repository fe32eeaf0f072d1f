"""The `run` command as a process of its own."""

import json
import os
import signal
import subprocess
import time

import pytest
import zmq

from streamer.session import schema
from tests.support.lab import (
    LATENCY_MS,
    eeg_outlet,
    eeg_uv,
    mark,
    marker_outlet,
    push,
    run_process,
    script,
    unique,
)
from tests.support.processes import PATIENCE_S, command, wait_for

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
# The limit is 2 s; the rest allows for a busy test machine.
STOP_S = 5


def stop(run, number):
    started_s = time.monotonic()
    run.process.send_signal(number)
    assert run.wait() == 0
    assert time.monotonic() - started_s < STOP_S
    assert not [line for line in run.err if "Traceback" in line]


@posix
def test_from_lsl_to_a_plain_subscriber_and_to_standard_output(tmp_path):
    name = unique("run")
    with (
        run_process(name, "--jsonl", "--out", tmp_path) as run,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        subscriber.rcvtimeo, subscriber.linger = 1000 * PATIENCE_S, 0
        subscriber.subscribe(b"")
        subscriber.connect(run.said("Messages: "))
        run.said(f"Waiting for the EEG stream {name!r}")
        eeg, markers = eeg_outlet(name), marker_outlet(f"{name}-markers")
        heard = []

        def hear(**fields):
            while not heard or not fields.items() <= json.loads(heard[-1]).items():
                topic, payload = subscriber.recv_multipart()
                assert json.loads(payload)["type"] == topic.decode()
                heard.append(payload.decode())
            return json.loads(heard[-1])

        hear(state="running")
        times_s, onsets_s = script()
        mark(markers, onsets_s)
        push(eeg, eeg_uv(times_s, onsets_s), times_s)
        peak = hear(type="average", k=8)["channels"][0]["conventional"]["p100"]
        assert peak["latency_ms"] == pytest.approx(LATENCY_MS, abs=1)
        stop(run, signal.SIGTERM)
        assert hear(state="stopped")["accepted"] == 8
    assert run.out[-len(heard) :] == heard
    assert run.out == (tmp_path / schema.MESSAGES).read_text(encoding="utf-8").splitlines()


@posix
def test_ctrl_c_prints_the_results(tmp_path):
    name = unique("run")
    eeg, markers = eeg_outlet(name), marker_outlet(f"{name}-markers")
    with run_process(name, "--no-record", "--min-trials", 8, "--max-trials", 8, cwd=tmp_path) as run:
        run.said(" running")
        times_s, onsets_s = script()
        mark(markers, onsets_s, "\x1b[2J")
        push(eeg, eeg_uv(times_s, onsets_s), times_s)
        run.said("at 8 trials")
        stop(run, signal.SIGINT)
    assert "P100" in "".join(run.out) and "\x1b" not in "".join(run.out + run.err)
    assert list(tmp_path.iterdir()) == []


@posix
def test_a_signal_while_the_kernels_compile(tmp_path):
    cache = tmp_path / "cache"
    with run_process(unique("absent"), cwd=tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}) as run:
        wait_for(cache.exists, "the compiler")
        stop(run, signal.SIGTERM)
    assert list(tmp_path.iterdir()) == [cache]


@pytest.mark.parametrize(
    "words", [["--help"], ["run", "--help"], ["analyze", "--help"], ["control", "--help"]]
)
def test_help_loads_nothing_slow(words):
    done = subprocess.run(
        command(*words), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 0 and done.stdout.startswith("usage: vep-streamer")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & {"numpy", "scipy", "numba", "pylsl", "mne", "rich"}
