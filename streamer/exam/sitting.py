"""Starts an examination's parts, ends them in order, and writes the report whatever happened."""

import argparse
import sys
import threading
import time
import webbrowser
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from streamer.client import RigClient
from streamer.errors import UserError
from streamer.exam import rigs
from streamer.exam.conductor import Conductor
from streamer.exam.plan import Plan
from streamer.exam.simulated import simulate, simulated_subject, truth
from streamer.exam.window import Escaped, Open, Show, Window
from streamer.messages import encode
from streamer.server.service import Service
from streamer.session.schema import EXAM
from streamer.session.visit import Progress, encode_exam
from streamer.settings import Settings, build_settings
from streamer.simulation.outlets import Stop
from streamer.views import wording
from streamer.views.cells import step_cell, step_title
from streamer.views.dashboard.launch import ANNOUNCEMENT, start_dashboard
from streamer.views.live_state import LiveState
from streamer.views.monitor import Monitor
from streamer.views.subscription import Subscription
from streamer.views.terminal.console import on_signals, printable, say
from streamer.views.terminal.queued_output import QueuedOutput, write_stdout

_ANY_PORT = "tcp://127.0.0.1:*"
_PUBLISH_S = 0.2


class _Stopped(Exception):
    """By Ctrl-C, or by the stop action."""


def open_service(given: dict[str, Any], lines: QueuedOutput | None, *, simulated: bool) -> Service:
    """On the usual ports or, if either is taken, on free ones. Any other mistake comes up again."""
    try:
        service = Service(given, simulated=simulated)
    except UserError:
        service = Service({"publish": _ANY_PORT, "control": _ANY_PORT} | given, simulated=simulated)
    if lines:
        service.on_payload = lambda _, payload: lines.put(payload + b"\n")
    return service


