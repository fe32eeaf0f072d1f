"""`info`: what a recording holds, and the command to try."""

import argparse
from pathlib import Path

from streamer.cli.options import add_settings, expanded, given_settings
from streamer.errors import counted
from streamer.settings import setting_names

_SETTINGS = [*setting_names("Streams"), "unit", "condition_key", "trigger_mask", "trigger_idle"]
_MOST_MARKERS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", help="a recording, cut sweeps or a session folder"
    )
    add_settings(parser, _SETTINGS)


def main(args: argparse.Namespace) -> int:
    given = {
        name: value
        for name, value in given_settings(args).items()
        if name in _SETTINGS and value not in (None, False)
    }
    for path in expanded(args.files):
        _describe(path, given)
    return 0


def _describe(path: Path, given: dict[str, object]) -> None:
    import numpy as np

    from streamer.research.info import inspect
    from streamer.views.terminal.console import printable
    from streamer.visible import visible

    found = inspect(path, given)
    recording = found.recording
    length = f"{recording.duration_s + 1 / recording.eeg.stream.rate_hz:,.1f} s"
    if recording.sweep_ms:
        sweeps = counted(sum(map(len, found.times_s.values())), "sweep")
        length = f"{sweeps} from {0 - recording.sweep_ms[0]:.0f} to {recording.sweep_ms[1]:.0f} ms"
    date = f", recorded on {recording.recorded:%Y-%m-%d}" if recording.recorded else ""
    lines = [
        f"{path}: {recording.eeg.stream.rate_hz:g} Hz, {length}{date}",
        "",
        f"{counted(len(found.channels), 'channel')}:",
    ]
    for number, channel in enumerate(found.channels, 1):
        lines.append(
            f"{number:>5}  {visible(channel.label):<16} {channel.unit or 'no unit':<10} {channel.kind}"
        )
    lines += ["", f"{counted(len(found.times_s), 'marker')}, with their counts:"] if found.times_s else []
    for label, times_s in list(found.times_s.items())[:_MOST_MARKERS]:
        lines.append(f"{len(times_s):>5}  {label!r:<24}")
        if len(times_s) > 1 and not recording.sweep_ms:
            low_s, usual_s, high_s = np.percentile(np.diff(times_s), (0, 50, 100))
            lines[-1] += f" every {usual_s:.3f} s (from {low_s:.3f} to {high_s:.3f})"
    if len(found.times_s) > _MOST_MARKERS:
        lines.append(f"       and {len(found.times_s) - _MOST_MARKERS} more")
    lines += ["", "To note:", *(f"  {text}" for text in found.oddities)] if found.oddities else []
    lines += ["", "Try:", f"  {found.command}"] if found.command else []
    print(printable("\n".join(line.rstrip() for line in lines)), end="\n\n")
