"""Starts an examination's parts, ends them in order, and writes the report whatever happened."""

import argparse
import sys
import threading
import time
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import datetime
from functools import partial
from typing import Any

from msgspec.structs import replace

from streamer.client import RigClient
from streamer.client.live_state import LiveState
from streamer.client.subscription import Subscription
from streamer.errors import UserError
from streamer.exam import rigs
from streamer.exam.conductor import Conductor
from streamer.exam.plan import Plan
from streamer.exam.protocol import sizes_warning
from streamer.exam.resuming import Resumption
from streamer.exam.room import reserve_for_report
from streamer.exam.serving import open_service, running
from streamer.exam.simulated import simulate, simulated_subject, truth
from streamer.exam.steps import Steps
from streamer.exam.terminal import Terminal
from streamer.exam.window import FAULTS, Escaped, Open, Opened, Window
from streamer.messages import Status, encode
from streamer.server.control import Request
from streamer.server.service import Service
from streamer.session.folder import replace_file
from streamer.session.other_visits import earlier_visits
from streamer.session.schema import EXAM, REPORT, RESERVE, SHEET
from streamer.session.sheet import Row, step_row
from streamer.session.titles import step_title
from streamer.session.visit import Progress, encode_exam
from streamer.settings import Settings, build_settings
from streamer.simulation.outlets import Stop
from streamer.views import comparisons, rows, wording
from streamer.views.dashboard.launch import start_dashboard
from streamer.views.report.signing import Signing
from streamer.views.terminal.console import on_signals, printable, say
from streamer.views.terminal.queued_output import QueuedOutput, write_stdout
from streamer.views.terminal.results import ChangeNews

_PUBLISH_S = 0.2
# The time that the dashboard gets to hand the report to its pages.
_HAND_OVER_S = 1.5


class _Stopped(Exception):
    """By Ctrl-C, or by the stop action."""


def _is_settled(row: Row, status: Status) -> bool:
    """Whether the service's findings have caught up with the step's last trial, and with how it is filed."""
    if row.average is None or row.response is None or row.latency is None:
        return True
    has_size = row.amplitude is not None or row.half_level is not None
    is_filed = has_size and row.latency.corrected == row.response.is_corrected
    return is_filed and row.average.seq < status.seq


