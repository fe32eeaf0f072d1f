"""The `run` command."""

import argparse
import gc
import os
import socket
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from streamer.cli.options import add_settings, given_settings
from streamer.errors import UserError, listing
from streamer.messages import Decision, Message, Status
from streamer.settings import Settings
from streamer.views.terminal.console import on_signals, reader_has_gone, say
from streamer.views.terminal.queued_output import QueuedOutput, write_stdout

if TYPE_CHECKING:
    from streamer.server.service import Service

T = TypeVar("T")
# What start-up gets to finish in, once it has been asked to stop.
_GRACE_S = 0.3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--jsonl", action="store_true", help="print every message, one a line, and nothing else")
    add("--dashboard", action="store_true", help="also serve the dashboard, and print its address")
    add("--dashboard-port", metavar="N", type=int, help="its port; implies --dashboard (default: its own)")
    add("--standby", action="store_true", help="show the electrodes, and record only between begin and end")
    add_settings(parser)


def main(args: argparse.Namespace) -> int:
    given = given_settings(args)
    if given.get("norms") or given.get("subject") or args.standby:
        given.setdefault("rig", socket.gethostname())
    run = _Run(args, given)
    try:
        with on_signals(run.stop), ExitStack() as stack:
            run.serve(stack)
    except _Abandoned:
        # The compiler cannot be interrupted, and Python would wait for it or crash beneath it.
        os._exit(0)
    return 0


def _keep_pauses_short() -> None:
    """These settings are the whole process's, so they belong to the command and not to the service."""
    # A full collection would walk all that the libraries have loaded, for tens of milliseconds.
    gc.freeze()
    # A trial would wait this long for the thread that writes the disk.
    sys.setswitchinterval(0.0005)


class _Abandoned(Exception):
    """Start-up was asked to stop, and is still under way."""


class _Run:
    def __init__(self, args: argparse.Namespace, given: dict[str, Any]) -> None:
        self._args, self._given, self._settings = args, given, Settings(**given)
        self._service: Service | None = None
        self._stopping = False
        self._log = QueuedOutput(lambda line: say(line.decode("utf-8", "replace")), self.stop)
        self._jsonl = QueuedOutput(write_stdout, self.stop) if args.jsonl else None
        # From then on, each folder gets its report.
        self._has_changed_subject = False
        self._folder: str | None = None
        self._headline = ""
        self._warnings: list[str] = []

    def stop(self, *_: object) -> None:
        self._stopping = True
        if self._service:
            self._service.stop()

    def serve(self, stack: ExitStack) -> None:
        service = self._service = stack.enter_context(self._unless_stopped(self._make_service))
        if self._stopping:
            return
        if self._args.dashboard or self._args.dashboard_port is not None:
            from streamer.views.dashboard.launch import start_dashboard

            endpoints = service.publish_endpoint, service.control_endpoint
            dashboard = start_dashboard(*endpoints, self._args.dashboard_port, self._settings.keys)
            self._unless_stopped(lambda: stack.enter_context(dashboard))
        say(f"Messages: {service.publish_endpoint}\nControl: {service.control_endpoint}")
        if service.folder:
            self._folder = str(service.folder)
            say(f"Recording: {service.folder}")
        _keep_pauses_short()
        try:
            service.run()
        finally:
            self._reports.wait()
            for relay in filter(None, (self._log, self._jsonl)):
                relay.drain()
        self._conclude(service)

    def _make_service(self) -> "Service":
        # Imported here, to keep --help quick and the data path free of imports.
        from streamer.cli.reports import Reports
        from streamer.server.service import Service
        from streamer.views.terminal import results

        self._results, self._news, self._reports = results, results.ChangeNews(), Reports(self._note)
        service = Service(self._given, standby=self._args.standby)
        service.disk.rescues, service.disk.on_saved = True, self._on_saved
        service.on_payload = self._on_message
        return service

    def _unless_stopped(self, work: Callable[[], T]) -> T:
        """Do slow work on another thread, since signals are heard only between this one's steps."""
        thread = ThreadPoolExecutor(1, "vep-streamer start-up")
        future = thread.submit(work)
        thread.shutdown(wait=False)
        while not self._stopping and not future.done():
            wait([future], 0.05)
        if not wait([future], _GRACE_S).done:
            raise _Abandoned
        return future.result()

    def _on_message(self, message: Message, payload: bytes) -> None:
        if self._jsonl:
            self._jsonl.put(payload + b"\n")
        if isinstance(message, Status):
            self._log_status(message)
        elif isinstance(message, Decision):
            self._note(self._results.decision_in_words(message))

    def _on_saved(self, folder: Path) -> None:
        if self._has_changed_subject:
            self._note(f"Saved in {folder}")
            self._reports.write(folder)

    def _log_status(self, status: Status) -> None:
        self._has_changed_subject |= status.standby
        if status.folder != self._folder and (folder := status.folder):
            self._note(f"Recording: {folder}")
        self._folder = status.folder
        headline = f"{status.state}: {status.detail}" if status.detail else status.state
        if status.state == "running" and not status.detail:
            headline += f": EEG {status.eeg!r}" + (f", markers {status.markers!r}" if status.markers else "")
            headline += f", profile {status.device!r}" if status.device else ""
            headline += f", label {status.label!r}" if status.label else ""
        headline += ", standing by" if status.standby else ""
        if headline != self._headline:
            self._note(headline)
        for text in status.warnings:
            if text not in self._warnings:
                self._note(f"WARNING: {text}")
        for text in self._news.of(status):
            self._note(text)
        self._headline, self._warnings = headline, list(status.warnings)

    def _note(self, text: str) -> None:
        self._log.put(f"{time.strftime('%H:%M:%S')} {text}".replace("\n", "\\n").encode("utf-8", "replace"))

    def _conclude(self, service: "Service") -> None:
        if service.folder and service.saved and not self._has_changed_subject:
            say(f"Saved in {service.folder}")
        if self._jsonl is None:
            if (snapshot := service.outcome()).status.conditions:
                self._results.show(self._results.results_table(snapshot))
        elif error := self._jsonl.error:
            if not reader_has_gone(error):
                raise UserError(f"Stopped, because standard output cannot be written: {error.strerror}.")
        elif self._jsonl.dropped:
            say(f"WARNING: standard output was not being read, and lacks {self._jsonl.dropped} messages.")
        if not service.saved:
            text = f"The disk did not take all of {listing(map(str, service.disk.incomplete))}."
            if rescued := service.disk.rescued:
                text += f" A copy with the rest is in {listing(map(str, rescued))}. Move it to a safe place."
            raise UserError(text)
