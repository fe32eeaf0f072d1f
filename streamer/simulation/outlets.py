"""LSL outlets, and the clock that paces them."""

import time
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any
from unicodedata import category

import numpy as np
from numpy.typing import NDArray

from streamer.amplifiers.declared import declared_lag_s
from streamer.errors import UserError
from streamer.inputs import Floats, Role, Stream

Say = Callable[[str], None]

_SLICE_S = 0.05
# How long a consumer of the EEG gets to open the other streams, which it may not want.
_OTHERS_S = 3.0
# A new inlet needs 0.64 s to measure the clock offset, before which it cannot use a sample.
_SETTLE_S = 1.0
# liblsl drops what is unsent when an outlet closes, and an inlet drops what it had not handed over.
_LINGER_S = 2.0
_LINGER_INTERRUPTED_S = 0.4


class Stop:
    """A request to stop. Unlike threading.Event it takes no lock, so a signal handler may set it."""

    def __init__(self) -> None:
        self.requested = False

    def request(self, *_: object) -> None:
        """Ask to stop."""
        self.requested = True

    def wait(self, seconds: float) -> bool:
        """Sleep, but only until a request. Gives `requested`."""
        deadline_s = time.perf_counter() + seconds
        while not self.requested and (left_s := deadline_s - time.perf_counter()) > 0:
            time.sleep(min(left_s, _SLICE_S))
        return self.requested


class Pace:
    """Time zero is now. Deadlines count from there, so a late wake-up is made good and nothing drifts."""

    def __init__(self, lsl: ModuleType, stop: Stop, speed: float = 1.0) -> None:
        self._clock, self._stop, self._speed = lsl.local_clock, stop, speed
        self.origin_s: float = self._clock()

    def reach(self, time_s: float) -> bool:
        """Wait for `time_s`. False means that a stop was requested."""
        return not self._stop.wait(self.origin_s + time_s / self._speed - self._clock())


class Outlet:
    """One LSL stream, with its labels and units in the header."""

    def __init__(self, lsl: ModuleType, stream: Stream) -> None:
        if not stream.name.strip() or any(category(letter) in ("Cc", "Cs") for letter in stream.name):
            raise UserError(f"A stream cannot be called {stream.name!r}: it needs a name of printable text.")
        self.stream = stream
        # Few consumers would apply a scale from the header, so the numbers are sent in the stated units.
        scales = np.array([channel.scale for channel in stream.channels])
        self._scales = scales if stream.format != "string" and np.any(scales != 1) else None
        value_format = stream.format if self._scales is None else "double64"
        source_id = f"vep-streamer:{stream.type}:{stream.name}"
        info = lsl.StreamInfo(
            stream.name, stream.type, len(stream.channels), stream.rate_hz, value_format, source_id
        )
        described = info.desc().append_child("channels")
        for channel in stream.channels:
            entry = described.append_child("channel")
            for key, text in (("label", channel.label), ("unit", channel.unit), ("type", channel.kind)):
                if text:
                    entry.append_child_value(key, text)
        if lag_s := declared_lag_s(stream):
            info.desc().append_child("synchronization").append_child_value("offset_mean", repr(lag_s))
        try:
            self._outlet = lsl.StreamOutlet(info)
        except RuntimeError:
            raise UserError(
                f"LSL could not open the stream {stream.name!r}. Are its ports all taken?"
            ) from None

    @property
    def has_consumers(self) -> bool:
        """Whether what is pushed now reaches anyone."""
        return self._outlet is not None and self._outlet.have_consumers()

    def push(self, values: NDArray[Any], stamps: Floats) -> None:
        """Send samples by channels, each with its own stamp."""
        if self._scales is not None:
            values = values * self._scales
        rows = values.tolist() if self.stream.format == "string" else values
        self._outlet.push_chunk(rows, stamps.tolist())

    def mark(self, label: str, stamp_s: float) -> None:
        """Send one string marker."""
        self._outlet.push_sample([label], stamp_s)

    def close(self) -> None:
        """Withdraw the stream. pylsl does so when the last reference goes."""
        self._outlet = None


def names(outlets: Mapping[Role, Outlet]) -> str:
    """The streams' names, for a sentence."""
    return " and ".join(repr(outlet.stream.name) for outlet in outlets.values())


def await_consumers(
    outlets: Mapping[Role, Outlet], stop: Stop, say: Say, settle_s: float = _SETTLE_S
) -> None:
    """Wait until the EEG has a consumer, and for a while until the other streams have."""
    say("Waiting for a consumer, such as `vep-streamer run`. With --no-wait it starts at once.")
    while not outlets["eeg"].has_consumers:
        if stop.wait(_SLICE_S):
            return
    give_up_s = time.monotonic() + _OTHERS_S
    while unread := {role: outlet for role, outlet in outlets.items() if not outlet.has_consumers}:
        if stop.wait(_SLICE_S) or time.monotonic() > give_up_s:
            break
    if not stop.wait(settle_s):
        say(f"Starting, although nothing reads {names(unread)}." if unread else "Starting.")


def close_outlets(outlets: Mapping[Role, Outlet], stop: Stop) -> None:
    """Give consumers time to take the last samples, then close."""
    started_s = time.monotonic()
    while any(outlet.has_consumers for outlet in outlets.values()):
        if time.monotonic() - started_s > (_LINGER_INTERRUPTED_S if stop.requested else _LINGER_S):
            break
        time.sleep(_SLICE_S)
    for outlet in outlets.values():
        outlet.close()


def default_chunk(rate_hz: float) -> int:
    """About 10 ms of samples, as amplifiers send them."""
    return max(1, round(rate_hz / 100))
