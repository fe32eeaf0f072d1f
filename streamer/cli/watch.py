"""`watch`: follow a running service in the terminal."""

import argparse
import math
import time

from streamer.cli.options import add_service
from streamer.errors import require_range
from streamer.views.terminal.console import on_signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_service(parser)
    add("--seconds", type=float, metavar="S", help="end after this time (default: at Ctrl-C)")


def main(args: argparse.Namespace) -> int:
    require_range("seconds", args.seconds, 0, 1e9)

    from rich.console import Console

    from streamer.client.subscription import Subscription
    from streamer.simulation.outlets import Stop
    from streamer.views.terminal.live import REFRESH_S, LiveView

    stop = Stop()
    end_s = time.monotonic() + (math.inf if args.seconds is None else args.seconds)
    with (
        on_signals(stop.request),
        Subscription(args.connect, args.control, args.keys) as subscription,
        LiveView(subscription, Console()) as view,
    ):
        while not stop.wait(REFRESH_S) and time.monotonic() < end_s:
            view.refresh()
    return 0
