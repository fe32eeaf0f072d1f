"""Starts the demo's parts, shows them at work, and ends them in order."""

import argparse
import math
import secrets
from contextlib import ExitStack
from typing import Any

from rich.console import Console
from rich.text import Text

from streamer.client import RigClient
from streamer.client.subscription import Subscription
from streamer.errors import UserError
from streamer.exam.serving import open_service, running
from streamer.inputs import marker_stream
from streamer.results.series import Series
from streamer.settings import Settings
from streamer.simulation.amplifier import amplify, eeg_stream
from streamer.simulation.demo_rig import DemoRig, Eye, flicker_hz, three_eyes
from streamer.simulation.outlets import Outlet, Pace, Stop, await_consumers, default_chunk
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits
from streamer.sources.lsl import load_lsl
from streamer.views import wording
from streamer.views.dashboard.launch import start_dashboard
from streamer.views.summary import summarise
from streamer.views.terminal.console import on_signals, reader_has_gone, say
from streamer.views.terminal.live import REFRESH_S, LiveView, result
from streamer.views.terminal.queued_output import QueuedOutput, write_stdout
from streamer.views.terminal.results import plain_table
from streamer.visible import visible

_LOOK_S = 120
_FINISHED = "The demo has finished."
_DISPLAY_LAG_MS = 40.0


def run_demo(args: argparse.Namespace, given: dict[str, Any], settings: Settings) -> int:
    """The command's exit status."""
    lsl, eyes, stop = load_lsl(True), three_eyes(), Stop()
    lit = settings.photodiode is not None
    lag_ms = _DISPLAY_LAG_MS if lit else 0.0
    subject = Subject(
        Traits(seed=args.seed, trigger=settings.trigger is not None, photodiode=lit, display_lag_ms=lag_ms)
    )
    name = f"Demo-{secrets.token_hex(3)}"
    given = (
        given | {"eeg": name, "device": "none"} | ({} if settings.trigger else {"markers": f"{name}-markers"})
    )
    console = Console(stderr=args.jsonl)
    lines = QueuedOutput(write_stdout, stop.request) if args.jsonl else None
    say("Starting. The first time, compiling the estimators takes a while.")

    with ExitStack() as stack:
        if lines:
            stack.callback(lines.drain)
        # Before the service, which then finds them while it warms up.
        eeg, markers = Outlet(lsl, eeg_stream(name, subject)), Outlet(lsl, marker_stream(f"{name}-markers"))
        stack.callback(eeg.close)
        stack.callback(markers.close)
        service = stack.enter_context(open_service(given, lines, simulated=True))
        endpoints = service.publish_endpoint, service.control_endpoint
        say(f"Messages: {endpoints[0]}  Control: {endpoints[1]}")
        address = None
        if not args.no_dashboard:
            address = stack.enter_context(
                start_dashboard(*endpoints, args.port, settings.keys, ending=_FINISHED)
            )
        stack.enter_context(on_signals(stop.request))
        subscription = stack.enter_context(Subscription(*endpoints, settings.keys))
        client = stack.enter_context(RigClient(*endpoints, settings.keys))

        def simulate(amplifier_stop: Stop) -> None:
            await_consumers({"eeg": eeg}, amplifier_stop, lambda _: None, settle_s=0.0)
            pace = Pace(lsl, amplifier_stop, args.speed)
            rig = DemoRig(eyes, subject, markers, pace, client, settings)
            amplify(subject, eeg, pace, default_chunk(subject.traits.rate), args.seconds or math.inf, rig)

        # Lines of JSON on the same terminal would tear a table that is redrawn.
        live_console = Console(stderr=True, force_interactive=False) if args.jsonl else console
        with running(service, simulate) as has_ended:

            def going_on() -> bool:
                return not (stop.wait(REFRESH_S) or has_ended())

            with LiveView(subscription, live_console, transient=True) as view:
                while going_on() and (args.seconds or not eyes[-1].finished):
                    view.refresh()
            with subscription.lock:
                results = _results(eyes, subscription.live.series, flicker_hz(settings))
            console.print("", *results, sep="\n")
            stays = address and console.is_interactive and not (args.seconds or args.jsonl) and going_on()
        say(_FINISHED)
        if stays:
            say(f"The dashboard stays at {address} for {_LOOK_S} s more. Ctrl-C ends the demo now.")
            stop.wait(_LOOK_S)
    has_ended()  # raises a failure that came while they were ending
    if lines and lines.error and not reader_has_gone(lines.error):
        raise UserError(f"Stopped, because standard output cannot be written: {lines.error.strerror}.")
    if service.folder:
        say(f"The session is in {service.folder}. `vep-streamer report` makes a report of it.")
    return 0


def _results(eyes: list[Eye], series: Series, frequency_hz: float | None) -> list[Any]:
    headings = ["Eye", "Simulated", "Measured", "Trials", "Verdict"]
    table = plain_table(headings if frequency_hz else [*headings, f"Saved of {wording.FIXED_TRIALS}"])
    for eye in eyes:
        truth = (
            f"{eye.amplitude_uv:.1f} µV at {frequency_hz:g} Hz"
            if frequency_hz
            else f"P100 {eye.latency_ms:.1f} ms"
        )
        condition = next(
            (item for item in series.conditions.values() if item.name.startswith(f"{eye.label}/")), None
        )
        measured, trials = (
            (result(condition), condition.counts.accepted) if condition else (wording.NOTHING, 0)
        )
        verdict = "No decision" if eye.finished else "Unfinished" if condition else "Not run"
        # The service may have taken a decision back after the rig went on.
        if decision := eye.decision and ((condition and condition.decision) or eye.decision):
            verdict, trials = wording.verdict(decision)[0], decision.k
            verdict = "\n".join([verdict, *(summarise(condition).flags if condition else ())])
            if decision.peak:
                measured = wording.latency(decision.peak)
            elif not decision.detected:
                measured = "not detected"
        cells = (eye.label, truth if eye.amplitude_uv else "no stimulus", measured, str(trials), verdict)
        saved = str(wording.FIXED_TRIALS - trials) if decision else wording.NOTHING
        table.add_row(*map(Text, (*cells, saved)[: len(table.columns)]))
    warnings = series.status.warnings if series.status else []
    return [table, *(Text(f"Warning: {visible(text)}") for text in warnings)]
