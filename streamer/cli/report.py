"""The `report` command."""

import argparse
from pathlib import Path

from streamer.views.terminal.console import printable, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="FOLDER", type=Path, help="a session folder, from run or from analyze --out")
    add("--out", metavar="FOLDER", type=Path, help="write there, and not into the session folder")
    add("--title", metavar="TEXT", help="a line under the report's heading, such as the subject's code")
    add(
        "--channel",
        metavar="C",
        action="append",
        default=[],
        help="draw this channel, or all; may be repeated",
    )
    add("--waveforms", action="store_true", help="also export every trial's samples")
    add("--decimal-comma", action="store_true", help="write 1,5 and separate cells with semicolons")


def main(args: argparse.Namespace) -> int:
    from streamer.session.schema import read_manifest

    read_manifest(args.folder)  # a wrong folder need not wait for Matplotlib and MNE to load

    from streamer.views.report.writer import write_report

    report, *exports = write_report(
        args.folder,
        args.out,
        title=args.title,
        channels=args.channel,
        waveforms=args.waveforms,
        decimal_comma=args.decimal_comma,
    )
    print(printable(str(report)))
    say(f"Exports beside it: {', '.join(path.name for path in exports)}")
    return 0
