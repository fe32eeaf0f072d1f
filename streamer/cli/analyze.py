"""The `analyze` command."""

import argparse
import sys
from pathlib import Path

from streamer.cli.options import add_settings, given_settings
from streamer.errors import UserError
from streamer.messages import Average, Message, Snapshot, Status
from streamer.settings import Settings
from streamer.views.terminal.console import drop_stdout, reader_has_gone, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a recording (XDF, BrainVision, EDF, FIF, CSV and more), cut sweeps, or a session folder",
    )
    parser.add_argument(
        "--jsonl", action="store_true", help="print every message, one a line, and nothing else"
    )
    parser.add_argument(
        "--ignore-resets", action="store_true", help="of a session folder: as if reset had never been sent"
    )
    add_settings(parser)


def main(args: argparse.Namespace) -> int:
    given, path = given_settings(args), Path(args.file).expanduser()
    if not path.is_dir():
        Settings(**given)  # refuses before the slow imports; a folder's settings are not yet complete

    from streamer.session.offline import analyze
    from streamer.views.terminal.results import progress, results_table, show

    output, mistake = _Output(jsonl=args.jsonl, has_folder=bool(given.get("out"))), None
    try:
        with progress(path.name, hidden=args.jsonl and sys.stdout.isatty()) as advance:
            engine = analyze(path, given, output.send, advance, resets=not args.ignore_resets)
    except UserError as error:
        mistake = str(error)
        raise
    finally:
        for text in output.warnings:
            if text != mistake:
                say(f"Warning: {text}")
    if engine.recorder:
        say(f"Saved in {engine.recorder.path}")
    if not args.jsonl:
        snapshot = engine.snapshot()
        averages = [item for item in snapshot.averages if item.block is None] + list(output.blocks.values())
        show(results_table(Snapshot(snapshot.status, averages, snapshot.decisions)))
    return 0


class _Output:
    """Prints messages, or keeps what the table needs beyond the snapshot."""

    def __init__(self, *, jsonl: bool, has_folder: bool) -> None:
        self._jsonl, self._has_folder = jsonl, has_folder
        self._series = 0
        self.blocks: dict[tuple[str, int], Average] = {}
        self.warnings: list[str] = []

    def send(self, message: Message, payload: bytes) -> None:
        if message.series != self._series:
            self._series, self.blocks = message.series, {}
        if isinstance(message, Status):
            self.warnings = message.warnings
        elif isinstance(message, Average) and message.block is not None and not self._jsonl:
            self.blocks[message.condition, message.block] = message
        if self._jsonl:
            try:
                sys.stdout.buffer.write(payload + b"\n")
            except OSError as error:
                if not (self._has_folder and reader_has_gone(error)):
                    raise
                drop_stdout()
