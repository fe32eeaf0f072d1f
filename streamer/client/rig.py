"""What a stimulus program needs from the service, without ever waiting for it."""

from __future__ import annotations

import math
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from streamer.client.decisions import Decisions, SnapshotHead, decode_entry
from streamer.client.sockets import (
    CONTROL,
    PUBLISH,
    TIMEOUT_S,
    Closing,
    Controller,
    Keys,
    NoReply,
    Subscriber,
)
from streamer.errors import UserError
from streamer.messages import Change, Decision, Status

# The service reports once a second.
STALE_S = 3.0
_ASK_AFTER_S = 1.5
_RETRY_S = 0.25
_POLL_S = 0.02


@dataclass(frozen=True, eq=False)
class _Run:
    """What the rig asked for. Without `begun` it only listens."""

    begun: bool = False
    label: str | None = None
    reset: bool = False


@dataclass(frozen=True, eq=False)
class _Gaze:
    """One call of `attend`. Each is sent, since another program may have said otherwise in between."""

    attending: bool


@dataclass(frozen=True)
class _View:
    """What the thread knows. It is replaced whole, so that reading it takes no lock."""

    run: _Run | None = None
    status: Status | None = None
    heard_s: float = -math.inf
    obstacle: str | None = None
    refusal: str | None = None
    decisions: dict[str, Decision] = field(default_factory=dict)
    next_levels: dict[str, float] = field(default_factory=dict)


