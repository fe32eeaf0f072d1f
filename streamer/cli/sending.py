"""The options that `simulate` and `replay` share."""

import argparse

from streamer.errors import require_range


def add_sending(parser: argparse.ArgumentParser, default_name: str, *, wait: bool) -> None:
    """Add the options for the streams' names and their pace."""
    group = parser.add_argument_group("Sending")
    group.add_argument("--name", help=f"name of the EEG stream (default: {default_name})")
    group.add_argument("--markers-name", metavar="NAME", help="of the marker stream (default: NAME-markers)")
    group.add_argument("--chunk", type=int, metavar="N", help="samples in a chunk (default: about 10 ms)")
    group.add_argument("--seconds", type=float, metavar="S", help="end after this much EEG")
    group.add_argument(
        "--speed",
        type=float,
        default=1.0,
        metavar="X",
        help="times real time; the stamps keep their spacing (default: %(default)g)",
    )
    group.add_argument(
        "--wait",
        action=argparse.BooleanOptionalAction,
        default=wait,
        help=f"start only when the streams have a consumer (default: {'wait' if wait else 'do not'})",
    )


def check_sending(args: argparse.Namespace) -> None:
    """Refuse values that are out of range."""
    for name, low, high in (("chunk", 1, 100_000), ("seconds", 0.01, 1e9), ("speed", 0.01, 1000)):
        require_range(name, getattr(args, name), low, high)