class Sitting:
    """One examination."""

    def __init__(self, args: argparse.Namespace, plan: Plan) -> None:
        self._args, self._plan = args, plan
        self._browses = (
            not args.no_browser and args.auto is None and sys.stderr is not None and sys.stderr.isatty()
        )
        self._stop = Stop()
        self._service: Service | None = None
        self._jobs: list[Future[None]] = []
        self._due_s = 0.0
        self._saved, self._said = b"", set[str]()

    def run(self) -> int:
        """The exit status: 0, 1 after Escape, 130 after Ctrl-C. Any other end is raised, after the report."""
        with ExitStack() as signals:
            try:
                with ExitStack() as stack:
                    conductor = self._start(stack, signals)
                    conductor.run()
            except (Escaped, _Stopped):
                if self._service is None or self._exam.steps_left:
                    say("Stopped by the operator.")
                    return 130 if self._stop.requested else 1
            finally:
                self._report()
        return 0

    def _start(self, stack: ExitStack, signals: ExitStack) -> Conductor:
        args, plan, rig = self._args, self._plan, self._plan.rig
        local = bool(plan.given.get("local"))
        self._window = stack.enter_context(
            Window(Open(plan.given["markers"], local, args.screen, rig.window, rig.gamma))
        )
        self._exam, given = plan.on(self._window.wait_open())
        settings = build_settings(given)
        rigs.remember(rig)
        self._introduce(settings)
        subject = simulated_subject(settings, args.seed, args.shape) if plan.simulated else None
        if subject:
            say(truth(self._exam, subject))
        say("Starting. The first time, compiling the estimators takes a while. Escape in the window stops.")
        lines = QueuedOutput(write_stdout, self._stop.request) if args.jsonl else None
        if lines:
            stack.callback(lines.drain)
        service = stack.enter_context(open_service(given, lines, simulated=plan.simulated))
        if service.folder is None:
            raise UserError("The disk is full, so nothing could be recorded. Name another with --out.")
        endpoints = service.publish_endpoint, service.control_endpoint
        say(f"Messages: {endpoints[0]}\nControl: {endpoints[1]}\nRecording: {service.folder}")
        if not args.no_dashboard:
            address = stack.enter_context(start_dashboard(*endpoints, args.dashboard_port, settings.keys))
            say(ANNOUNCEMENT + address)
            self._browse(address)
        signals.enter_context(on_signals(self._stop.request))
        self._service = service
        self._progress = Progress(exam=self._exam, subject=settings.subject, limits=plan.limits)
        self._subscription = subscription = stack.enter_context(Subscription(*endpoints, settings.keys))
        monitor = stack.enter_context(Monitor(subscription))
        client = stack.enter_context(RigClient(*endpoints, settings.keys))
        conductor = Conductor(
            self._progress, settings, self._window, client, subscription, monitor, args.auto, self._tick
        )
        service.on_request = conductor.answer

        threads, amplifier_stop = stack.enter_context(ThreadPoolExecutor(2, "vep-streamer exam")), Stop()
        # These run in reverse: the pattern stops first, and the service never sees its amplifier vanish.
        stack.callback(amplifier_stop.request)
        stack.callback(service.close)
        stack.callback(self._wind_up)
        self._save()
        self._jobs.append(threads.submit(service.run))
        if subject:
            self._jobs.append(
                threads.submit(
                    simulate, self._exam, settings, subject, lambda: conductor.step, amplifier_stop
                )
            )
        return conductor

    def _introduce(self, settings: Settings) -> None:
        display, rig = self._exam.display, self._plan.rig
        delay = "timed by the light sensor" if settings.photodiode else "delay not measured"
        delay = f"delay {settings.delay_ms:g} ms" if settings.delay_ms else delay
        say(f"Rig {rig.name!r}: {rig.width_cm:g} cm wide, seen from {rig.distance_cm:g} cm, {delay}.")
        if not display.synchronised:
            say("WARNING: The window has no steady vertical sync, so trust only a light sensor's timing.")
        if warning := self._plan.limits.warning(None):
            say(f"WARNING: {warning}")
            self._said.add(f"WARNING: {warning}")

    def _tick(self) -> None:
        self._window.check()
        for job in self._jobs:
            if job.done():
                job.result()
                raise _Stopped
        if self._stop.requested:
            raise _Stopped
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _PUBLISH_S
            self._save()
            self._narrate()

    def _save(self) -> None:
        assert self._service
        self._service.traces.send("exam", encode(self._progress))
        if (saved := encode_exam(self._exam)) != self._saved:
            self._saved = saved
            self._service.store(EXAM, saved)
            self._service.discard(self._exam.discarded())

    def _narrate(self) -> None:
        with self._subscription.lock:
            texts = list(self._news(self._subscription.live))
        for text in texts:
            if text not in self._said:
                self._said.add(text)
                say(text)

    def _news(self, live: LiveState) -> Iterator[str]:
        """For the terminal: warnings, what is being waited for, and results."""
        exam, status = self._exam, live.status
        if status is None:
            return
        yield from (f"WARNING: {text}" for text in status.warnings)
        if status.detail and not (exam.simulated or status.detail_code == "searching"):
            yield status.detail
        for step in exam.steps:
            cell = step_cell(step, exam, {live.series.number: live.series}, self._plan.limits)
            if step.state == "done" and cell.condition:
                yield f"{step_title(step, exam)}: {cell.in_words()}"
        if status.spatial_limits and not exam.steps_left:
            yield from wording.comparisons(status)

    def _wind_up(self) -> None:
        assert self._service
        self._service.on_request = lambda _: False
        self._progress.prompt = "The examination has ended. Its report is in the session folder."
        self._progress.start = self._progress.current = None
        self._window.order(Show(""))
        self._save()
        self._narrate()

    def _report(self) -> None:
        if self._service is None or (folder := self._service.folder) is None:
            return
        from streamer.views.report.writer import write_report

        say("Writing the report.")
        report = write_report(folder)[0]
        if not self._service.saved:
            say(f"WARNING: {folder} is incomplete.")
        if self._args.jsonl:
            say(f"Report: {report}")
        else:
            print(printable(f"Report: {report}"))
        if self._browses:
            webbrowser.open(report.absolute().as_uri())

    def _browse(self, address: str) -> None:
        if self._browses:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
