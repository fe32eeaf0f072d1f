"""`simulate`: a synthetic subject as LSL streams."""

import argparse
import math
from dataclasses import fields

from streamer.cli.sending import add_sending, check_sending
from streamer.errors import UserError, require_range
from streamer.settings import Settings, option, spatial_frequencies_cpd
from streamer.simulation.traits import SIDES, Traits
from streamer.views.terminal.console import on_signals, say

_NAME = "Simulated"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sending(parser, _NAME, wait=False)
    parser.add_argument("--local", action="store_true", help="be found from this machine only")
    group = parser.add_argument_group("Subject and amplifier")
    for trait in fields(Traits):
        text = trait.metadata["help"]
        if trait.type is bool:
            group.add_argument(option(trait.name), action="store_true", help=text)
        elif choices := trait.metadata.get("choices"):
            group.add_argument(option(trait.name), choices=choices, default=trait.default, help=text)
        else:
            kind, metavar = (int, "N") if trait.type is int else (float, "X")
            text += " (default: %(default)g)"
            group.add_argument(
                option(trait.name), type=kind, default=trait.default, metavar=metavar, help=text
            )
    group = parser.add_argument_group("Stimuli")
    group.add_argument("--marker", default="reversal", metavar="TEXT", help="(default: %(default)s)")
    group.add_argument("--eye", choices=SIDES, help="the one eye that is open (default: both)")
    group.add_argument("--half-field", choices=SIDES, help="the side that is stimulated (default: both)")
    group.add_argument("--no-markers", action="store_true", help="send no marker stream")
    for name, default, metavar, text in (
        ("--reversals", 2.0, "HZ", "reversals a second"),
        ("--duration", 12.0, "S", "length of a steady-state block"),
        ("--rest", 1.0, "S", "time between blocks"),
    ):
        group.add_argument(
            name, type=float, default=default, metavar=metavar, help=f"{text} (default: %(default)g)"
        )
    group.add_argument("--frequency", type=float, metavar="HZ", help="steady state, with one marker a block")
    group.add_argument(
        "--spatial-frequency",
        action="append",
        default=[],
        metavar="NAME=CPD",
        help="the pattern of the blocks marked NAME, in cycles a degree; they are shown in turn",
    )
    group.add_argument(
        "--respond-to", metavar="STREAM", help="make no stimuli; respond to each marker of this stream"
    )


def main(args: argparse.Namespace) -> int:
    check_sending(args)
    traits = Traits(**{trait.name: getattr(args, trait.name) for trait in fields(Traits)})
    _check_stimuli(args, traits)
    patterns = Settings(frequency=args.frequency or (), spatial_frequency=args.spatial_frequency)
    patterns_cpd = spatial_frequencies_cpd(patterns)

    from streamer.amplifiers.markers import as_level, json_field
    from streamer.inputs import BLINK, Role, marker_stream
    from streamer.simulation import amplifier, outlets
    from streamer.simulation.subject import Subject
    from streamer.sources.lsl import load_lsl

    lsl, subject, stop = load_lsl(args.local), Subject(traits), outlets.Stop()
    subject.look(args.eye, args.half_field)
    name = _NAME if args.name is None else args.name
    seconds = args.seconds or math.inf
    opened: dict[Role, outlets.Outlet] = {"eeg": outlets.Outlet(lsl, amplifier.eeg_stream(name, subject))}
    if not (args.no_markers or args.respond_to):
        opened["markers"] = outlets.Outlet(lsl, marker_stream(args.markers_name or f"{name}-markers"))

    def respond(time_s: float, label: str) -> None:
        if label == BLINK:
            subject.cue(time_s)
        elif args.frequency:
            subject.flicker(time_s, args.frequency, args.duration, cpd=patterns_cpd.get(label))
        else:
            level = as_level(json_field(label, "level") or "")
            subject.stimulate(time_s, over_half=None if level is None else level / traits.half_level)

    with on_signals(stop.request):
        names = outlets.names(opened)
        truth = f"{args.frequency or 0:g} Hz, {traits.amplitude_uv:g} µV."
        if not args.frequency:
            shape = subject.shape
            latency_ms, amplitude_uv = traits.latency_ms + shape.delay_ms, traits.amplitude_uv * shape.gain
            amplitude_uv *= subject.share_at_oz
            peak = "P2" if traits.flash else "P100"
            truth = f"{peak} at {latency_ms:g} ms, {amplitude_uv:g} µV. {shape.remark}".strip()
        truth = " ".join([truth, *traits.mishaps()])
        say(f"Sending {names}: {traits.rate:g} Hz; {truth} Ctrl-C stops.")
        if args.wait:
            outlets.await_consumers(opened, stop, say)
        pace = outlets.Pace(lsl, stop, args.speed)
        stimuli: amplifier.Responder | amplifier.Schedule
        if args.respond_to:
            stimuli = amplifier.Responder(lsl, args.respond_to, pace, respond, say)
            say(f"Looking for the markers of {args.respond_to!r}.")
            stimuli.start()
        else:
            block_s = args.duration if args.frequency else 0.0
            period_s = block_s + args.rest if args.frequency else 1 / args.reversals
            markers, labels = opened.get("markers"), list(patterns_cpd) or [args.marker]
            stimuli = amplifier.Schedule(respond, pace, period_s, markers, labels, seconds, block_s)
        chunk = args.chunk or outlets.default_chunk(traits.rate)
        amplifier.amplify(subject, opened["eeg"], pace, chunk, seconds, stimuli)
        if isinstance(stimuli, amplifier.Responder):
            stimuli.stop.request()
            stimuli.join()
        outlets.close_outlets(opened, stop)
    say(f"Sent {subject.samples_read / traits.rate:.1f} s of EEG with {stimuli.count} stimuli.")
    return 0


def _check_stimuli(args: argparse.Namespace, traits: Traits) -> None:
    require_range("reversals", args.reversals, 0.01, 250)
    require_range("duration", args.duration, 0.05, 3600)
    require_range("rest", args.rest, 0, 3600)
    if args.frequency is not None and not 0 < args.frequency < traits.rate / 2:
        raise UserError(
            f"--frequency must be above 0 and below half of --rate ({traits.rate / 2:g}), "
            f"not {args.frequency:g}."
        )
    if traits.crossed and args.eye is None:
        raise UserError("A crossed response shows only with one eye open. Give --eye left or --eye right.")
    if args.respond_to and args.speed != 1:
        raise UserError("--respond-to follows a stimulus program in real time, so it cannot take --speed.")
