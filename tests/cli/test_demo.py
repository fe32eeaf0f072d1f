import json
import re
import signal
import socket
import sys
import urllib.request

import pytest

from streamer.cli.main import main
from streamer.session.schema import read_messages
from tests.support.processes import start


def row(text, eye):
    return next(line for line in text.splitlines() if line.startswith(f"{eye}  "))


def test_the_loop_closes_on_the_truth(tmp_path):
    with start("demo", "--speed=8", "--no-dashboard", "--out", tmp_path / "s") as child:
        table = child.finish().stdout
    assert "The demo has finished." in child.stderr
    decisions = {item.condition: item for item in read_messages(tmp_path / "s") if item.type == "decision"}
    for eye, truth_ms in (("normal", 102), ("delayed", 128)):
        decision = decisions[f"{eye}/reversal"]
        assert decision.p100.latency_ms == pytest.approx(truth_ms, abs=6)
        assert re.search(rf"P100 {truth_ms}\.0 ms +{decision.p100.latency_ms:.1f} ms", row(table, eye))
    assert decisions["control/reversal"].verdict == "no_response"
    assert [item.standing for item in decisions.values()] == ["within", "outside", None]
    k = decisions["control/reversal"].k
    assert re.search(f"no stimulus +not detected +{k} +No response +{64 - k}", row(table, "control"))
    assert max(item.k for item in decisions.values()) < 64 and "Outside your" in table


def test_two_demos_print_only_their_own_json_and_record_nothing(tmp_path):
    words = ["demo", "--seconds=14", "--speed=4", "--jsonl", "--no-dashboard"]
    with (
        start(*words, "--method=kltm", cwd=tmp_path) as first,
        start(*words, "--frequency=15", "--min-trials=6", cwd=tmp_path) as second,
    ):
        outputs = [
            [json.loads(line) for line in child.finish().stdout.splitlines()] for child in (first, second)
        ]
    for messages in outputs:
        assert [item["seq"] - messages[0]["seq"] for item in messages] == list(range(len(messages)))
        assert messages[-1]["state"] == "stopped"
    transient, steady = ([item for item in messages if item.get("accepted") is True] for messages in outputs)
    assert {(item["method"], item["block"]) for item in transient} == {("kltm", None)}
    assert steady and all(item["block"] is not None for item in steady)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_it_serves_the_dashboard_and_leaves_nothing_behind():
    with start("demo", "--port=0") as child:
        address, port = child.expect(r"Dashboard: (http://127\.0\.0\.1:(\d+)\S*)").groups()
        child.expect("RUNNING")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address, timeout=60) as page:
            assert b"<html" in page.read()
        child.process.send_signal(signal.SIGTERM)
        assert "Not run" in row(child.finish().stdout, "control")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(port)))


def test_an_unknown_channel_ends_it_with_the_cause(capsys):
    assert main(["demo", "--no-dashboard", "--channel=Xz"]) == 2
    assert "'Oz'" in capsys.readouterr().err
