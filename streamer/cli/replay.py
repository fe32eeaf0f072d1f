"""`replay`: a recording as LSL streams."""

import argparse
import math
from pathlib import Path

from msgspec.structs import replace

from streamer.cli.options import add_settings, given_settings
from streamer.cli.sending import add_sending, check_sending
from streamer.errors import UserError
from streamer.settings import build_settings
from streamer.views.terminal.console import on_signals, printable, say

_READING = (
    "eeg",
    "markers",
    "device",
    "rate",
    "events_file",
    "photodiode",
    "photodiode_stream",
    "sweeps",
    "local",
)
_LOCAL = (
    "The streams are announced on this machine only, so give the service --local. LSL's ports are still open "
    "to a computer that is told this one's address; a firewall can close them."
)
_OFFERED = "This offers a person's EEG to the whole network, with no password or encryption."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"Without --network: {_LOCAL}"
    parser.add_argument("file", metavar="FILE", help="a recording, or a session folder")
    parser.add_argument("--network", action="store_true", help=f"let other computers find it. {_OFFERED}")
    add_sending(parser, "as recorded", wait=True)
    add_settings(parser, _READING)


def main(args: argparse.Namespace) -> int:
    check_sending(args)
    settings = build_settings(given_settings(args))
    if args.network and settings.local:
        raise UserError("--network and --local contradict each other. Give one of them.")

    from streamer.amplifiers.profiles import apply_profile, find_profile
    from streamer.session.offline import is_session
    from streamer.session.sweep_window import as_options, fit_window
    from streamer.simulation import outlets, player
    from streamer.sources.files.read import read_recording
    from streamer.sources.lsl import load_lsl

    lsl, stop = load_lsl(not args.network), outlets.Stop()
    path = Path(args.file).expanduser()
    recording = (
        player.session_recording(path)
        if path.is_dir() and is_session(path)
        else read_recording(path, settings)
    )
    if window := fit_window(recording, {}, []):
        recording.warnings.append(
            f"These are sweeps with gaps between them. Give the service {as_options(window)}."
        )
    for warning in recording.warnings:
        say(f"Warning: {warning}")
    tracks = dict(sorted(recording.tracks.items()))
    streams = {role: track.stream for role, track in tracks.items()}
    # Under another name the service could not recognise the amplifier, and would miss its labels and units.
    eeg = streams["eeg"] = apply_profile(find_profile(settings.device, streams["eeg"]), streams["eeg"])
    names = {role: printable(stream.name) or f"Replay-{role}" for role, stream in streams.items()}
    if args.name is not None:
        names |= {"eeg": args.name, "markers": f"{args.name}-markers"}
    elif names.get("markers") == names["eeg"]:
        names["markers"] += "-markers"
    if args.markers_name is not None:
        names["markers"] = args.markers_name
    opened = {
        role: outlets.Outlet(lsl, replace(stream, name=names[role])) for role, stream in streams.items()
    }

    with on_signals(stop.request):
        say(f"Sending {outlets.names(opened)}: {recording.duration_s:.1f} s at {eeg.rate_hz:g} Hz.")
        say(_OFFERED if args.network else _LOCAL)
        if args.wait:
            outlets.await_consumers(opened, stop, say)
        chunk = args.chunk or outlets.default_chunk(eeg.rate_hz)
        sent = player.play(
            tracks, opened, outlets.Pace(lsl, stop, args.speed), chunk, args.seconds or math.inf
        )
        outlets.close_outlets(opened, stop)
    say(f"Sent {sent['eeg']} of {len(recording.eeg.stamps)} samples, and {sent.get('markers', 0)} markers.")
    return 0
