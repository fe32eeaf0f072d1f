"""The control socket: one JSON request, one JSON reply."""

import time
from collections.abc import Callable, Mapping

import msgspec
import zmq

from streamer import capacity
from streamer.errors import UserError, unknown
from streamer.messages import encode
from streamer.server.binding import Sockets

EXAM_ACTIONS = {
    "start": "go on with an examination, as the space bar does",
    "skip": "leave one of its steps out, or end it",
    "repeat": "record one afresh",
    "correct": "move a peak of a finished one",
}
ACTIONS = {
    "snapshot": "the latest status, averages and decisions",
    "pause": "refuse stimuli until resume; recording goes on",
    "resume": "accept stimuli again",
    "attend": "say whether the subject looks; while not, trials are refused and the stimulus goes on",
    "reset": "clear all averages, counts and decisions",
    "label": "file later stimuli under a label, such as the eye",
    "baseline": "hold each response against its next trials from now on",
    "stop": "end the session",
    "trace": "the endpoint of the live EEG trace",
    **EXAM_ACTIONS,
}

# Between the limit and this size a request is told why it failed. Above, ZeroMQ drops the client.
_MAX_FRAME_BYTES = 4 * capacity.MAX_CONTROL_BYTES
_QUEUED = 16
_LINGER_MS = 200
_MOST_ECHOED = 80
# The rest after a request, for each second spent on it: no flood takes much of the interpreter.
_REST_RATIO = 4


class Request(msgspec.Struct):
    """What a client asks. Other fields are ignored."""

    action: str
    label: str | msgspec.UnsetType | None = msgspec.UNSET
    attending: bool | None = None
    step: str | None = None
    peak: str | None = None
    latency_ms: float | None = None


Handler = Callable[[Request], Mapping[str, object]]


def parse_request(frames: list[bytes]) -> Request:
    """The request in a message's frames, or UserError."""
    if len(frames) != 1:
        raise UserError(f"A request is one frame, not {len(frames)}.")
    if len(frames[0]) > capacity.MAX_CONTROL_BYTES:
        raise UserError(f"The request has {len(frames[0])} bytes; the limit is {capacity.MAX_CONTROL_BYTES}.")
    try:
        request = msgspec.json.decode(frames[0], type=Request)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise UserError(f'A request is a JSON object such as {{"action": "snapshot"}}: {error}.') from None
    if request.action not in ACTIONS:
        raise unknown("action", request.action[:_MOST_ECHOED], ACTIONS)
    if request.action == "label" and request.label is msgspec.UNSET:
        raise UserError(
            'The action needs its text, as in {"action": "label", "label": "left"}; null clears it.'
        )
    if request.action == "attend" and request.attending is None:
        raise UserError('The action needs true or false, as in {"action": "attend", "attending": false}.')
    return request


class ControlServer:
    """Answers REQ and DEALER clients. A ROUTER, unlike REP, cannot be wedged by one of them."""

    def __init__(self, sockets: Sockets, endpoint: str) -> None:
        options: dict[int, int] = {
            zmq.MAXMSGSIZE: _MAX_FRAME_BYTES,
            zmq.RCVHWM: _QUEUED,
            zmq.SNDHWM: _QUEUED,
            zmq.LINGER: _LINGER_MS,
        }
        self._socket = sockets.bind(zmq.ROUTER, "--control", endpoint, options)
        self.endpoint = self._socket.get_string(zmq.LAST_ENDPOINT)

    def serve(self, handle: Handler, timeout_s: float) -> None:
        """Answer one request, if one comes in time. A UserError from `handle` is the reply's error."""
        if not self._socket.poll(round(1000 * timeout_s)):
            return
        started_s = time.thread_time()
        frames = self._socket.recv_multipart()
        # The return address ends with an empty frame, which a DEALER may leave out.
        split = frames.index(b"") + 1 if b"" in frames[:-1] else 1
        try:
            reply = {"ok": True, **handle(parse_request(frames[split:]))}
        except UserError as error:
            reply = {"ok": False, "error": str(error)}
        self._socket.send_multipart([*frames[:split], encode(reply)], zmq.NOBLOCK)
        time.sleep(min(_REST_RATIO * (time.thread_time() - started_s), timeout_s))
