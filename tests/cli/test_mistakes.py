"""A user's mistake gives status 2 and one message, which names the cause and what is available."""

import socket

import pytest

from streamer.cli.main import main
from tests.support.processes import FREE_PORTS

RUN = ["run", "--local", "--eeg", "no such stream", "--markers", "none such", *FREE_PORTS]


def refusal(capsys, words):
    assert main([str(word) for word in words]) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.startswith("vep-streamer: ") and err.count("\n") == 1
    return err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["analyse"], "Did you mean 'analyze'?"),
        (["--local", "run"], "A command comes before"),
        ([*RUN, "--chanel", "Oz"], "Did you mean --channel"),
        ([*RUN, "stray"], "argument 'stray'"),
        ([*RUN, "--band", "1"], "--band: expected 2"),
        ([*RUN, "--band", "40", "1"], "LO < HI"),
        ([*RUN, "--mu", "two"], "--mu cannot be 'two'"),
        ([*RUN, "--delay-ms", "nan"], "--delay-ms must be"),
        ([*RUN, "--method", "best"], "'kltm'"),
        ([*RUN, "--device", "biosemy"], "'biosemi'"),
        ([*RUN, "--config", "absent.toml"], "absent.toml"),
        ([*RUN, "--config", "lab.toml"], "Did you mean 'channel'?"),
        ([*RUN, "--out", "."], "never overwritten"),
        ([*RUN, "--out", "lab.toml/inside"], "lab.toml/inside"),
        ([*RUN, "--out", "new", "--no-record"], "contradict"),
        ([*RUN, "--publish", "5556"], "An endpoint looks like"),
        ([*RUN, "--keys", "."], "server.key_secret"),
        ([*RUN, "--events-file", "lab.toml"], "is for recordings"),
        (["analyze"], "FILE"),
        (["analyze", "absent.xdf"], "absent.xdf"),
        (["analyze", "lab.toml"], ".vhdr"),
        (["analyze", "."], "not a session folder"),
        (["streams", "--local", "--wait", "nan"], "--wait must be"),
        (["control", "halt"], "'stop'"),
        (["control", "label"], "needs its text"),
        (["control", "attend"], "true or false"),
        (["control", "attend", "maybe"], "true or false"),
        (["control", "pause", "now"], "takes no text"),
        (["control", "snapshot", "--control", "nowhere"], "An endpoint looks like"),
        (["keys", "lab.toml"], "Cannot write keys"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_a_mistake_is_named_and_leaves_nothing_behind(tmp_path, monkeypatch, capsys, words, said):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.toml").write_text('chanel = "Oz"\n')
    assert said in refusal(capsys, words)
    assert [path.name for path in tmp_path.iterdir()] == ["lab.toml"]


def test_a_port_that_something_else_holds(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as holder:
        endpoint = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
        for option in ("--publish", "--control"):
            assert f"{endpoint} is already in use" in refusal(capsys, [*RUN, option, endpoint])
        assert "No reply" in refusal(capsys, ["control", "snapshot", "--control", endpoint, "--timeout", 0.1])
    assert list(tmp_path.iterdir()) == []
