"""The `control` command."""

import argparse
import json

from streamer.cli.options import add_settings, as_typed, given_settings
from streamer.client.sockets import TIMEOUT_S, Controller
from streamer.errors import UserError, unknown
from streamer.server.control import ACTIONS
from streamer.settings import Settings, changeable_names

_MOST_WAIT_S = 3600.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("action", metavar="ACTION", help="; ".join(f"{name}: {text}" for name, text in ACTIONS.items()))
    text = 'the label, where "" clears it; a step; for attend, true or false; for begin, the subject'
    add("texts", metavar="TEXT", nargs="*", help=f"{text}; for set, NAME=VALUE with JSON or plain values")
    add("--connect", metavar="EP", help="the same as --control")
    add("--table", action="store_true", help="show a snapshot as a table, not as JSON")
    add(
        "--timeout",
        metavar="S",
        type=float,
        default=TIMEOUT_S,
        help="wait for a reply (default: %(default)g)",
    )
    add_settings(parser, ["control", "keys", "subject", *changeable_names()])


def main(args: argparse.Namespace) -> int:
    given = given_settings(args)
    settings = Settings(**{name: given[name] for name in ("control", "keys") if name in given})
    if args.action not in ACTIONS:
        raise unknown("action", args.action, ACTIONS)
    # A config file is the service's, and says only where that is.
    options = {name: value for name, value in as_typed(args).items() if name not in ("control", "keys")}
    if args.action == "set":
        fields: dict[str, object] = {"settings": options | dict(map(_setting, args.texts))}
    elif args.texts[1:]:
        raise UserError(f"{args.action} takes one text at the most. Put one with spaces in quotes.")
    else:
        fields = options | _fields(args.action, next(iter(args.texts), None))
    if args.table and args.action != "snapshot":
        raise UserError("--table is for the snapshot action.")
    if not 0 < args.timeout <= _MOST_WAIT_S:
        raise UserError(f"--timeout must be above 0 and at most {_MOST_WAIT_S:g}, not {args.timeout:g}.")
    with Controller(args.connect or settings.control, settings.keys, args.timeout) as controller:
        if args.table:
            from streamer.views.terminal.results import results_table, show

            show(results_table(controller.snapshot()))
            return 0
        reply = controller.send(args.action, **fields)
    # Escaped to ASCII, it is the same JSON on any console.
    print(json.dumps(reply))
    return 0


def _setting(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise UserError(f"set takes options, as in --invert, or NAME=VALUE, and not {text!r}.")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value


def _fields(action: str, text: str | None) -> dict[str, object]:
    """What the text means to this action."""
    if action == "label":
        if text is None:
            raise UserError('label needs its text, as in: control label left. An empty text, "", clears it.')
        return {"label": text}
    if action == "attend":
        if (word := (text or "").lower()) not in ("true", "false"):
            raise UserError("attend needs true or false, as in: control attend false.")
        return {"attending": word == "true"}
    if action == "begin":
        return {} if text is None else {"subject": text}
    if text is not None and action not in ("skip", "repeat"):
        raise UserError(f"{action} takes no text, and was given {text!r}.")
    return {} if text is None else {"step": text}
