"""Joins the steps to the window and the service: it tells them what is seen, and carries out their orders."""

import threading
import time
from collections.abc import Callable

from streamer.client import RigClient
from streamer.client.subscription import Subscription
from streamer.errors import UserError
from streamer.exam.seen import Seen
from streamer.exam.steps import Steps
from streamer.exam.terminal import Terminal
from streamer.exam.window import Show, Window
from streamer.server.control import EXAM_ACTIONS, Request
from streamer.server.service import Service
from streamer.views import wording

_TICK_S = 0.02
# How long a stop waits for a step whose last run is over to reach the disk.
_LAST_SAVE_S = 1.5


class Conductor:
    """The steps are touched only under the lock, and nothing waits while it is held."""

    def __init__(
        self,
        steps: Steps,
        window: Window | Terminal,
        service: Service,
        rig: RigClient,
        subscription: Subscription,
    ) -> None:
        self._steps, self._window, self._service, self._rig = steps, window, service, rig
        # What it gets may name the patient, so the steps, which are stored and published, never see it.
        self.on_sign: Callable[[Request], None] = lambda request: None
        self._subscription = subscription
        self._lock = threading.Lock()
        self._label: str | None = None
        self._attends = 0

    def run(self, on_tick: Callable[[], None]) -> None:
        """Until the operator has finished. `on_tick` is called many times a second, and may raise to stop."""
        try:
            while self._steps.phase != "ended":
                with self._lock:
                    on_tick()
                    self._follow_gaze()
                    self._window.order(self._steps.tick(self._look()))
                time.sleep(_TICK_S)
        finally:
            self._window.order(Show(""))
            stopped_s = time.monotonic()
            while self._service.disk.saved_s < stopped_s and time.monotonic() < stopped_s + _LAST_SAVE_S:
                time.sleep(_TICK_S)
            with self._lock:
                self._steps.interrupt(saved=self._service.disk.saved_s >= stopped_s)

    def answer(self, request: Request) -> bool:
        """Carry out an action of the operator's, on the service's thread. False leaves it to the service."""
        if request.action == "reset":
            raise UserError("A reset would clear the finished steps. Repeat the step instead.")
        if request.action in ("begin", "end"):
            raise UserError("An examination is of one subject, and ends by itself.")
        if request.action == "set":
            self._steps.check_change(request.settings or {})
        if request.action == "sign":
            self.on_sign(request)
        elif request.action in EXAM_ACTIONS:
            with self._lock:
                self._steps.act(request)
        return request.action in EXAM_ACTIONS

    def _follow_gaze(self) -> None:
        """Each press of the window's key turns over whether the subject looks."""
        attends, status = self._window.tally.attends, self._rig.status
        if status and (attends - self._attends) % 2:
            self._rig.attend(not status.attending)
        self._attends = attends

    def _look(self) -> Seen:
        """It also sees to the label, whoever has changed it."""
        status, wanted = self._rig.status, self._steps.label
        if self._label != wanted or (status and (status.label or "") != wanted):
            self._label = wanted
            self._rig.begin(wanted)
        waiting_for = self._rig.waiting_for
        obstacle = None if status and status.state == "running" else waiting_for
        if status and "disk" in status.warning_codes:
            obstacle = f"The recording cannot be saved. Make room on the disk of {self._service.folder}."
        label, series = None if waiting_for else wanted, self._subscription.live.series
        faults = wording.faults(status) if status else ""
        return Seen(
            time.monotonic(), self._window.tally, series, label, obstacle, self._service.disk.saved_s, faults
        )
