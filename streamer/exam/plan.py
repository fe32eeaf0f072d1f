"""From the command line to what an examination needs. All that can be refused is refused here."""

import argparse
import secrets
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from streamer.errors import UserError, listing
from streamer.exam import rigs
from streamer.exam.protocol import DEFAULT, OWN_SETTINGS, Protocol, cycles_per_degree, load_protocol
from streamer.exam.room import check_room
from streamer.exam.window import Opened, find_monitor
from streamer.results.limits import Limits, limits_for
from streamer.session.folder import DEFAULT_PARENT, check_unused
from streamer.session.norms import read_norms
from streamer.session.visit import Display, Exam, Trait
from streamer.settings import P100, Settings, build_settings, option, overlay, setting_names
from streamer.views.terminal.console import say

# A step may be over after twice as many.
_BASELINE_TRIALS = 16


@dataclass
class Plan:
    """`given` are the service's settings, but for those that depend on the display.

    There is no `rig` where an outside stimulator gives the flashes.
    """

    protocol: Protocol
    rig: rigs.Rig | None
    given: dict[str, Any]
    limits: Limits
    simulated: bool
    shape: str
    seed: int

    @property
    def is_fast(self) -> bool:
        return self.protocol.is_fast

    def on(self, opened: Opened | None) -> tuple[Exam, dict[str, Any]]:
        """The examination on this window, or without one, and all of the service's settings."""
        protocol, rig, given = self.protocol, self.rig, dict(self.given)
        display, patterns = None, {pattern.name: pattern for pattern in protocol.wanted()}
        if rig and opened:
            display = display_of(rig, opened)
            patterns = protocol.patterns(display)
        boards = [board for pattern in patterns.values() for board in pattern.boards]
        if protocol.block_s:
            given["frequency"] = round(boards[0].rate_hz, 4)
            # With room for that rounding, so that no cycle is lost.
            given["duration"] = round(boards[0].block_s + 0.001, 3)
            given["spatial_frequency"] = [f"{each.name}={cycles_per_degree(each):.4g}" for each in boards]
        if protocol.lowest_contrast:
            given["levels"] = boards[0].contrast, boards[-1].contrast
        exam = Exam(
            protocol=protocol.name,
            peak=protocol.peak,
            runs=protocol.runs,
            trials=protocol.trials,
            shared_runs=protocol.step_trials is not None,
            simulated=self.simulated,
            shape=self.shape,
            seed=self.seed,
            traits=protocol.simulated_traits,
            display=display,
            patterns=patterns,
            jitter_frames=protocol.jitter_frames(display) if display else 0,
            sweeps=protocol.sweeps,
            steps=protocol.steps(),
        )
        return exam, given


def display_of(rig: rigs.Rig, opened: Opened) -> Display:
    return Display(
        **msgspec.structs.asdict(opened),
        full_screen=rig.window is None,
        width_cm=rig.width_cm,
        distance_cm=rig.distance_cm,
        gamma=rig.gamma,
        luminance_cd_m2=rig.luminance,
        contrast=rig.contrast,
        monitor=rig.monitor,
        calibrated=rig.calibrated,
    )


def timing_settings(rig: rigs.Rig, *, has_sensor: bool) -> dict[str, Any]:
    """A light sensor has the delay as far as its corner in it already."""
    delays_ms = {"delay_ms": rig.centre_ms if has_sensor else rig.delay_ms, "centre_ms": rig.centre_ms}
    return {name: value for name, value in delays_ms.items() if value}


def make_plan(args: argparse.Namespace, given: dict[str, Any]) -> Plan:
    protocol = load_protocol(args.protocol or DEFAULT)
    if trials := args.trials or protocol.trials:
        protocol = msgspec.structs.replace(protocol, trials=trials, step_trials=None)
    if args.trait:
        protocol = msgspec.structs.replace(protocol, simulated_traits=chosen_traits(args))
    is_outside = has_outside_stimulator(protocol, given)
    given = service_settings(protocol, given, args.simulate)
    settings = build_settings({"goal": "precision"} | given)
    protocol = msgspec.structs.replace(protocol, peak=settings.main_peak)
    norms = read_norms(settings.norms) if settings.norms else None
    if norms and not any(
        each.is_for(step, protocol.peak) for each in norms.limits for step in protocol.step_names()
    ):
        raise UserError(
            f"In the norms file {settings.norms!r}: no `step` and `peak` is one of this protocol's, "
            f"which are {listing(protocol.step_names())} and {protocol.peak!r}."
        )
    limits_for(settings, norms)
    if settings.out:
        check_unused(settings.out)
    check_room(Path(settings.out or DEFAULT_PARENT).expanduser(), len(protocol.steps()))

    rig = None
    if is_outside:
        # Limits for the screen's flash must not pass for the stimulator's.
        given["rig"] = settings.rig or f"{default_rig_name(args.screen, simulated=args.simulate)}, stimulator"
    else:
        rig = _recall_rig(args, settings, given)
        given["rig"] = rig.name
        # The simulated subject sees the sensor's own light.
        if not (args.simulate and settings.photodiode):
            timing = timing_settings(rig, has_sensor=bool(settings.photodiode))
            given = overlay(timing, given) if settings.photodiode else given | timing
        if rig.centre_ms and (settings.latency_limits or settings.condition_limits) and not args.simulate:
            say(
                "WARNING: The options' latency limits are taken to count from the screen's centre. Any that "
                f"were made before this rig's calibration are {rig.centre_ms:g} ms too late."
            )

    limits = limits_for(build_settings(given), norms)
    if any(limits.latency(step, protocol.peak, None) for step in protocol.step_names()):
        given.setdefault("goal", "standing")
    return Plan(protocol, rig, given, limits, args.simulate, args.shape, args.seed)