class Examination:
    """One examination."""

    def __init__(self, args: argparse.Namespace, plan: Plan | Resumption) -> None:
        self._args, self._plan = args, plan
        self._browses = (
            not args.no_browser and args.auto is None and sys.stderr is not None and sys.stderr.isatty()
        )
        self._stop = Stop()
        self._service: Service | None = None
        self._due_s, self._changes = 0.0, ChangeNews()
        self._saved, self._said = b"", set[str]()

    def run(self) -> int:
        """The exit status: 0, 1 after Escape, 130 after Ctrl-C. Any other end is raised, after the report."""
        # The dashboard and the signals' handlers outlast the rest, until the report is written.
        with ExitStack() as last:
            try:
                with ExitStack() as stack:
                    self._start(stack, last).run(self._tick)
            except (Escaped, _Stopped):
                if self._service is None or self._exam.steps_left:
                    say("Stopped by the operator.")
                    return 130 if self._stop.requested else 1
            finally:
                self._report()
        return 0

    def _start(self, stack: ExitStack, last: ExitStack) -> Conductor:
        args, plan, rig = self._args, self._plan, self._plan.rig
        self._window: Window | Terminal
        if rig:
            local = bool(plan.given.get("local"))
            opening = Open(plan.given["markers"], local, args.screen, rig.window, rig.gamma)
            self._window = stack.enter_context(Window(opening))
            exam, given = plan.on(self._window.wait_for(Opened))
        else:
            self._window = stack.enter_context(Terminal(takes_keys=args.auto is None))
            exam, given = plan.on(None)
        self._exam, settings = exam, build_settings(given)
        self._keep(Signing(args.operator, args.comment, args.patient, args.born).completed(exam))
        notice = sizes_warning(exam.patterns.values(), exam.display) if exam.display else None
        if rig and isinstance(plan, Plan):
            try:
                rigs.remember(rig)
            except UserError as error:  # no reason to send a subject home
                say(f"WARNING: {error}")
        self._introduce(settings, notice)
        subject = simulated_subject(exam, settings) if plan.simulated else None
        if subject:
            say(truth(exam, subject))
        stop = "Escape in the window" if rig else "Ctrl-C"
        say(f"Starting. The first time, compiling the estimators takes a while. {stop} stops.")
        service = self._open_service(stack, given)
        assert service.folder
        endpoints = service.publish_endpoint, service.control_endpoint
        say(f"Messages: {endpoints[0]}\nControl: {endpoints[1]}\nRecording: {service.folder}")
        now = datetime.now().astimezone()
        if visits := earlier_visits(service.folder, settings.subject, now, simulated=exam.simulated):
            say(f"Earlier visits: {', '.join(f'{each.started:%Y-%m-%d}' for each in visits.values())}")
        if not args.no_dashboard:
            dashboard = start_dashboard(
                *endpoints, args.dashboard_port, settings.keys, report=service.folder / REPORT
            )
            address = last.enter_context(dashboard)
            last.callback(time.sleep, _HAND_OVER_S)
            if self._browses:
                threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        last.enter_context(on_signals(self._stop.request))
        self._service = service
        self._progress = Progress(exam=exam, subject=settings.subject)
        self._subscription = subscription = stack.enter_context(Subscription(*endpoints, settings.keys))
        client = stack.enter_context(RigClient(*endpoints, settings.keys))
        steps = Steps(
            self._progress,
            settings,
            args.auto,
            notice or "",
            blinks=not args.no_blinks,
            screened=args.screened,
        )
        if subject:
            steps.opening.on_mended = subject.mend_leads
        conductor = Conductor(steps, self._window, service, client, subscription)
        service.on_request, conductor.on_sign = conductor.answer, self._sign

        self._save()
        amplifier = partial(simulate, exam, settings, subject, lambda: steps.step) if subject else None
        self._has_ended = stack.enter_context(running(service, amplifier))
        stack.callback(self._wind_up)
        return conductor

    def _sign(self, request: Request) -> None:
        """A field that is left out stays as it is."""
        given = {name: getattr(request, name) for name in Signing.__struct_fields__}
        texts = {name: text for name, text in given.items() if text is not None}
        self._keep(replace(self._signing, **texts).completed(None))

    def _keep(self, signing: Signing) -> None:
        """The examination is stored and published, so it never gets the patient's name."""
        self._signing, self._exam.operator, self._exam.comment = signing, signing.operator, signing.comment

    def _open_service(self, stack: ExitStack, given: dict[str, Any]) -> Service:
        plan, lines = self._plan, QueuedOutput(write_stdout, self._stop.request) if self._args.jsonl else None
        if lines:
            stack.callback(lines.drain)
        earlier = plan.earlier if isinstance(plan, Resumption) else None
        service = stack.enter_context(open_service(given, lines, simulated=plan.simulated, resume=earlier))
        if service.folder is None:
            raise UserError("The disk is full, so nothing could be recorded. Name another with --out.")
        if isinstance(plan, Resumption):
            plan.take_up(service.snapshot().status)
        reserve_for_report(service.folder)
        return service

    def _introduce(self, settings: Settings, notice: str | None) -> None:
        display, rig = self._exam.display, self._plan.rig
        if display and rig:
            delay = "timed by the light sensor" if settings.photodiode else "delay not measured"
            delay = f"delay {settings.delay_ms:g} ms" if settings.delay_ms else delay
            say(f"Rig {rig.name!r}: {rig.width_cm:g} cm wide, seen from {rig.distance_cm:g} cm, {delay}.")
            if not display.synchronised:
                say("WARNING: The window has no steady vertical sync, so trust only a light sensor's timing.")
            if isinstance(self._window, Window) and not (self._window.stays_awake or self._exam.simulated):
                say("WARNING: The display cannot be kept awake. Turn off its screen saver and its dimming.")
            if sys.platform == "darwin" and display.full_screen and not self._args.screen:
                say("On macOS the pattern takes its screen over. For the dashboard, put it on --screen 1.")
        else:
            say("An outside stimulator gives the flashes, so no window opens.")
        for warning in filter(None, (notice, self._plan.limits.warning(None))):
            say(f"WARNING: {warning}")
            self._said.add(f"WARNING: {warning}")

    def _tick(self) -> None:
        self._window.check()
        if self._has_ended() or self._stop.requested:
            raise _Stopped
        if self._service and self._service.has_stopped_recording:
            raise UserError("The disk was full for too long. Make room, and go on with --resume.")
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _PUBLISH_S
            self._save()
            self._narrate()

    def _save(self) -> None:
        assert self._service
        self._service.traces.send("exam", encode(self._progress))
        if (saved := encode_exam(self._exam)) != self._saved:
            self._saved = saved
            self._service.file(self._exam)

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
        yield from self._changes.of(status)
        if status.polarity:
            yield f"{wording.polarity(status.polarity)}."
        if fault := self._window.tally.fault:
            yield f"WARNING: The pattern has given way to grey. {FAULTS[fault]}"
        if status.detail and not (exam.simulated or status.detail_code == "searching"):
            yield status.detail
        for step in exam.steps:
            row = step_row(step, exam, {live.series.number: live.series}, status.findings)
            if step.state == "done" and row.condition and _is_settled(row, status):
                yield f"{step_title(step, exam)}: {rows.in_words(row)}"
            elif step.state == "running" and row.condition and (channel := row.condition.channel()):
                yield from (f"{step_title(step, exam)}: {text}." for text in wording.problems(channel.doubts))
        if status.spatial_limits and not exam.steps_left:
            yield from comparisons.lines(status)

    def _wind_up(self) -> None:
        assert self._service
        self._service.on_request = lambda _: False
        self._progress.prompt = "The examination has ended. Its report is in the session folder."
        self._save()
        self._narrate()

    def _report(self) -> None:
        if self._service is None or (folder := self._service.folder) is None:
            return
        from streamer.views.report.writer import write_report

        say("Writing the report.")
        if not self._service.saved:
            # The steps that are done are on the disk, though the note of that may not be.
            with suppress(OSError):
                (folder / RESERVE).unlink()
                replace_file(folder / EXAM, encode_exam(self._exam))
        if self._exam.steps_left:
            say(
                f'To go on later: vep-streamer exam --resume "{folder}"'
                + (" --simulate" if self._exam.simulated else "")
            )
        report = write_report(folder, signing=self._signing, paper=self._args.paper, finds_visits=True)[0]
        say(f"To print and sign: {folder / SHEET}")
        if not self._service.saved:
            say(f"WARNING: {folder} is incomplete.")
        if self._args.jsonl:
            say(f"Report: {report}")
        else:
            print(printable(f"Report: {report}"))
        if self._browses:
            webbrowser.open(report.absolute().as_uri())
