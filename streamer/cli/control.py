"""The `control` command."""

import argparse
import json

from streamer.cli.options import add_settings, given_settings
from streamer.client.sockets import TIMEOUT_S, Controller
from streamer.errors import UserError, unknown
from streamer.server.control import ACTIONS
from streamer.settings import Settings

_MOST_WAIT_S = 3600.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("action", metavar="ACTION", help="; ".join(f"{name}: {text}" for name, text in ACTIONS.items()))
    add("text", metavar="TEXT", nargs="?", help='the label, where "" clears it; or a step to skip or repeat')
    add("--connect", metavar="EP", help="the same as --control")
    add("--table", action="store_true", help="show a snapshot as a table, not as JSON")
    add(
        "--timeout",
        metavar="S",
        type=float,
        default=TIMEOUT_S,
        help="wait for a reply (default: %(default)g)",
    )
    add_settings(parser, ["control", "keys"])


def main(args: argparse.Namespace) -> int:
    settings = Settings(**given_settings(args))
    if args.action not in ACTIONS:
        raise unknown("action", args.action, ACTIONS)
    if args.action == "label" and args.text is None:
        raise UserError('label needs its text, as in: control label left. An empty text, "", clears it.')
    if args.action not in ("label", "skip", "repeat") and args.text is not None:
        raise UserError(f"{args.action} takes no text, and was given {args.text!r}.")
    if args.table and args.action != "snapshot":
        raise UserError("--table is for the snapshot action.")
    if not 0 < args.timeout <= _MOST_WAIT_S:
        raise UserError(f"--timeout must be above 0 and at most {_MOST_WAIT_S:g}, not {args.timeout:g}.")
    with Controller(args.connect or settings.control, settings.keys, args.timeout) as controller:
        if args.table:
            from streamer.views.terminal.results import results_table, show

            show(results_table(controller.snapshot()))
            return 0
        field = "label" if args.action == "label" else "step"
        reply = controller.send(args.action, **({} if args.text is None else {field: args.text}))
    # Escaped to ASCII, it is the same JSON on any console.
    print(json.dumps(reply))
    return 0
