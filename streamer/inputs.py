"""What goes into the engine, whether from LSL, from a file or from a recorded session."""

from dataclasses import dataclass
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Role = Literal["eeg", "markers", "photodiode"]
# A stimulus program ends a label with this if the onset was not shown on time. On its own, as a marker, it
# says that the stimulus failed at that time.
DROPPED = "!dropped"
# The marker of a cue to blink.
BLINK = "blink"


class Channel(msgspec.Struct, frozen=True):
    """A channel as its source describes it. Empty text means that the source does not say.

    A stored number times `scale` is a value in `unit`. `kind` is the source's word for the channel's
    type, such as "EEG" or "stim".
    """

    label: str = ""
    unit: str = ""
    kind: str = ""
    scale: float = 1.0


class Stream(msgspec.Struct, frozen=True, kw_only=True):
    """A stream's metadata. `rate_hz` is the declared rate, 0 for an irregular stream.

    `format` is LSL's name for the value type: float32, double64, string, int8, int16, int32 or int64.
    `xml` is the stream's whole LSL header, where it has one. `step_ms` says that markers come from a
    channel with samples so far apart. `high_pass_hz` and `low_pass_hz` are the filters that the source says
    its samples have been through, 0 for none. `unreferenced` says that the amplifier stores no reference.
    """

    name: str
    type: str = ""
    rate_hz: float = 0.0
    channels: tuple[Channel, ...]
    format: str = "double64"
    source_id: str = ""
    hostname: str = ""
    xml: str = ""
    step_ms: float = 0.0
    high_pass_hz: float = 0.0
    low_pass_hz: float = 0.0
    unreferenced: bool = False


def marker_stream(name: str, step_ms: float = 0.0) -> Stream:
    """An irregular stream of strings."""
    return Stream(name=name, type="Markers", channels=(Channel(),), format="string", step_ms=step_ms)


@dataclass(frozen=True, slots=True)
class Connected:
    """A stream was opened, for the first time or again."""

    role: Role
    stream: Stream


@dataclass(frozen=True, slots=True)
class Chunk:
    """Samples by channels, as they were sent, with the sender's time stamps in seconds.

    A string stream's values are an object array of `str` or `bytes`.
    """

    role: Role
    values: NDArray[Any]
    stamps: Floats


@dataclass(frozen=True, slots=True)
class ClockOffset:
    """From now on, add `offset_s` to this stream's stamps. It was measured at `time_s`, sender's clock."""

    role: Role
    time_s: float
    offset_s: float


@dataclass(frozen=True, slots=True)
class Lost:
    """A stream closed or froze."""

    role: Role


@dataclass(frozen=True, slots=True)
class Action:
    """A control action that changes the analysis. From `end` until `begin`, nothing is a stimulus."""

    action: str
    label: str | None = None
    attending: bool | None = None


ACTIONS = ("pause", "resume", "attend", "reset", "label", "baseline", "begin", "end")
Input = Connected | Chunk | ClockOffset | Lost | Action
