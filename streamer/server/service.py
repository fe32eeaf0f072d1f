"""The live service: LSL in, ZeroMQ and a session folder out.

Each stream's thread feeds the engine and publishes the results itself. The thread that calls `run`
answers control requests, and more look after the streams, the disk and changes of session.
"""

import gc
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec
from threadpoolctl import threadpool_limits

from streamer.amplifiers.profiles import load_profile
from streamer.client.sockets import Closing
from streamer.client.trace import Trace
from streamer.errors import UserError
from streamer.inputs import Action
from streamer.messages import Message, Snapshot, Trial, encode
from streamer.server.binding import Sockets, exposure
from streamer.server.control import EXAM_ACTIONS, ControlServer, Reply, Request
from streamer.server.disk import Disk
from streamer.server.publisher import Publisher, TracePublisher
from streamer.server.sessions import Sessions
from streamer.server.trace import latest_samples, trace
from streamer.session.folder import check_unused
from streamer.session.playback import Playback
from streamer.session.recorder import Recorder
from streamer.session.schema import EXAM, Origin
from streamer.session.visit import Exam, encode_exam
from streamer.settings import Settings, typed_values
from streamer.sources.lsl import load_lsl
from streamer.sources.lsl.receiver import Receiver

_STATUS_S = 1.0
_POLL_S = 0.1
_TRACE_S, _TRACE_VALUES = 0.125, 100_000
_GIVE_WAY_S = 0.001
_MOST_WAITING_CHANGES = 8


