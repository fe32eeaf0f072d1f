"""The control socket of the real service, and the `control` command."""

import json
import time

import pytest
import zmq

from streamer.analysis.engine.repeats import REPEAT_S
from streamer.cli.main import main
from streamer.client import Controller, NoReply, Subscriber
from streamer.messages import Decision, Status, Trial
from tests.support.lab import (
    LATENCY_MS,
    Amplifier,
    assert_right,
    eeg_uv,
    laboratory,
    mark,
    marker_outlet,
    play,
    script,
    serving,
    unique,
)
from tests.support.processes import PATIENCE_S


def control(capsys, watched, *words):
    endpoint = watched.service.control_endpoint
    status = main(["control", *words, "--control", endpoint, "--timeout", str(PATIENCE_S)])
    return status, *capsys.readouterr()


def test_actions_take_their_place_among_the_stimuli(capsys):
    name = unique("actions")
    markers = marker_outlet(f"{name}-markers")
    with Amplifier(name) as amplifier, serving(eeg=name, markers=f"{name}-markers") as watched:
        watched.until_state("running")
        for words in (["label", "[b]left"], ["label", "right"], ["pause"], ["resume"], ["label", ""]):
            # The trial before is still open, and the next follows the reply at once.
            assert control(capsys, watched, *words) == (0, '{"ok": true}\n', "")
            assert watched.status.state == ("paused" if words == ["pause"] else "running")
            mark(markers, [amplifier.stimulate()])
            # A marker that came sooner could be taken for a repeat of this one.
            time.sleep(REPEAT_S + 0.01)
        trials = sorted(watched.trials(5), key=lambda trial: trial.onset)
        assert [(trial.condition, trial.reason) for trial in trials] == [
            ("[b]left/stimulus", None),
            ("right/stimulus", None),
            ("right/stimulus", "paused"),
            ("right/stimulus", None),
            ("stimulus", None),
        ]
        assert "[b]left/stimulus" in control(capsys, watched, "snapshot", "--table")[1]

        control(capsys, watched, "reset")
        snapshot = json.loads(control(capsys, watched, "snapshot")[1])
        assert (snapshot["averages"], snapshot["status"]["accepted"]) == ([], 0)
        assert snapshot["status"]["series"] == trials[0].series + 1

        assert control(capsys, watched, "stop")[0] == 0
        watched.until_state("stopped")
    assert isinstance(watched.messages[-1], Status)
    assert [item.seq - watched.messages[0].seq for item in watched.messages] == list(
        range(len(watched.messages))
    )


def test_bad_requests_and_a_stalled_subscriber_cost_no_trial_and_a_late_joiner_gets_the_decision():
    with laboratory() as lab, zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        service, (times_s, onsets_s) = lab.watched.service, script(20)
        stalled.rcvhwm, stalled.linger = 1, 0
        stalled.subscribe(b"")
        stalled.connect(service.publish_endpoint)
        values = eeg_uv(times_s, onsets_s)
        with Subscriber(service.publish_endpoint) as reader, context.socket(zmq.DEALER) as vandal:
            vandal.linger = 0
            vandal.connect(service.control_endpoint)
            assert reader.receive(PATIENCE_S)
            for request in [b"\xff", b"{}", b'{"action": "wipe"}', b"[" * 70_000] * 20 + [bytes(1 << 20)]:
                vandal.send_multipart([b"", request])
            for start in range(0, 20, 5):
                part = (times_s >= onsets_s[start] - 4 * (start == 0)) & (
                    times_s < [*onsets_s, 9e9][start + 5]
                )
                play(lab, values[part], times_s[part], onsets_s[start : start + 5])
                lab.watched.trials(start + 5)
            heard, deadline_s = [], time.monotonic() + PATIENCE_S
            while len(heard) < 20 and time.monotonic() < deadline_s:
                heard += [item for item in [reader.receive(1)] if isinstance(item, Trial)]
            assert_right(heard, 20)
            assert reader.missed == 0
        with Controller(service.control_endpoint, timeout_s=PATIENCE_S) as late:
            snapshot = late.snapshot()
        (decision,) = lab.watched.of(Decision)
        assert snapshot.decisions == [decision] and decision.verdict == "converged"
        assert decision.p100.latency_ms == pytest.approx(LATENCY_MS, abs=1)
        assert [average.k for average in snapshot.averages] == [20]


def test_with_keys_only_their_holder_is_heard(tmp_path, capsys):
    ours, theirs = str(tmp_path / "ours"), str(tmp_path / "theirs")
    assert main(["keys", ours]) == main(["keys", theirs]) == 0
    assert "server.key_secret" in capsys.readouterr().out
    with serving(eeg=unique("absent"), markers=unique("absent"), keys=ours) as watched:
        publish, endpoint = watched.service.publish_endpoint, watched.service.control_endpoint
        with Subscriber(publish, keys=theirs) as stranger, Subscriber(publish, keys=ours) as holder:
            for keys in (None, theirs):
                with Controller(endpoint, keys, 0.2) as controller, pytest.raises(NoReply):
                    controller.send("stop")
            assert holder.receive(PATIENCE_S).state == "waiting"
            assert stranger.receive(0.05) is None
        status, out, _ = control(capsys, watched, "snapshot", "--keys", ours)
        assert (status, json.loads(out)["status"]["state"]) == (0, "waiting")
