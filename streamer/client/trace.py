"""The `trace` topic. It has a socket of its own, whose endpoint the `trace` action gives."""

import msgspec
import zmq

from streamer.client.sockets import Closing, Keys, _connect, _curve_options

# An open set: no data, railed, flat, noisy, mains, quiet, bridged, flagged.
Fault = str


class Electrode(msgspec.Struct):
    """One electrode against the reference, from 1 to 40 Hz. The reference itself has no samples."""

    name: str
    fault: Fault | None
    noise_uv: float | None = None
    mains_uv: float | None = None
    samples_uv: list[float] = []


class Trace(msgspec.Struct):
    """The latest EEG, up to now. It has no electrodes while no samples come."""

    seconds: float = 0.0
    electrodes: list[Electrode] = []


class TraceSubscriber(Closing):
    """Hears the `exam` topic and, while it is wanted, `trace`. Use it from one thread."""

    def __init__(self, endpoint: str, keys: Keys) -> None:
        self._socket = _connect(zmq.SUB, endpoint, _curve_options(keys))
        self._socket.subscribe(b"exam")
        self._wanted = False

    def want_trace(self, wanted: bool) -> None:
        if wanted != self._wanted:
            self._wanted = wanted
            self._socket.set(zmq.SUBSCRIBE if wanted else zmq.UNSUBSCRIBE, b"trace")

    def receive(self, timeout_s: float) -> tuple[bytes, bytes]:
        """The next topic and payload, which are empty after `timeout_s`."""
        frames = self._socket.recv_multipart() if self._socket.poll(round(1000 * timeout_s)) else [b""]
        return frames[0], frames[-1]

    def close(self) -> None:
        self._socket.close()
