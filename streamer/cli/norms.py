"""`norms`: a file of reference limits from a lab's own healthy sessions."""

import argparse
from datetime import date
from pathlib import Path

import msgspec

from streamer.cli.options import expanded
from streamer.errors import UserError
from streamer.views.terminal.console import printable, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folders",
        metavar="FOLDER",
        type=Path,
        nargs="+",
        help="sessions of healthy people, each with its --subject",
    )
    add(
        "--out",
        metavar="FILE",
        type=Path,
        default=Path("norms.toml"),
        help="a new file (default: %(default)s)",
    )
    add("--name", metavar="TEXT", help="for reports to print (default: the file's)")
    add("--version", metavar="TEXT", help="likewise (default: today's date)")
    add("--ages", metavar="YEARS", type=float, nargs="+", default=[], help="edges of age groups, as 18 60 90")
    add("--by-sex", action="store_true", help="give each sex limits of its own")


def main(args: argparse.Namespace) -> int:
    ages = args.ages
    if len(ages) == 1 or ages != sorted(set(ages)) or not all(0 <= age <= 200 for age in ages):
        raise UserError("--ages takes two or more rising ages, such as 18 60 90 for two groups.")
    if args.out.exists():
        raise UserError(
            f"{str(args.out)!r} exists already, and is never overwritten. Name a new file with --out."
        )

    from streamer.exam.making_norms import make_norms

    norms = make_norms(
        expanded(args.folders),
        args.name or args.out.stem,
        args.version or date.today().isoformat(),
        ages,
        say,
        by_sex=args.by_sex,
    )
    try:
        args.out.write_bytes(msgspec.toml.encode(norms))
    except OSError as error:
        raise UserError(f"Cannot write {str(args.out)!r}: {error.strerror}.") from None
    print(printable(str(args.out)))
    return 0
