"""Runs the dashboard as a child process, so that drawing can never slow acquisition."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO

from streamer.errors import UserError
from streamer.views.terminal.console import say

ANNOUNCEMENT = "Dashboard: "
_START_S = 60.0
_EXIT_S = 1.0


@contextmanager
def start_dashboard(
    publish: str,
    control: str,
    port: int | None = None,
    keys: str | PathLike[str] | None = None,
    *,
    report: Path | None = None,
    ending: str | None = None,
) -> Iterator[str]:
    """Serve the dashboard of the service at these endpoints, and announce and give its address.

    Without `port` it takes the default one, or a free one. The child watches a pipe that the
    system closes when this process ends, so it does not outlive even a `kill -9`.

    The page links to `report` once that file is written anew, and says `ending` once the service has stopped.
    """
    command = [sys.executable, "-m", "streamer", "dashboard", "--until-stdin-closes"]
    command += [f"--connect={_reachable(publish)}", f"--control={_reachable(control)}"]
    options = {"port": port, "keys": keys, "report": report, "ending": ending}
    command += [f"--{name}={value}" for name, value in options.items() if value is not None]
    child = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    assert child.stdin and child.stderr
    outcome: Future[str] = Future()
    threading.Thread(target=_relay, args=(child.stderr, outcome), name="dashboard log", daemon=True).start()
    try:
        try:
            address = outcome.result(_START_S)
        except TimeoutError:
            raise UserError(f"The dashboard did not start within {_START_S:g} s.") from None
        say(ANNOUNCEMENT + address)
        yield address
    finally:
        child.stdin.close()
        try:
            child.wait(_EXIT_S)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


def _reachable(endpoint: str) -> str:
    """A socket that is bound to every interface is reached on loopback."""
    for everywhere, loopback in (("*", "127.0.0.1"), ("0.0.0.0", "127.0.0.1"), ("[::]", "[::1]")):
        endpoint = endpoint.replace(f"tcp://{everywhere}:", f"tcp://{loopback}:")
    return endpoint


def _relay(log: IO[bytes], outcome: Future[str]) -> None:
    """Report the child's address, or why it ended without one; then pass its log on."""
    with log:
        lines = (line.decode("utf-8", "replace").rstrip() for line in log)
        before: list[str] = []
        for line in lines:
            if line.startswith(ANNOUNCEMENT):
                outcome.set_result(line.removeprefix(ANNOUNCEMENT))
                break
            before.append(line)
        else:
            outcome.set_exception(UserError(" ".join(["The dashboard did not start.", *before[-3:]])))
        for line in lines:
            print(line, file=sys.stderr)
