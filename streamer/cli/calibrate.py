"""`calibrate`: measure a rig's display, and remember it."""

import argparse
import sys
from pathlib import Path

from streamer.cli.exam import add_rig_options, check_rig_options
from streamer.cli.options import add_settings, given_settings
from streamer.errors import UserError, require_range
from streamer.exam import rigs
from streamer.exam.plan import default_rig_name, rig_options
from streamer.exam.window import Escaped, find_monitor
from streamer.settings import build_settings, setting_names
from streamer.views.terminal.console import printable, say

_SETTINGS = [*setting_names("Streams", "Derivation", "Onsets", "Trials"), "rig", "out", "local"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "--out names the folder for the page (default: the present one)."
    add = parser.add_argument
    text = "take the delay from this recording of markers and a light sensor"
    add("file", metavar="FILE", nargs="?", type=Path, help=text)
    add("--simulate", type=float, metavar="MS", help="supply a light sensor with this delay; always local")
    text = "nobody is at the keys: measure the delay alone"
    add("--auto", type=float, nargs="?", const=1.0, metavar="S", help=text)
    add("--trials", type=int, default=128, metavar="N", help="of the control run (default: %(default)s)")
    add_rig_options(parser)
    add_settings(parser, _SETTINGS)


def main(args: argparse.Namespace) -> int:
    check_rig_options(args)
    require_range("simulate", args.simulate, 0, 300)
    require_range("trials", args.trials, 16, 10_000)
    given = {name: value for name, value in given_settings(args).items() if name in _SETTINGS}
    settings, is_simulated = build_settings(given), args.simulate is not None
    attended = args.auto is None and not args.file and sys.stdin is not None and sys.stdin.isatty()
    if args.file and is_simulated:
        raise UserError("Give either a recording or --simulate.")
    if not (attended or is_simulated or settings.photodiode):
        raise UserError("The delay needs a light sensor. Give its channel with --photodiode.")
    monitor = None if args.file else find_monitor(args.screen)
    name = settings.rig or default_rig_name(args.screen, simulated=is_simulated)
    rig = rigs.recall(name, args.window and tuple(args.window), monitor.name if monitor else None)
    if is_simulated and rig.calibrated and not rig.simulated:
        raise UserError(f"The rig {name!r} has a real calibration. Give --simulate another --rig.")
    if rig.simulated and not is_simulated:
        rig = rigs.Rig(name=name, window=rig.window, monitor=rig.monitor)
    rig = rig.with_options(rig_options(args) | {"simulated": is_simulated})

    from streamer.exam.calibration.delay import measure_delay
    from streamer.exam.calibration.guide import Guide, take_delay
    from streamer.exam.calibration.page import Calibration, facts, write_page

    folder, status = Path(given.pop("out", None) or "").expanduser(), 0
    calibration = Calibration(rig, args.file)
    try:
        if monitor:
            Guide(calibration, given, args.simulate).run(args.screen, monitor, args.trials, attended=attended)
        else:
            take_delay(calibration, measure_delay(args.file.expanduser(), given), settings.centre_ms)
    except Escaped:
        say("Stopped by the operator.")
        status = 1
    finally:
        if calibration.rig is rig and calibration.control is None:
            say("Nothing was measured, and the rig's earlier values stay.")
        else:
            lines = [f"{heading}: {text}" for heading, text in facts(calibration)]
            print(printable("\n".join([*lines, f"Remembered in {rigs.rigs_file()}"])))
            print(printable(f"Page: {write_page(calibration, folder)}"))
    return status
