"""The `report` command."""

import argparse
from pathlib import Path

from streamer.cli.options import add_settings, add_signing, expanded, given_settings
from streamer.errors import UserError
from streamer.settings import setting_names
from streamer.views.report.signing import Signing
from streamer.views.terminal.console import printable, say

_OF_SUBJECT = setting_names("Subject")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folders",
        metavar="FOLDER",
        type=Path,
        nargs="+",
        help="a session folder; with several, those visits side by side; or a study's folder",
    )
    add("--out", metavar="FOLDER", type=Path, help="write there, and not into the session folder")
    add("--title", metavar="TEXT", help="a line under the report's heading")
    add(
        "--channel",
        metavar="C",
        action="append",
        default=[],
        help="draw this channel, all or posterior; may be repeated",
    )
    add("--waveforms", action="store_true", help="also export every trial's samples")
    add("--decimal-comma", action="store_true", help="write 1,5 and separate cells with semicolons")
    add("--pdf", action="store_true", help="also write report.pdf, one sheet to sign")
    add_signing(parser)
    add_settings(parser, _OF_SUBJECT)


def main(args: argparse.Namespace) -> int:
    from streamer.session.schema import MANIFEST, SHEET, read_manifest

    args.folders = expanded(args.folders)
    given = {name: value for name, value in given_settings(args).items() if name in _OF_SUBJECT}
    first, texts = args.folders[0], (args.operator, args.comment, args.patient, args.born)
    signing = Signing(*texts) if args.pdf or any(texts) else None
    is_study = (
        len(args.folders) == 1 and (first / "summary.csv").is_file() and not (first / MANIFEST).exists()
    )
    if (is_study or len(args.folders) > 1) and (args.channel or args.waveforms or given or signing):
        raise UserError(
            "--channel, --waveforms, --pdf and the subject's options are for the report of one folder."
        )
    for folder in [] if is_study else args.folders:
        read_manifest(folder)  # a wrong folder need not wait for Matplotlib and MNE to load

    from streamer.views.report.writer import write_report, write_visits

    shared = {"out": args.out, "title": args.title, "decimal_comma": args.decimal_comma}
    if is_study:
        from streamer.research.study_report import write_study
        from streamer.views.terminal.results import progress

        with progress(first.name, hidden=False) as advance:
            report, *exports = write_study(first, advance=advance, **shared)
    elif len(args.folders) > 1:
        report, *exports = write_visits(args.folders, **shared)
    else:
        report, *exports = write_report(
            args.folders[0],
            channels=args.channel,
            waveforms=args.waveforms,
            given=given,
            signing=signing,
            paper=args.paper,
            finds_visits=True,
            **shared,
        )
        if signing is None and report.with_name(SHEET).exists():
            say(f"{SHEET} is as it was. --pdf writes it again.")
    print(printable(str(report)))
    if exports:
        say(f"Exports beside it: {', '.join(path.name for path in exports)}")
    return 0