class Service(Closing):
    """Binds its sockets and makes its folder in the constructor, which raises UserError if it cannot.

    `on_payload` gets each message and its JSON, as `RecordedEngine` sends them. It is called on the data
    path, so it must be quick. An examination sets `on_request`, which sees each control request first, and
    gives whether it has dealt with it. With `resume` it goes on with that session, and with `standby` it
    records nothing until the action `begin`.
    """

    def __init__(
        self,
        given: Mapping[str, Any],
        *,
        simulated: bool = False,
        resume: Playback | None = None,
        standby: bool = False,
    ) -> None:
        given = typed_values(given)
        settings = Settings(**given)
        exposed = _check(settings, standby=standby)
        self.on_request: Callable[[Request], bool] = lambda request: False
        self.on_payload: Callable[[Message, bytes], None] = lambda message, payload: None
        self._has_run = False
        self._failure: BaseException | None = None
        self._running, self._turn = threading.RLock(), threading.Lock()
        self._changes = ThreadPoolExecutor(1, "vep-streamer changes")
        self.disk = Disk(lambda text: self._sessions.notify("disk", text), self._fail)
        with ExitStack() as stack:
            sockets = Sockets(settings.keys)
            stack.callback(sockets.close)
            self._publisher = Publisher(sockets, settings.publish, settings.channel)
            self.traces = TracePublisher(sockets, self._publisher.endpoint)
            stack.callback(self.traces.close)
            self._control = ControlServer(sockets, settings.control)
            self.publish_endpoint, self.control_endpoint = self._publisher.endpoint, self._control.endpoint
            self._receiver = Receiver(load_lsl(settings.local), self._fail)
            stack.callback(self._receiver.close)
            self._sessions = Sessions(
                given, self._send, Origin(simulated=simulated), self.disk, standby=standby
            )
            # After the engine, which loads the libraries to be limited.
            stack.enter_context(threadpool_limits(1))
            self._exposed = exposed
            self._sessions.open(resume)
            stack.callback(self._discard_if_unused, self._sessions.engine.recorder)
            self._resources = stack.pop_all()

    def run(self) -> None:
        """Serve until `stop` or the stop action. An error on any of the service's threads is raised here."""
        with self._running:
            if self._has_run:
                return
            self._has_run = True
            with self._resources:
                try:
                    self._start()
                    self._serve()
                finally:
                    self._wind_up()
            if self._failure:
                raise self._failure

    def stop(self) -> None:
        """Make `run` return. It takes no lock, so any thread or signal handler may call it."""
        self._sessions.is_stopping = True

    def snapshot(self) -> Snapshot:
        """The latest status, averages and decisions; also after `run` has returned."""
        return self._sessions.engine.snapshot()

    def outcome(self) -> Snapshot:
        """The same, of the last series that had a stimulus."""
        return self._sessions.engine.outcome()

    @property
    def folder(self) -> Path | None:
        return self._sessions.folder

    @property
    def saved(self) -> bool:
        """Whether every folder holds its whole session, which is known once `run` has returned."""
        return not self.disk.incomplete

    @property
    def has_stopped_recording(self) -> bool:
        """For good, since more waited for the disk than memory is to hold."""
        recorder = self._sessions.engine.recorder
        return bool(recorder and recorder.abandoned)

    def file(self, exam: Exam) -> None:
        """Keep an examination's record in the session folder, and make the findings follow it."""
        with self._sessions.lock:
            engine = self._sessions.engine
            engine.file(exam)
            if engine.recorder:
                engine.recorder.add_document(EXAM, encode_exam(exam))

    def close(self) -> None:
        """Stop, wait for `run` to return, and release everything. If it never ran, its folder is removed."""
        self.stop()
        with self._running:
            self._resources.close()
            self._has_run = True

    def _start(self) -> None:
        self._sessions.start(
            detail="Looking for streams.", detail_code="searching", control=self.control_endpoint
        )
        self._sessions.notify("network", self._exposed)
        self.disk.start()
        self._receiver.start(self._sessions)

    def _serve(self) -> None:
        due_s, trace_due_s = time.monotonic() + _STATUS_S, 0.0
        while not self._sessions.is_stopping:
            tracing = self.traces.wants_trace()
            next_s = min(due_s, trace_due_s) if tracing else due_s
            self._control.serve(self._answer, min(_POLL_S, max(next_s - time.monotonic(), 0.001)))
            if tracing and time.monotonic() >= trace_due_s:
                trace_due_s = time.monotonic() + _TRACE_S * self._send_trace()
            if (now_s := time.monotonic()) >= due_s:
                with self._sessions.lock:
                    self._sessions.engine.report()
                due_s = max(due_s + _STATUS_S, now_s + _STATUS_S / 2)

    def _send_trace(self) -> float:
        """Gives how many times longer than usual to wait, so that a large amplifier costs no more."""
        with self._sessions.lock:
            core = self._sessions.engine.core
            eeg, watch = core.streams.connected_eeg, core.status.watch
            samples = latest_samples(eeg) if eeg else None
        if eeg is None or watch is None or samples is None:
            self.traces.send("trace", encode(Trace()))
            return 1.0
        self.traces.send("trace", encode(trace(eeg, watch, samples)))
        return max(1.0, samples.size / _TRACE_VALUES)

    def _answer(self, request: Request) -> Reply | Future[Reply]:
        sessions = self._sessions
        if self.on_request(request):
            return {}
        if request.action in EXAM_ACTIONS:
            raise UserError(f"{request.action} is for an examination, and this service runs none.")
        if request.action == "trace":
            return {"endpoint": self.traces.endpoint()}
        if request.action == "snapshot":
            with sessions.lock:
                return msgspec.structs.asdict(sessions.engine.core.status.snapshot())
        if request.action in ("begin", "end", "set"):
            if self._control.owed >= _MOST_WAITING_CHANGES:
                raise UserError("Too many changes of subject or settings are under way.")
            return self._changes.submit(self._change, request)
        label = request.label if isinstance(request.label, str) else None
        action = Action(request.action, label, request.attending)
        if action.action == "stop":
            self._in_turn(self.stop)
            with sessions.lock:
                if sessions.engine.recorder:
                    sessions.engine.recorder.add_input(action)
        else:
            self._in_turn(lambda: sessions.feed(action))
        return {}

    def _change(self, request: Request) -> Reply:
        if self._sessions.is_stopping:
            raise UserError("The service is stopping.")
        before = self._sessions.engine.core.log.session
        if request.action == "begin":
            person = {"subject": (request.subject or "").strip(), "age": request.age, "sex": request.sex}
            with self._turn:
                self._sessions.begin(person, self._receiver.in_turn)
        elif request.action == "end":
            with self._turn:
                self._sessions.end(self._receiver.in_turn)
        else:
            self._sessions.change(request.settings or {})
        # An engine holds its samples in a cycle of references.
        gc.collect()
        ended = None if self._sessions.engine.core.log.session == before else before
        return {"folder": self.folder and str(self.folder), "ended": ended}

    def _in_turn(self, action: Callable[[], None]) -> None:
        with self._turn:
            self._receiver.in_turn(action)

    def _send(self, message: Message, payload: bytes) -> None:
        self._publisher.send(message.type, payload)
        self.on_payload(message, payload)
        if isinstance(message, Trial) and message.accepted and not self._sessions.is_catching_up:
            # With few cores, the work on the averages would keep ZeroMQ's thread from sending the trial.
            time.sleep(_GIVE_WAY_S)

    def _fail(self, error: BaseException) -> None:
        self._failure = self._failure or error
        self.stop()

    def _wind_up(self) -> None:
        self.stop()
        try:
            self._changes.shutdown()
            self._control.settle()
            self._receiver.close()
            self._sessions.describe(detail=f"The service failed. {self._failure}" if self._failure else None)
            with self._sessions.lock:
                self._sessions.engine.finish()
        except Exception as error:
            self._fail(error)
        finally:
            self.disk.close()

    def _discard_if_unused(self, recorder: Recorder | None) -> None:
        if recorder and (not self._has_run or (self._failure and not recorder.has_samples)):
            recorder.discard()


def _check(settings: Settings, *, standby: bool) -> str | None:
    """Refuse what can be refused before the engine warms up. Gives a warning about open sockets."""
    if settings.events_file is not None:
        raise UserError("--events-file is for recordings. Live markers come from a stream or a channel.")
    if standby and (settings.subject or settings.age is not None or settings.sex):
        raise UserError("With --standby, the action begin names each subject, with any age and sex.")
    if settings.device is not None:
        load_profile(settings.device)
    if settings.out and not standby:
        check_unused(settings.out)
    return exposure(settings)
