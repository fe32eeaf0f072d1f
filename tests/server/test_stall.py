"""The service is held up, while its streams go on."""

import json
import signal
import time

import numpy as np
import pytest

import streamer
from streamer.client import Controller
from streamer.messages import Status, Trial
from streamer.session.schema import read_messages
from tests.support.lab import (
    assert_right,
    eeg_outlet,
    eeg_uv,
    lsl,
    mark,
    marker_outlet,
    push,
    results,
    run_process,
)
from tests.support.processes import PATIENCE_S, unique, wait_for


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs a way to suspend a process")
def test_a_backlog_keeps_its_trials_and_a_loss_gets_its_true_cause(tmp_path):
    """The stamps make the stall last 75 s. The hole stands for what a full queue drops."""
    name, folder = unique("stall"), tmp_path / "s"
    eeg, markers = eeg_outlet(name, 250), marker_outlet(f"{name}-markers")
    times_s = lsl.local_clock() - 100 + np.arange(80 * 250) / 250
    onsets_s = times_s[0] + 6.5 + 2.0013 * np.arange(36)
    times_s = times_s[(times_s < onsets_s[3] - 0.8) | (times_s > onsets_s[5] + 0.8)]
    values = eeg_uv(times_s, onsets_s)
    with run_process(name, "--jsonl", "--method=none", "--out", folder) as service:
        wait_for(lambda: eeg.have_consumers() and markers.have_consumers())
        push(eeg, values[:500], times_s[:500])
        service.expect('"state":"running"')
        service.process.send_signal(signal.SIGSTOP)
        try:
            push(eeg, values[500:], times_s[500:])
            mark(markers, onsets_s)
            time.sleep(1.2)
        finally:
            service.process.send_signal(signal.SIGCONT)
        with Controller(json.loads(service.out[0])["control"], timeout_s=PATIENCE_S) as controller:
            controller.send("label", label="after")
            wait_for(lambda: service.stdout.count('"type":"trial"') == 36, lambda: service.stdout[-2000:])
            controller.send("stop")
        service.finish()
    messages = list(read_messages(folder))
    trials = [each for each in messages if isinstance(each, Trial)]
    assert [each.reason for each in trials] == [None] * 3 + ["gap"] * 3 + [None] * 30
    assert_right(trials, 33)
    assert {each.label for each in trials} == {None}
    codes = {code for each in messages if isinstance(each, Status) for code in each.warning_codes}
    assert "stall" in codes and not codes & {"clock", "clocks_differ", "jump"}
    assert "5.6 s of the EEG from that time are lost" in " ".join(messages[-1].warnings)
    assert results(streamer.analyze(folder).messages) == results(messages)
