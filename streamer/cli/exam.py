"""`exam`: a whole examination, from the warning to the report."""

import argparse
from typing import get_args

from streamer.cli.options import add_settings, add_signing, given_settings
from streamer.client.checkerboard import NOT_SCREENED
from streamer.errors import UserError, require_range
from streamer.exam import rigs
from streamer.exam.plan import make_plan
from streamer.exam.protocol import DEFAULT, shipped_protocols
from streamer.exam.resuming import make_resumption
from streamer.session.visit import Trait
from streamer.simulation.traits import SHAPES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The rig's options and --delay-ms are remembered. Patterns and flashes can cause seizures."
    )
    add = parser.add_argument
    text = f"{', '.join(shipped_protocols())}, or a TOML file (default: {DEFAULT})"
    add("protocol", metavar="PROTOCOL", nargs="?", help=text)
    add("--resume", metavar="FOLDER", help="go on with an examination that was cut short")
    add("--simulate", action="store_true", help="supply the amplifier and a subject; always local")
    add("--seed", type=int, default=0, metavar="N", help="of that subject (default: %(default)s)")
    add("--shape", choices=SHAPES, default=SHAPES[0], help="of its response (default: %(default)s)")
    text = "what is amiss in it; may be repeated (default: what the protocol looks for)"
    add("--trait", action="append", choices=(*get_args(Trait), "none"), help=text)
    add("--trials", type=int, metavar="N", help="a fixed count for each run, in place of the stopping rule")
    text = "leave each text after S seconds, or after one, without a key"
    add("--auto", type=float, nargs="?", const=1.0, metavar="S", help=text)
    text = "the subject is screened for photosensitivity, as a protocol above 3 a second needs"
    add("--screened", action="store_true", help=text)
    add("--no-blinks", action="store_true", help="do not first ask for the blinks that check the polarity")
    add("--jsonl", action="store_true", help="print every message, one a line, and nothing else")
    add("--dashboard", action="store_true", help=argparse.SUPPRESS)
    add("--dashboard-port", metavar="N", type=int, help="the dashboard's port (default: its own)")
    add("--no-dashboard", action="store_true", help="do not start the dashboard")
    add("--no-browser", action="store_true", help="do not open the dashboard and the report")
    add_signing(parser)
    add_rig_options(parser)
    add_settings(parser)


def add_rig_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("The rig").add_argument
    add("--width-cm", type=float, metavar="X", help="width of the picture, or of the window")
    add("--distance-cm", type=float, metavar="X", help="from the eye to the screen")
    add("--gamma", type=float, metavar="X", help="the display's, which sets the grey (default: 2.2)")
    add("--luminance", type=float, metavar="CD_M2", help="of that grey, as measured, for the report")
    add("--screen", type=int, default=0, metavar="N", help="number of the screen (default: %(default)s)")
    add("--window", type=int, nargs=2, metavar=("W", "H"), help="a window in pixels, for trying it out")


def check_rig_options(args: argparse.Namespace) -> None:
    for name, span in rigs.RANGES.items():
        require_range(name, getattr(args, name), *span)
    for side_px in args.window or ():
        require_range("window", side_px, 100, 16_384)


def main(args: argparse.Namespace) -> int:
    check_rig_options(args)
    for name, span in {"trials": (2, 10_000), "auto": (0.01, 3600), "seed": (0, 2**32 - 1)}.items():
        require_range(name, getattr(args, name), *span)
    plan = (make_resumption if args.resume else make_plan)(args, given_settings(args))
    if plan.is_fast and args.auto is not None and not (args.screened or plan.simulated):
        raise UserError(f"{NOT_SCREENED} --auto does not confirm it.")

    from streamer.exam.examination import Examination

    return Examination(args, plan).run()
