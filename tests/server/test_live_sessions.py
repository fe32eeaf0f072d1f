"""The session folder that the live service writes, also when the disk fills or the process dies."""

import errno
import json
import time

import numpy as np
import pytest
import pyxdf

from streamer import messages
from streamer.cli.main import main
from streamer.errors import UserError
from streamer.session import schema
from streamer.session.folder import NewFolder
from tests.support.lab import (
    Amplifier,
    assert_right,
    eeg_outlet,
    eeg_uv,
    laboratory,
    mark,
    marker_outlet,
    play,
    results,
    run_process,
    script,
    serving,
    unique,
)
from tests.support.processes import wait_for


def analyzed(capsys, *words):
    assert main(["analyze", *map(str, words), "--jsonl"]) == 0
    return [messages.decode(line) for line in capsys.readouterr().out.splitlines()]


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_analyze_repeats_an_eventful_session_and_leaves_it_untouched(tmp_path, capsys):
    folder, sent = tmp_path / "séance 1", []
    with laboratory(out=str(folder), band=(2, 30), min_trials=4, max_trials=6) as lab:
        watched, end_s = lab.watched, None
        for eye in ("left", "right"):
            watched.send("label", label=eye)
            times_s, onsets_s = script(7, start_s=end_s)
            sent.append(eeg_uv(times_s, onsets_s).astype(np.float32))
            # The first label is not UTF-8.
            mark(lab.markers, onsets_s[:1], b"\xe9clair")
            play(lab, sent[-1], times_s, onsets_s[1:])
            watched.trials(7 * len(sent))
            if end_s is None:
                end_s, lab.eeg = times_s[-1], None
                watched.until_state("lost")
                lab.eeg = eeg_outlet(lab.name)
                watched.until_state("running")
        time.sleep(0.1)
    assert watched.service.saved
    assert list(schema.read_messages(folder)) == watched.messages
    assert {"trial", "average", "decision"} == {item["type"] for item in results(watched.messages)}
    actions = [item.label for item in schema.read_journal(folder) if isinstance(item, schema.Acted)]
    assert actions == ["left", "right"]
    streams, _ = pyxdf.load_xdf(folder / schema.RECORDING)
    recorded = [item["time_series"] for item in streams if item["info"]["name"] == [lab.name]]
    for kept, values in zip(recorded, sent, strict=True):
        # The trials end before the samples do, and the outlet was closed then.
        np.testing.assert_array_equal(kept, values[: max(len(kept), len(values) - 1000)])

    before = contents(folder)
    assert results(analyzed(capsys, folder)) == results(watched.messages)
    other = analyzed(capsys, folder, "--channel", "Cz", "--out", tmp_path / "again")
    assert {item.channels[0].name for item in other if item.type == "average"} == {"Cz"}
    assert schema.read_manifest(tmp_path / "again").settings.band == (2, 30)
    assert results(analyzed(capsys, tmp_path / "again")) == results(other)
    assert main(["analyze", str(folder), "--out", str(folder)]) == 2
    assert contents(folder) == before


def test_a_full_disk_is_a_loud_warning_and_results_go_on(tmp_path, monkeypatch, capsys):
    def refuse(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with laboratory(out=str(tmp_path)) as lab:
        monkeypatch.setattr(NewFolder, "write", refuse)
        assert "No space left" in lab.watched.until_said("NOT RECORDING")
        times_s, onsets_s = script()
        play(lab, eeg_uv(times_s, onsets_s), times_s, onsets_s)
        assert_right(lab.watched.trials(8))
        monkeypatch.undo()
        lab.watched.until(lambda: "NOT RECORDING" not in str(lab.watched.status.warnings), "the all-clear")
    assert results(analyzed(capsys, tmp_path)) == results(lab.watched.messages)


def test_a_kill_loses_at_most_the_last_second(tmp_path, capsys):
    name = unique("killed")
    markers = marker_outlet(f"{name}-markers")
    with Amplifier(name) as amplifier, run_process(name, "--jsonl", cwd=tmp_path) as run:
        run.said(" running")
        mark(markers, [amplifier.stimulate()])
        wait_for(lambda: amplifier.sent_until_s > amplifier.onsets_s[0] + 1.5, "a second after the trial")
        wait_for(lambda: any('"average"' in line for line in run.out), "the average")
        sent_until_s = amplifier.sent_until_s
        run.process.kill()
        run.wait()
    (folder,) = (tmp_path / "sessions").iterdir()
    (eeg,), _ = pyxdf.load_xdf(folder / schema.RECORDING, select_streams=[{"type": "EEG"}])
    assert eeg["time_stamps"][-1] > sent_until_s - 1
    live, again = [messages.decode(line) for line in run.out], analyzed(capsys, folder)
    assert results(again) == results(live) == results(schema.read_messages(folder))
    assert "not closed" in str(again[-1].warnings)
    assert json.loads((folder / schema.MANIFEST).read_text())["format"] == 1


def test_a_reset_by_mistake_can_be_undone_afterwards(tmp_path, capsys):
    with laboratory(out=str(tmp_path), reference="Cz") as lab:
        lab.watched.send("label", label="left")
        times_s, onsets_s = script(3)
        play(lab, eeg_uv(times_s, onsets_s), times_s, onsets_s)
        lab.watched.trials(3)
        lab.watched.send("reset")
    assert analyzed(capsys, tmp_path)[-1].conditions == {}
    again = analyzed(capsys, tmp_path, "--ignore-resets", "--reference", "none")
    assert again[-1].conditions["left/stimulus"].accepted == 3
    assert all(
        status.detail is None for status in lab.watched.of(messages.Status) if status.state == "running"
    )


def test_settings_that_do_not_fit_the_stream_end_the_service_and_leave_no_folder(tmp_path):
    name = unique("misfit")
    outlet = eeg_outlet(name)
    with (
        pytest.raises(UserError, match=r"Pz.*'Oz', 'Cz'"),
        serving(eeg=name, markers=unique("absent"), channel="Pz", out=str(tmp_path / "a" / "b")) as watched,
    ):
        watched.until_state("running")
    assert watched.status.state == "stopped" and list(tmp_path.iterdir()) == []
    del outlet
