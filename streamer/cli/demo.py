"""`demo`: the whole loop on one machine, with a synthetic subject."""

import argparse

from streamer.cli.options import add_settings, given_settings
from streamer.errors import require_range
from streamer.messages import COMBINED
from streamer.settings import build_settings, setting_names

# The simulated lab's limits, and the smallest response that it cares to find.
_LIMITS_MS, _SMALLEST_UV = (85.0, 115.0), 5.0
# A steady-state control can only end at the limit, which at the usual 200 trials would take 100 s.
_STEADY_TRIALS = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The demo is always local, and records only with --out. Unless told otherwise, it stops on the "
        "standing against --latency-limits {:g} {:g}, with --smallest-uv {:g}."
    ).format(*_LIMITS_MS, _SMALLEST_UV)
    add = parser.add_argument
    add("--seconds", type=float, metavar="N", help="end after this much EEG (default: after three decisions)")
    add("--jsonl", action="store_true", help="print every message as a line of JSON, and nothing else")
    add("--speed", type=float, default=1.0, metavar="X", help="times real time (default: %(default)g)")
    add("--seed", type=int, default=0, metavar="N", help="of the synthetic subject (default: %(default)s)")
    add("--port", type=int, metavar="N", help="the dashboard's port (default: its usual one, or a free one)")
    add("--no-dashboard", action="store_true", help="do not start the dashboard")
    names = setting_names(
        "Derivation", "Onsets", "Trials", "Estimation", "Steady state", "Stopping", "Monitoring"
    )
    names.remove("photodiode_stream")
    add_settings(parser, [*names, "publish", "control", "out", "no_record", "local"])


def main(args: argparse.Namespace) -> int:
    require_range("speed", args.speed, 0.1, 20)
    require_range("seconds", args.seconds, 0.01, 1e9)
    given = given_settings(args)
    # A lab's config file is welcome, but its amplifier is not the one that is simulated.
    for name in (*setting_names("Streams"), "photodiode_stream"):
        given.pop(name, None)
    if given.get("frequency"):
        given.setdefault("max_trials", max(_STEADY_TRIALS, given.get("min_trials", 0)))
    else:
        goal = (
            "precision"
            if "precision_ms" in given or str(given.get("decide_channel")).casefold() == COMBINED
            else "standing"
        )
        given = {"goal": goal, "latency_limits": _LIMITS_MS, "smallest_uv": _SMALLEST_UV} | given
    given |= {"local": True, "no_record": given.get("no_record") or not given.get("out")}
    settings = build_settings(given)

    from streamer.exam.demo import run_demo

    return run_demo(args, given, settings)
