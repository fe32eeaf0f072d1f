"""The `analyze` command."""

import argparse
import sys
from pathlib import Path
from typing import Any

from streamer.cli.options import add_settings, expanded, given_settings
from streamer.errors import UserError
from streamer.messages import Average, Message, Snapshot, Status
from streamer.settings import P100, Settings
from streamer.views.terminal.console import drop_stdout, reader_has_gone, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="a recording, cut sweeps or a session folder; several, or a BIDS folder, give a summary",
    )
    parser.add_argument(
        "--jsonl", action="store_true", help="print every message, one a line, and nothing else"
    )
    parser.add_argument(
        "--ignore-resets", action="store_true", help="of a session folder: as if reset had never been sent"
    )
    add_settings(parser)


def main(args: argparse.Namespace) -> int:
    given, paths = given_settings(args), [each for path in expanded(args.files) for each in _recordings(path)]
    if not (path := paths[0]).is_dir():
        Settings(**given)  # refuses before the slow imports; a folder's settings are not yet complete
    if len(paths) > 1:
        return _study(paths, given, args)

    from streamer.analysis.waves import as_json, left_out
    from streamer.session.offline import analyze
    from streamer.views.terminal.results import progress, results_table, show

    output, mistake = _Output(jsonl=args.jsonl, has_folder=bool(given.get("out"))), None
    try:
        with progress(path.name, hidden=args.jsonl and sys.stdout.isatty()) as advance:
            engine = analyze(
                path,
                given,
                output.send,
                advance,
                resets=not args.ignore_resets,
                as_waves=as_json if args.jsonl else left_out,
            )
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
        snapshot = engine.outcome()
        averages = [item for item in snapshot.averages if item.block is None] + list(output.blocks.values())
        show(results_table(Snapshot(snapshot.status, averages, snapshot.decisions)))
    return 0


def _recordings(path: Path) -> list[Path]:
    """A BIDS data set stands for its recordings."""
    if (path / "dataset_description.json").is_file():
        found = sorted(path.glob("sub-*/**/eeg/*_eeg.*"))
        return [each for each in found if each.suffix in (".vhdr", ".edf", ".bdf", ".set", ".fif")] or [path]
    return [path]


def _study(paths: list[Path], given: dict[str, Any], args: argparse.Namespace) -> int:
    if args.jsonl or given.get("events_file"):
        raise UserError(
            f"--{'jsonl' if args.jsonl else 'events-file'} is for one recording, and {len(paths)} are given."
        )

    from streamer.research.study import SUMMARY, analyze_study
    from streamer.views.terminal.results import plain_table, progress, show
    from streamer.views.wording import decimal

    rows, failed, peak = [], 0, P100
    with progress(f"{len(paths)} files", hidden=False) as advance:
        for done, outcome in enumerate(analyze_study(paths, given, resets=not args.ignore_resets), 1):
            for text in (
                [outcome.error] if outcome.error else [f"Warning: {each}" for each in outcome.warnings]
            ):
                say(f"{outcome.path}: {text}")
            failed += outcome.error is not None
            for row in [each for each in outcome.rows if each["accepted"] is not None]:
                found = "detected" if row["detected"] else "not detected"
                if row["doubts"] and row["detected"]:
                    found = f"in doubt: {row['doubts']}"
                figures, peak = (row["latency_ms"], row["amplitude_uv"]), row["peak"] or peak
                rows.append(
                    [str(outcome.path), row["condition"], found, str(row["accepted"]), *map(decimal, figures)]
                )
            advance(done / len(paths))
    show(plain_table(["File", "Condition", "Response"], ["Trials", f"{peak} ms", "µV"], rows))
    if given.get("out"):
        say(f"Saved in {given['out']}, with {SUMMARY}. `vep-streamer report` on that folder shows it all.")
    if failed:
        raise UserError(f"{failed} of {len(paths)} files could not be analysed.")
    return 0


class _Output:
    """Prints messages, or keeps what the table needs beyond the snapshot."""

    def __init__(self, *, jsonl: bool, has_folder: bool) -> None:
        self._jsonl, self._has_folder = jsonl, has_folder
        self._series = 0
        self.blocks: dict[tuple[str, int], Average] = {}
        self.warnings: list[str] = []

    def send(self, message: Message, payload: bytes) -> None:
        if isinstance(message, Status):
            self.warnings = message.warnings
        elif message.series != self._series:
            self._series, self.blocks = message.series, {}
        if isinstance(message, Average) and message.block is not None and not self._jsonl:
            self.blocks[message.condition, message.block] = message
        if self._jsonl:
            try:
                sys.stdout.buffer.write(payload + b"\n")
            except OSError as error:
                if not (self._has_folder and reader_has_gone(error)):
                    raise
                drop_stdout()
