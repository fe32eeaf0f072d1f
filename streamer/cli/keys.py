"""The `keys` command."""

import argparse
from pathlib import Path

from streamer.views.terminal.console import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="where to write the four key files")


def main(args: argparse.Namespace) -> int:
    from streamer.server.keys import make_keys

    folder = Path(args.folder).expanduser()
    for path in make_keys(folder):
        print(printable(str(path)))
    print(
        "\nGive this folder to the service with --keys. A client on another machine needs server.key and\n"
        "client.key_secret in a folder of its own; server.key_secret stays here."
    )
    return 0
