"""The live service: LSL in, ZeroMQ and a session folder out.

Each stream's thread feeds the engine and publishes the results itself. The thread that calls `run`
answers control requests, and two more look after the streams and the disk.
"""

import errno
import math
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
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
from streamer.server.control import EXAM_ACTIONS, ControlServer, Request
from streamer.server.publisher import Publisher, TracePublisher
from streamer.server.trace import latest_samples, trace
from streamer.session.folder import DEFAULT_PARENT, check_unused
from streamer.session.playback import Playback
from streamer.session.recorded_engine import RecordedEngine
from streamer.session.recorder import Recorder
from streamer.session.schema import EXAM, Origin
from streamer.session.visit import Exam, encode_exam
from streamer.settings import Settings, typed_values
from streamer.sources.lsl import load_lsl
from streamer.sources.lsl.receiver import Receiver

_STATUS_S = 1.0
_POLL_S = 0.1
_TRACE_S, _TRACE_VALUES = 0.125, 100_000
_FLUSH_S = 0.4
_CLOSE_S = 10.0
_GIVE_WAY_S = 0.001
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


class Service(Closing):
    """Binds its sockets and makes its folder in the constructor, which raises UserError if it cannot.

    `on_payload` gets each message and its JSON, as `RecordedEngine` sends them. It is called on the data
    path, so it must be quick. An examination sets `on_request`, which sees each control request first, and
    gives whether it has dealt with it. With `resume` it goes on with that session.
    """

    def __init__(
        self, given: Mapping[str, Any], *, simulated: bool = False, resume: Playback | None = None
    ) -> None:
        given = typed_values(given)
        settings = Settings(**given)
        exposed = _check(settings)
        self.on_request: Callable[[Request], bool] = lambda request: False
        self.on_payload: Callable[[Message, bytes], None] = lambda message, payload: None
        self._stopping = self._has_run = False
        self._failure: BaseException | None = None
        self._closing = threading.Event()
        self._running = threading.RLock()
        self._writer: threading.Thread | None = None
        self.folder: Path | None = None
        # Whether the folder holds the whole session, which is known once `run` has returned.
        self.saved = False
        # All that came before this time, by time.monotonic, is in the folder.
        self.saved_s = -math.inf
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
            self._engine = RecordedEngine(given, self._send, live=True, origin=Origin(simulated=simulated))
            # After the engine, which loads the libraries to be limited.
            stack.enter_context(threadpool_limits(1))
            self._notices = {"network": exposed}
            if not settings.no_record:
                self._begin_recording(settings.out, resume, stack)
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
        self._stopping = True

    def snapshot(self) -> Snapshot:
        """The latest status, averages and decisions; also after `run` has returned."""
        return self._engine.snapshot()

    def outcome(self) -> Snapshot:
        """The same, of the last series that had a stimulus."""
        return self._engine.outcome()

    @property
    def has_stopped_recording(self) -> bool:
        """For good, since more waited for the disk than memory is to hold."""
        return bool(self._engine.recorder and self._engine.recorder.abandoned)

    def file(self, exam: Exam) -> None:
        """Keep an examination's record in the session folder, and make the findings follow it."""
        with self._engine.lock:
            self._engine.file(exam)
            if self._engine.recorder:
                self._engine.recorder.add_document(EXAM, encode_exam(exam))

    def close(self) -> None:
        """Stop, wait for `run` to return, and release everything. If it never ran, its folder is removed."""
        self.stop()
        with self._running:
            self._resources.close()
            self._has_run = True

    def _start(self) -> None:
        folder = None if self.folder is None else str(self.folder)
        self._engine.describe(
            detail="Looking for streams.",
            detail_code="searching",
            control=self.control_endpoint,
            folder=folder,
        )
        for key, text in self._notices.items():
            self._engine.warn(key, text, of_input=False)
        if recorder := self._engine.recorder:
            self._writer = threading.Thread(
                target=self._keep_writing, args=(recorder,), name="vep-streamer disk", daemon=True
            )
            self._writer.start()
        self._receiver.start(self._engine)

    def _serve(self) -> None:
        due_s, trace_due_s = time.monotonic() + _STATUS_S, 0.0
        while not self._stopping:
            tracing = self.traces.wants_trace()
            next_s = min(due_s, trace_due_s) if tracing else due_s
            self._control.serve(self._answer, min(_POLL_S, max(next_s - time.monotonic(), 0.001)))
            if tracing and time.monotonic() >= trace_due_s:
                trace_due_s = time.monotonic() + _TRACE_S * self._send_trace()
            if (now_s := time.monotonic()) >= due_s:
                self._engine.report()
                due_s = max(due_s + _STATUS_S, now_s + _STATUS_S / 2)

    def _send_trace(self) -> float:
        """Gives how many times longer than usual to wait, so that a large amplifier costs no more."""
        with self._engine.lock:
            eeg, watch = self._engine.core.streams.connected_eeg, self._engine.core.status.watch
            samples = latest_samples(eeg) if eeg else None
        if eeg is None or watch is None or samples is None:
            self.traces.send("trace", encode(Trace()))
            return 1.0
        self.traces.send("trace", encode(trace(eeg, watch, samples)))
        return max(1.0, samples.size / _TRACE_VALUES)

    def _answer(self, request: Request) -> Mapping[str, object]:
        if self.on_request(request):
            return {}
        if request.action in EXAM_ACTIONS:
            raise UserError(f"{request.action} is for an examination, and this service runs none.")
        if request.action == "trace":
            return {"endpoint": self.traces.endpoint()}
        if request.action == "snapshot":
            with self._engine.lock:
                return msgspec.structs.asdict(self._engine.core.status.snapshot())
        label = request.label if request.action == "label" and isinstance(request.label, str) else None
        action = Action(request.action, label, request.attending if request.action == "attend" else None)
        if action.action == "stop":
            self._receiver.in_turn(self.stop)
            if self._engine.recorder:
                with self._engine.lock:
                    self._engine.recorder.add_input(action)
        else:
            self._receiver.in_turn(lambda: self._engine.feed(action))
        return {}

    def _send(self, message: Message, payload: bytes) -> None:
        self._publisher.send(message.type, payload)
        self.on_payload(message, payload)
        if isinstance(message, Trial) and message.accepted:
            # With few cores, the work on the averages would keep ZeroMQ's thread from sending the trial.
            time.sleep(_GIVE_WAY_S)

    def _fail(self, error: BaseException) -> None:
        self._failure = self._failure or error
        self.stop()

    def _wind_up(self) -> None:
        self.stop()
        try:
            self._receiver.close()
            self._engine.describe(detail=f"The service failed. {self._failure}" if self._failure else None)
            self._engine.finish()
        except Exception as error:
            self._fail(error)
        finally:
            self._closing.set()
            if self._writer:
                self._writer.join(_CLOSE_S)

    def _begin_recording(self, out: str | None, resume: Playback | None, stack: ExitStack) -> None:
        try:
            recorder = self._engine.resume(resume) if resume else self._engine.record(out, "lsl")
        except OSError as error:
            where = str(resume.folder if resume else out or DEFAULT_PARENT)
            if error.errno not in _DISK_FULL:
                raise UserError(
                    f"Cannot make the session folder {where!r}: {error.strerror}. "
                    "Name another with --out, or give --no-record."
                ) from None
            self._notices["disk"] = f"NOT RECORDING: {where!r} cannot be made: {error.strerror}."
        else:
            self.folder = recorder.path
            stack.callback(self._discard_if_unused, recorder)

    def _discard_if_unused(self, recorder: Recorder) -> None:
        if not self._has_run or (self._failure and not recorder.has_samples):
            recorder.discard()
            self.folder = None

    def _keep_writing(self, recorder: Recorder) -> None:
        try:
            while True:
                began_s, trouble = time.monotonic(), _flush(recorder)
                self.saved_s = self.saved_s if trouble else began_s
                with self._engine.lock:
                    # The `stopped` status is the last message.
                    if not self._stopping:
                        self._engine.warn("disk", trouble, of_input=False)
                if self._closing.wait(_FLUSH_S):
                    break
            with suppress(OSError):
                recorder.close()
                self.saved = not recorder.abandoned
        except BaseException as error:
            self._fail(error)


def _flush(recorder: Recorder) -> str | None:
    """Write what is waiting, and give a warning if that is not all of the session."""
    try:
        recorder.flush()
    except OSError as error:
        if not recorder.abandoned:
            return (
                f"NOT RECORDING: cannot write to {str(recorder.path)!r}: {error.strerror}. Results go on. "
                "Free some disk space now, and what is held in memory will still be saved."
            )
    if recorder.abandoned:
        return (
            f"NOT RECORDING: the disk of {str(recorder.path)!r} was full or too slow for too long, so the "
            "recording ends early. Results go on."
        )
    return None


def _check(settings: Settings) -> str | None:
    """Refuse what can be refused before the engine warms up. Gives a warning about open sockets."""
    if settings.events_file is not None:
        raise UserError("--events-file is for recordings. Live markers come from a stream or a channel.")
    if settings.device is not None:
        load_profile(settings.device)
    if settings.out:
        check_unused(settings.out)
    return exposure(settings)