class RigClient(Closing):
    """Labels a run and reports its decision. Only `wait_ready` and `close` ever wait.

        with RigClient() as rig:
            rig.begin("left")
            rig.wait_ready()
            while rig.decision is None:
                show_next_frame()

    A thread does the talking. It asks for a snapshot whenever a message may have been missed, and
    gives the label again to a service that was restarted.
    """

    def __init__(
        self, publish: str = PUBLISH, control: str = CONTROL, keys: Keys = None, timeout_s: float = TIMEOUT_S
    ) -> None:
        self._follower = _Follower(publish, control, keys, timeout_s)
        self._follower.start()
        self._control, self._requests = (control, keys, timeout_s), ThreadPoolExecutor(1, "vep-streamer rig")
        self._change: Future[dict[str, Any]] | None = None

    def begin(self, label: str | None = None, *, reset: bool = False) -> None:
        """Start a run, such as one eye or one steady-state block. Send its markers once `ready`.

        The service files later trials under `label`: "" clears the label, and None keeps it.
        `reset` first clears the service's averages and decisions, of all labels.
        """
        if not isinstance(label, str | None):
            raise UserError(f"A label is text, not {label!r}.")
        self._follower.wanted = _Run(True, label and label.strip(), reset)

    def begin_subject(
        self, subject: str, age: float | None = None, sex: str | None = None
    ) -> Future[dict[str, Any]]:
        """The action `begin`, whose reply is the future's. The client is not `ready` until it has come."""
        return self._change_subject("begin", subject=subject, age=age, sex=sex)

    def end_subject(self) -> Future[dict[str, Any]]:
        return self._change_subject("end")

    def set(self, **settings: object) -> Future[dict[str, Any]]:
        """The action `set`. The rig may go on meanwhile."""
        return self._requests.submit(self._request, "set", settings=settings)

    def _change_subject(self, action: str, **fields: object) -> Future[dict[str, Any]]:
        self._change = self._requests.submit(self._request, action, **fields)
        return self._change

    def _request(self, action: str, **fields: object) -> dict[str, Any]:
        with Controller(*self._control) as controller:
            return controller.send(action, **fields)

    def _is_changing(self, view: _View) -> bool:
        """Whether the view is still of the subject before. A refused change raises `UserError`, once."""
        change = self._change
        if change is None or not change.done():
            return change is not None
        self._change = None
        if view.status is None or view.status.session == change.result()["ended"]:
            self._change = change
        return self._change is not None

    def attend(self, attending: bool) -> None:
        """Say whether the subject looks. While not, trials are refused, and the service stays `ready`."""
        self._follower.gaze = _Gaze(bool(attending))

    @property
    def ready(self) -> bool:
        """Whether the service is running and has taken the label. A refused label raises `UserError`."""
        return self.waiting_for is None

    @property
    def waiting_for(self) -> str | None:
        """Why the service is not `ready`, as a sentence for the operator."""
        view = self._view()
        if view.status is None or time.monotonic() - view.heard_s > STALE_S:
            return self._follower.trouble or f"No word from the service at {self._follower.endpoint}."
        if view.status.state != "running":
            return f"The service is {view.status.state}. {view.status.detail or ''}".strip()
        if not self._is_current(view):
            return _UNCONFIRMED
        if view.status.standby:
            return "The service is standing by, until a subject begins."
        return view.obstacle

    @property
    def status(self) -> Status | None:
        """The service's latest status, or None while it is silent."""
        view = self._follower.view
        return view.status if time.monotonic() - view.heard_s <= STALE_S else None

    @property
    def decisions(self) -> dict[str, Decision]:
        """This run's decisions that stand, oldest first, by condition without the label."""
        view = self._view()
        return dict(view.decisions) if self._is_current(view) else {}

    @property
    def decision(self) -> Decision | None:
        """This run's first decision, or None so far."""
        return next(iter(self.decisions.values()), None)

    @property
    def next_level(self) -> dict[str, float]:
        """With --levels, the level to show next, by condition without the label. It needs a first trial."""
        view = self._view()
        return dict(view.next_levels) if self._is_current(view) else {}

    @property
    def changes(self) -> list[Change]:
        """The changes of a response that last, under the service's present label, oldest first."""
        if (status := self.status) is None:
            return []
        prefix = f"{status.label}/" if status.label else ""
        return [each for each in status.changes if each.lasts and each.condition.startswith(prefix)]

    def wait_ready(self, timeout_s: float | None = None) -> None:
        """Wait until `ready`. After `timeout_s` raise `NoReply`, a `TimeoutError`, with the reason."""
        started_s = time.monotonic()
        while (reason := self.waiting_for) is not None:
            if timeout_s is not None and time.monotonic() - started_s >= timeout_s:
                raise NoReply(f"Not ready after {timeout_s:g} s. {reason}")
            time.sleep(_POLL_S)

    def _is_current(self, view: _View) -> bool:
        return view.run is self._follower.wanted and not self._is_changing(view)

    def _view(self) -> _View:
        view = self._follower.view
        if not self._follower.is_alive():
            if self._follower.closing:
                return view
            raise RuntimeError("The rig client's thread has failed; its traceback is above.")
        if view.refusal and view.run is self._follower.wanted:
            raise UserError(view.refusal)
        return view

    def close(self) -> None:
        """Disconnect, after any request that is under way. The last decisions stay readable."""
        self._requests.shutdown()
        self._follower.closing = True
        self._follower.join()


_UNCONFIRMED = "The service has not yet confirmed this run."


