"""The `analyze` command: its table, its messages and its folder."""

import json
import os
import re
import subprocess

import numpy as np
import pytest

from streamer.cli.main import main
from streamer.session import schema
from tests.support.lab import LATENCY_MS
from tests.support.processes import PATIENCE_S, command
from tests.support.recorded import REVERSALS, reversal_options
from tests.support.signals import evoked


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Marker 1 has a response at Oz, and marker 2 has none."""
    path, rate_hz = tmp_path_factory.mktemp("analyze") / "[red]visit.csv", 250
    times_s, rows = np.arange(60 * rate_hz) / rate_hz, np.arange(500, 14500, 175)
    codes = np.zeros(len(times_s))
    codes[rows] = np.resize([1, 2], len(rows))
    oz, cz = np.random.default_rng(0).normal(0, 3, (2, len(times_s)))
    oz += evoked(times_s, times_s[codes == 1], LATENCY_MS, 12.0)
    table = np.column_stack([times_s, oz, cz, codes])
    np.savetxt(path, table, ["%.3f", "%.3f", "%.3f", "%d"], ",", header="time,Oz,Cz,Marker", comments="")
    return path


def analyze(capsys, *words, status=0):
    assert main(["analyze", *map(str, words)]) == status
    return capsys.readouterr()


def test_the_table_shows_no_p100_that_no_detection_backs(recording, capsys):
    out, _ = analyze(capsys, recording, "--event", "seen=1", "--event", "blank=2")
    seen, blank = (re.search(rf"^{name} +Oz +(.*)", out, re.MULTILINE)[1] for name in ("seen", "blank"))
    word, trials, _, p100, *_ = seen.split()
    assert (word, trials) == ("detected", "40") and "(" not in seen
    assert float(p100) == pytest.approx(LATENCY_MS, abs=1.5)
    assert blank.startswith("not detected")
    assert not re.search(r"\d\.\d", blank)


def test_jsonl_is_every_message_and_equals_the_folder(recording, capsys, tmp_path):
    out, err = analyze(capsys, recording, "--jsonl", "--out", tmp_path)
    messages = [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]
    assert np.all(np.diff([message["seq"] for message in messages]) == 1)
    assert sum(message["type"] == "trial" for message in messages) == 80
    assert messages[-1]["state"] == "stopped" and f"Saved in {tmp_path}" in err
    assert (tmp_path / schema.MESSAGES).read_text(encoding="utf-8") == out
    assert analyze(capsys, tmp_path).out == analyze(capsys, recording).out


def test_an_option_beats_the_config_file(recording, capsys, tmp_path):
    (tmp_path / "lab.toml").write_text('channel = "Cz"\nevent = "seen=1"\ninvert = true\n')
    out, _ = analyze(capsys, recording, "--config", tmp_path / "lab.toml", "--channel", "Oz", "--no-invert")
    assert out == analyze(capsys, recording, "--event", "seen=1").out


@pytest.mark.parametrize(
    ("words", "said"), [(["--channel", "Pz"], r"Pz.*'Oz', 'Cz'"), (["--event", "flash"], r"flash.*'1'.*'2'")]
)
def test_what_is_not_in_the_file_is_refused_with_what_is(recording, capsys, tmp_path, words, said):
    out, err = analyze(capsys, recording, *words, "--out", tmp_path / "new", status=2)
    assert out == "" and len(re.findall(said, err)) == 1 and re.search(said, err.splitlines()[-1])
    assert list(tmp_path.iterdir()) == []


def test_a_terminal_gets_a_progress_bar_and_a_closed_pipe_no_traceback(recording):
    pty = pytest.importorskip("pty", reason="needs a POSIX terminal")
    ours, theirs = pty.openpty()
    words, env = command("analyze", recording, "--jsonl"), os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=theirs, env=env) as process:
        assert json.loads(process.stdout.readline())["type"] == "status"
        process.stdout.close()
        assert process.wait(PATIENCE_S) == 0
    shown = os.read(ours, 1 << 16).decode(errors="replace")  # a read may end within a character
    os.close(ours)
    os.close(theirs)
    assert "[red]visit.csv" in shown and "%" in shown and "Error" not in shown


@pytest.mark.parametrize("name", REVERSALS)
def test_human_recordings_give_their_reference_values(recordings, capsys, name):
    _, _, count, latency_ms, amplitude_uv = REVERSALS[name]
    out, _ = analyze(capsys, *reversal_options(name), "--jsonl")
    messages = [json.loads(line) for line in out.splitlines()]
    assert sum(message["type"] == "trial" for message in messages) == count
    last = [message for message in messages if message["type"] == "average"][-1]["channels"][0]
    assert last["detected"]
    assert last["conventional"]["p100"]["latency_ms"] == pytest.approx(latency_ms, abs=2)
    assert last["conventional"]["p100"]["amplitude_uv"] == pytest.approx(amplitude_uv, rel=0.2)
