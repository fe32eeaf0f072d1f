"""The control socket: one JSON request, one JSON reply."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

import msgspec
import zmq

from streamer import capacity
from streamer.errors import UserError, unknown
from streamer.messages import encode
from streamer.server.binding import Sockets
from streamer.settings import Settings

EXAM_ACTIONS = {
    "start": "go on with an examination, as the space bar does",
    "skip": "leave one of its steps out, or end it",
    "repeat": "record one afresh",
    "correct": "move a peak of a finished one",
    "sign": "give its sheet the operator, a comment, or the patient's name and date of birth",
}
ACTIONS = {
    "snapshot": "the latest status, averages and decisions",
    "pause": "refuse stimuli until resume; recording goes on",
    "resume": "accept stimuli again",
    "attend": "say whether the subject looks; while not, trials are refused and the stimulus goes on",
    "reset": "clear all averages, counts and decisions",
    "label": "file later stimuli under a label, such as the eye",
    "baseline": "hold each response against its next trials from now on",
    "begin": "close the present folder, and open one for a subject",
    "end": "close the folder, and stand by",
    "set": "change settings of the analysis, for the trials so far too",
    "stop": "end the service",
    "trace": "the endpoint of the live EEG trace",
    **EXAM_ACTIONS,
}

# The fields that each action takes. One that has an example needs its first.
_FIELDS = {
    "label": ("label",),
    "attend": ("attending",),
    "begin": ("subject", "age", "sex"),
    "set": ("settings",),
    "skip": ("step",),
    "repeat": ("step",),
    "correct": ("step", "peak", "latency_ms"),
    "sign": ("operator", "comment", "patient", "born"),
}
_EXAMPLES = {"label": '"left"', "attend": "false", "begin": '"P02"', "set": '{"invert": true}'}
# A return address and a request are far fewer frames. ZeroMQ drops a client whose frame is too large.
_MOST_FRAMES = 16
# A frame may be this much too large, as encryption makes it.
_SPARE_BYTES = 1024
_QUEUED = 16
_LINGER_MS, _OWED_S = 200, 0.01
_MOST_ECHOED = 80
# The rest after a request, for each second spent on it: no flood takes much of the interpreter.
_REST_RATIO = 4


class Request(msgspec.Struct):
    """What a client asks."""

    action: str
    label: str | msgspec.UnsetType | None = msgspec.UNSET
    attending: bool | None = None
    subject: str | None = None
    age: float | None = None
    sex: str | None = None
    settings: dict[str, Any] | None = None
    step: str | None = None
    peak: str | None = None
    latency_ms: float | None = None
    operator: str | None = None
    comment: str | None = None
    patient: str | None = None
    born: str | None = None


Reply = Mapping[str, object]
# An action that takes long gives a future, and is answered once that is done.
Handler = Callable[[Request], Reply | Future[Reply]]


def parse_request(frames: list[bytes]) -> Request:
    """The request in a message's frames, or UserError."""
    if len(frames) != 1:
        raise UserError("A request is one frame, not several.")
    if len(frames[0]) > capacity.MAX_CONTROL_BYTES:
        raise UserError(f"The request has {len(frames[0])} bytes; the limit is {capacity.MAX_CONTROL_BYTES}.")
    try:
        request = msgspec.json.decode(frames[0], type=Request)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise UserError(f'A request is a JSON object such as {{"action": "snapshot"}}: {error}.') from None
    if request.action not in ACTIONS:
        raise unknown("action", request.action[:_MOST_ECHOED], ACTIONS)
    _check_fields(request, msgspec.json.decode(frames[0], type=dict[str, msgspec.Raw]))
    return request


def _check_fields(request: Request, fields: dict[str, msgspec.Raw]) -> None:
    """A field that means something elsewhere would be taken for honoured. Others are the client's own."""
    action, taken = request.action, _FIELDS.get(request.action, ())
    known = {*Request.__struct_fields__, *Settings.__struct_fields__}
    for name, value in fields.items():
        is_refused = name in known or action in ("begin", "end", "set")
        if is_refused and name not in ("action", *taken) and bytes(value) != b"null":
            others = [other for other, own in _FIELDS.items() if name in own]
            hint = f" It goes with {' or '.join(others)}." if others else ""
            raise UserError(f"{action} cannot honour the field {name[:_MOST_ECHOED]!r}.{hint}")
    is_missing = {
        "label": request.label is msgspec.UNSET,
        "attend": request.attending is None,
        "begin": not (request.subject or "").strip(),
        "set": not request.settings,
    }
    if is_missing.get(action):
        raise UserError(
            f'The action needs a field, as in {{"action": "{action}", "{taken[0]}": {_EXAMPLES[action]}}}.'
        )


class ControlServer:
    """Answers REQ and DEALER clients. A ROUTER, unlike REP, cannot be wedged by one of them."""

    def __init__(self, sockets: Sockets, endpoint: str) -> None:
        options: dict[int, int] = {
            zmq.MAXMSGSIZE: capacity.MAX_CONTROL_BYTES + _SPARE_BYTES,
            zmq.RCVHWM: _QUEUED,
            zmq.SNDHWM: _QUEUED,
            zmq.LINGER: _LINGER_MS,
        }
        self._socket = sockets.bind(zmq.ROUTER, "--control", endpoint, options)
        self.endpoint = self._socket.get_string(zmq.LAST_ENDPOINT)
        self._owed: list[tuple[list[bytes], Future[Reply]]] = []

    def serve(self, handle: Handler, timeout_s: float) -> None:
        """Answer one request, if one comes in time. A UserError from `handle` is the reply's error."""
        self.settle()
        if not self._socket.poll(round(1000 * (min(timeout_s, _OWED_S) if self._owed else timeout_s))):
            return
        started_s, frames = time.thread_time(), [self._socket.recv()]
        while self._socket.get(zmq.RCVMORE):
            frame = self._socket.recv()
            frames += [frame] if len(frames) < _MOST_FRAMES else []
        # The return address ends with an empty frame, which a DEALER may leave out.
        split = frames.index(b"") + 1 if b"" in frames[:-1] else 1
        future: Future[Reply] = Future()
        try:
            reply = handle(parse_request(frames[split:]))
            if isinstance(reply, Future):
                future = reply
            else:
                future.set_result(reply)
        except UserError as error:
            future.set_exception(error)
        self._owed.append((frames[:split], future))
        self.settle()
        time.sleep(min(_REST_RATIO * (time.thread_time() - started_s), timeout_s))

    def settle(self) -> None:
        """Send the replies that are ready."""
        for address, future in [each for each in self._owed if each[1].done()]:
            self._owed.remove((address, future))
            try:
                reply = {"ok": True, **future.result()}
            except UserError as error:
                reply = {"ok": False, "error": str(error)}
            self._socket.send_multipart([*address, encode(reply)], zmq.NOBLOCK)

    @property
    def owed(self) -> int:
        return len(self._owed)
