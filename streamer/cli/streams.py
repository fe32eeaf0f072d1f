"""The `streams` command."""

import argparse
from typing import TYPE_CHECKING

from streamer.cli.options import add_settings, given_settings
from streamer.errors import require_range
from streamer.settings import Settings
from streamer.views.terminal.console import say
from streamer.visible import visible

if TYPE_CHECKING:
    from streamer.inputs import Stream


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--wait", metavar="S", type=float, default=1.0, help="how long to look (default: 1)")
    add_settings(parser, ["local"])


def main(args: argparse.Namespace) -> int:
    settings = Settings(**given_settings(args))
    require_range("wait", args.wait, 0.6, 60)

    from streamer.sources.lsl import load_lsl
    from streamer.sources.lsl.discovery import list_streams

    streams = list_streams(load_lsl(settings.local), args.wait)
    for stream in streams:
        print("\n".join(map(visible, _lines(stream))))
    if not streams:
        where = (
            "--local looks only on this machine." if settings.local else "Does a firewall block UDP 16571?"
        )
        say(f"No LSL streams were found. Is the amplifier's connector running and linked? {where}")
    return 0


def _lines(stream: "Stream") -> list[str]:
    from streamer.amplifiers.declared import declared_lag_s
    from streamer.amplifiers.profiles import apply_profile, find_profile
    from streamer.sources.stream_choice import candidates, describe

    is_eeg, is_markers = (bool(candidates([stream], role, None)) for role in ("eeg", "markers"))
    use = "EEG" if is_eeg else "markers" if is_markers else "only by name"
    lines = [describe(stream), f"  format:   {stream.format}", f"  used as:  {use}"]
    if lag_s := declared_lag_s(stream):
        lines.append(f"  lag:      {1000 * lag_s:g} ms, declared")
    profile = None if is_markers or stream.format == "string" else find_profile(None, stream)
    if is_eeg or profile:
        lines.append(f"  profile:  {profile.name if profile else 'none recognised'}")
    if is_markers and not any(channel.label for channel in stream.channels):
        return lines
    groups: dict[tuple[str, str], list[str]] = {}
    for channel in apply_profile(profile, stream).channels:
        groups.setdefault((channel.kind, channel.unit), []).append(channel.label)
    for (kind, unit), labels in groups.items():
        about = ", ".join(filter(None, (kind, f"unit {unit}" if unit else "no unit")))
        lines.append(f"  channels: {', '.join(labels)} ({about})")
    return lines
