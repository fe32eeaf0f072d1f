"""The `dashboard` command."""

import argparse
import os
import signal
import threading
from contextlib import suppress
from pathlib import Path

from streamer.cli.options import add_service
from streamer.views.dashboard.launch import ANNOUNCEMENT
from streamer.views.terminal.console import on_signals, say

_PORT = 5558


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_service(parser)
    add("--port", metavar="N", type=int, help=f"the page's port; 0 is any (default: {_PORT}, or a free one)")
    add(
        "--host",
        metavar="ADDRESS",
        default="127.0.0.1",
        help="the interface to serve on (default: %(default)s)",
    )
    add(
        "--token",
        metavar="TEXT",
        help="secret that a browser must give (default: a random one, off loopback)",
    )
    add("--open", action="store_true", help="open the page in the default browser")
    add("--until-stdin-closes", action="store_true", help=argparse.SUPPRESS)
    add("--report", type=Path, help=argparse.SUPPRESS)
    add("--ending", help=argparse.SUPPRESS)


def main(args: argparse.Namespace) -> int:
    import asyncio
    import webbrowser

    from streamer.client.subscription import Subscription
    from streamer.server.binding import is_this_machine
    from streamer.views.dashboard import server
    from streamer.views.dashboard.access import Access
    from streamer.views.dashboard.report_file import ReportFile

    access = Access(args.host, args.token)
    report = ReportFile(args.report)
    stop = threading.Event()
    if args.until_stdin_closes:
        threading.Thread(target=_watch_stdin, args=(stop,), name="parent", daemon=True).start()

    def on_signal(number: int, _: object) -> None:
        # Ctrl-C reaches a parent too, which ends its dashboard once the service has said `stopped`.
        if not (args.until_stdin_closes and number == signal.SIGINT):
            stop.set()

    with on_signals(on_signal), Subscription(args.connect, args.control, args.keys) as subscription:
        sockets = server.listen(
            args.host, _PORT if args.port is None else args.port, or_any=args.port is None
        )
        address = server.address(sockets, access)
        say(ANNOUNCEMENT + address)
        if not is_this_machine(args.host):
            say("Whoever has this address can read and press. The connection is not encrypted.")
        if args.open:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        asyncio.run(server.serve(subscription, sockets, access, stop, report, args.ending))
    return 0


def _watch_stdin(stop: threading.Event) -> None:
    with suppress(OSError):
        while os.read(0, 4096):
            pass
    stop.set()