class _Follower(threading.Thread):
    """Owns both sockets. The rig writes `wanted`, `gaze` and `closing`. It reads `view` and `trouble`."""

    def __init__(self, publish: str, control: str, keys: Keys, timeout_s: float) -> None:
        super().__init__(name="vep-streamer rig client", daemon=True)
        self._subscriber = Subscriber(publish, keys=keys)
        try:
            self._controller = Controller(control, keys, timeout_s)
        except UserError:
            self._subscriber.close()
            raise
        self.endpoint = publish
        self.wanted = self._run = _Run()
        self.gaze: _Gaze | None = None
        # The latest that was sent, and the session that it was sent to.
        self._told: tuple[_Gaze, str | None] | None = None
        self.view = _View()
        self.trouble: str | None = None
        self.closing = False
        self._known = Decisions()
        self._heard_s = self._retry_s = -math.inf
        # A service that has been restarted falls silent. One that goes on publishing is another service.
        self._other_heard_s = -math.inf
        self._mismatch = f"{publish} and {control} belong to different services."
        self._refusal: str | None = None
        self._owes_reset = False
        # The session that confirmed this run, and the steady-state blocks from before the run.
        self._confirmed_in: str | None = None
        self._past_series = 0
        self._past_blocks: dict[str, int] = {}
        # How the subscription stood when the last snapshot was asked for.
        self._checked: tuple[str | None, int | None] | None = None

    def run(self) -> None:
        with self._subscriber, self._controller:
            while not self.closing:
                if (wanted := self.wanted) is not self._run:
                    self._run, self._owes_reset = wanted, wanted.reset
                    self._confirmed_in = self._refusal = None
                    self._retry_s = -math.inf
                for step in (self._listen, self._tell_gaze, self._ask):
                    try:
                        step()
                    except UserError as error:
                        self.trouble = str(error)
                        self._retry_s = time.monotonic() + _RETRY_S
                    self._show()

    def _listen(self) -> None:
        timeout_s, deadline_s = _POLL_S, time.monotonic() + _RETRY_S
        while time.monotonic() < deadline_s and (entry := self._subscriber._receive(timeout_s, decode_entry)):
            if self._known.enter(entry):
                self._heard_s, self._other_heard_s = time.monotonic(), -math.inf
            elif entry.session != self._known.session:
                self._other_heard_s = time.monotonic()
            timeout_s = 0

    def _tell_gaze(self) -> None:
        gaze, session = self.gaze, self._known.session
        if gaze and session and (gaze, session) != self._told and time.monotonic() >= self._retry_s:
            self._controller.send("attend", attending=gaze.attending)
            self._told = gaze, session

    def _ask(self) -> None:
        now_s = time.monotonic()
        if now_s < self._retry_s:
            return
        subscription = (self._subscriber.session, self._subscriber.missed)
        if self._run.begun and not self._confirmed() and not self._refusal:
            self._confirm()
        elif subscription != self._checked or now_s - self._heard_s > _ASK_AFTER_S:
            self._snapshot()
            self._checked = subscription

    def _confirm(self) -> None:
        # The first snapshot names the session, so that a restart between the requests is noticed.
        session = self._snapshot().session
        try:
            if self._run.label is not None:
                self._controller.send("label", label=self._run.label)
            if self._owes_reset:
                self._controller.send("reset")
                self._owes_reset = False
        except NoReply:
            raise
        except UserError as error:
            self._refusal = str(error)
            return
        self._snapshot()
        self._confirmed_in = session
        self._past_series, self._past_blocks = self._known.series, dict(self._known.blocks)

    def _snapshot(self) -> Status:
        snapshot = self._controller._request({"action": "snapshot"}, SnapshotHead)
        if not self._known.enter_snapshot(snapshot) and snapshot.status.session != self._known.session:
            raise NoReply(self._mismatch)
        self._heard_s, self.trouble = time.monotonic(), None
        return snapshot.status

    def _confirmed(self) -> bool:
        return self._confirmed_in is not None and self._confirmed_in == self._known.session

    def _show(self) -> None:
        run, known = self._run, self._known
        obstacle, decisions, levels = None, {}, {}
        if time.monotonic() - self._other_heard_s <= STALE_S:
            obstacle = self._mismatch
        elif known.status is None or (run.begun and not self._confirmed()):
            obstacle = self.trouble or _UNCONFIRMED
        else:
            label = known.status.label if run.label is None else run.label or None
            if label != known.status.label:
                obstacle = f"The service's label was changed from {label!r} to {known.status.label!r}."
            decisions = known.decisions(label, self._past_blocks if known.series == self._past_series else {})
            levels = known.next_levels(label)
        self.view = _View(run, known.status, self._heard_s, obstacle, self._refusal, decisions, levels)
