"""The `export` command."""

import argparse
from pathlib import Path

from streamer.views.terminal.console import printable, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="FOLDER", type=Path, help="a session folder")
    add("--bids", metavar="ROOT", type=Path, required=True, help="the data set to add it to, new or not")
    add("--subject", metavar="CODE", help="letters and digits (default: the session's own)")
    add("--visit", metavar="LABEL", help="BIDS's session label (default: the date, as 20250131)")
    add("--task", metavar="LABEL", default="vep", help="(default: %(default)s)")
    add("--overwrite", action="store_true", help="replace an earlier export of this same session")


def main(args: argparse.Namespace) -> int:
    from streamer.research.bids import export

    labels = {"subject": args.subject, "visit": args.visit, "task": args.task}
    path, warnings = export(
        args.folder.expanduser(), args.bids.expanduser(), **labels, overwrite=args.overwrite
    )
    for text in warnings:
        say(f"Warning: {text}")
    print(printable(str(path)))
    return 0