def _recall_rig(args: argparse.Namespace, settings: Settings, given: dict[str, Any]) -> rigs.Rig:
    name = settings.rig or default_rig_name(args.screen, simulated=args.simulate)
    rig = rigs.recall(name, args.window and tuple(args.window), find_monitor(args.screen).name)
    options = rig_options(args)
    # With a light sensor, the display's delay is already allowed for.
    if settings.photodiode is None:
        options |= {key: given[key] for key in ("delay_ms", "centre_ms") if key in given}
    if rig.simulated and not args.simulate:
        if "delay_ms" not in options:
            raise UserError(
                f"The calibration of the rig {name!r} was simulated. Run `calibrate` with a real light "
                "sensor, or give --delay-ms, which is 0 if it was not measured."
            )
        rig = rigs.Rig(name=name, window=rig.window, monitor=rig.monitor)
    rig = rig.with_options(options)
    if name == "simulated" or rig.simulated:
        return rig.with_simulated_sizes()
    return rigs.completed(rig, asks_delay=settings.photodiode is None and "delay_ms" not in options)


def rig_options(args: argparse.Namespace) -> dict[str, Any]:
    return {key: value for key in rigs.RANGES if (value := getattr(args, key)) is not None}


def chosen_traits(args: argparse.Namespace) -> tuple[Trait, ...]:
    if not args.simulate:
        raise UserError("--trait describes the subject of --simulate.")
    traits = set(args.trait)
    if {"lost-left-field", "lost-right-field"} <= traits:
        raise UserError("--trait can take one half field away, and not both.")
    if "none" in traits and len(traits) > 1:
        raise UserError("--trait none contradicts the other traits.")
    return tuple(sorted(traits - {"none"}))


def has_outside_stimulator(protocol: Protocol, given: dict[str, Any]) -> bool:
    """Only a flash can come from elsewhere, and only where the user says how it is marked."""
    return protocol.stimulus == "flash" and bool(given.get("trigger") or given.get("event"))


def flash_events(events: Iterable[str]) -> tuple[str, ...]:
    """The --event rules of an outside stimulator. Whatever they match is the one step `flash`."""
    return tuple(f"flash={entry.partition('=')[2] or entry}" for entry in events) or ("flash=*",)


def default_rig_name(screen: int, *, simulated: bool) -> str:
    if simulated:
        return "simulated"
    return f"{socket.gethostname()}, screen {screen}" if screen else socket.gethostname()


def service_settings(protocol: Protocol, given: dict[str, Any], simulate: bool) -> dict[str, Any]:
    """The user's over the protocol's, less those that are about another stimulus or another amplifier."""
    if not (given.get("subject") or "").strip() and not simulate:
        raise UserError("Give --subject CODE, so that the report says who was tested.")
    if given.get("no_record"):
        raise UserError("An examination's report is made from its recording, so it cannot take --no-record.")
    is_outside = has_outside_stimulator(protocol, given)
    dropped = [name for name in OWN_SETTINGS if not (is_outside and name in ("trigger", "event"))]
    if ignored := [option(name) for name in dropped if given.get(name)]:
        say(f"The examination has its own stimulus, so it ignores {', '.join(ignored)}.")
    if simulate:
        dropped += [*setting_names("Streams"), "photodiode_stream", "trigger_mask", "trigger_idle"]
    if protocol.peak != P100 and "main_peak" not in given:
        # One config may serve all of a lab's protocols, and these limits in it are P100's.
        dropped += ["latency_limits", "condition_limits"]
    own = {"baseline_trials": _BASELINE_TRIALS} | protocol.settings | {"main_peak": protocol.peak}
    given = own | {name: value for name, value in given.items() if name not in dropped}
    if "min_trials" not in given and protocol.trials:
        given["min_trials"] = min(protocol.trials, build_settings({}).min_trials)
    if protocol.step_trials:
        # The options count a run's trials, as in any protocol. The service counts the whole step's.
        of_run = build_settings({name: given[name] for name in ("min_trials", "max_trials") if name in given})
        given["max_trials"] = min(protocol.runs * of_run.max_trials, protocol.step_trials)
        given["min_trials"] = min(protocol.runs * of_run.min_trials, given["max_trials"])
    unique = secrets.token_hex(3)
    if simulate:
        given = (
            {"subject": "simulated"} | given | {"eeg": f"Simulated-{unique}", "device": "none", "local": True}
        )
    if is_outside and simulate:
        return given | {"trigger": "Trigger", "event": flash_events(())}
    if is_outside:
        return given | {"event": flash_events(given.get("event", ()))}
    if (given.get("markers") or "none").strip().casefold() == "none":
        given["markers"] = f"Exam-{unique}"
    elif protocol.stimulus == "flash":
        say("The screen gives the flashes. To listen to a stimulator's markers instead, add --event.")
    # A device profile may name a trigger channel too.
    return given | {"trigger": None, "event": ()}
