"""The `export` command."""

import argparse
from pathlib import Path

from streamer.cli.options import expanded
from streamer.errors import UserError
from streamer.views.terminal.console import printable, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", metavar="FOLDER", nargs="+", help="session folders")
    add("--bids", metavar="ROOT", type=Path, required=True, help="the data set to add it to, new or not")
    add("--subject", metavar="CODE", help="letters and digits (default: the session's own)")
    add("--visit", metavar="LABEL", help="BIDS's session label (default: the date, as 20250131)")
    add("--task", metavar="LABEL", default="vep", help="(default: %(default)s)")
    add("--overwrite", action="store_true", help="replace an earlier export of this same session")


def main(args: argparse.Namespace) -> int:
    from streamer.research.bids import export

    labels = {"subject": args.subject, "visit": args.visit, "task": args.task}
    folders, failed = expanded(args.folders), 0
    for folder in folders:
        try:
            path, warnings = export(folder, args.bids.expanduser(), **labels, overwrite=args.overwrite)
        except UserError as error:
            if len(folders) == 1:
                raise
            failed += 1
            say(f"{folder}: {error}")
        else:
            for text in warnings:
                say(f"Warning: {text}" if len(folders) == 1 else f"{folder}: Warning: {text}")
            print(printable(str(path)), flush=True)
    if failed:
        raise UserError(f"{failed} of {len(folders)} sessions could not be exported.")
    return 0
