"""One sample of a marker stream, in any connector's form, as labels."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from streamer import capacity
from streamer.amplifiers.labels import label_key
from streamer.amplifiers.profiles import MarkerForm, Profile, fits_any
from streamer.amplifiers.triggers import low_byte
from streamer.inputs import Stream
from streamer.text import decode

_PLAIN = MarkerForm()
_WHOLE_NUMBER = re.compile(r"(-?\d{1,19})(?:\.0*)?")
# Unix time in seconds lies between these, and in milliseconds above them.
_UNIX_S = (1e9, 1e11)


class Mark(NamedTuple):
    """`idle` says that it is a port's return to rest."""

    label: str
    time_s: float
    idle: bool = False


def marker_form(stream: Stream, profile: Profile | None) -> MarkerForm:
    """How to read the marker stream `stream`. `profile` is the amplifier's."""
    form = profile.markers if profile else _PLAIN
    return _PLAIN if form.name and not fits_any(stream.name, form.name) else form


def marker_labels(row: Iterable[Any], stream: Stream, form: MarkerForm) -> list[str]:
    """The labels in one sample of a marker stream."""
    values = list(row)
    one_hot = (form.one_hot and len(values) > 1) or stream.type.casefold() == "annotations"
    if one_hot and stream.format != "string":
        labels = [_channel_name(stream, index) for index, value in enumerate(values) if _is_set(value)]
    else:
        labels = [as_label(values[_value_channel(len(values), stream, form)])] if values else []
    if form.strip:
        labels = [re.sub(form.strip, "", label, count=1).strip() for label in labels]
    return [label for label in labels if label and label not in form.ignore]


def times_columns(stream: Stream, form: MarkerForm) -> tuple[int, int, float] | None:
    """Where a marker in Emotiv's form has the time of its event and of its push, and the least such time."""
    keys = [label_key(channel.label) for channel in stream.channels]
    for pushed in ("currenttime", "timesent"):
        if "markertime" in keys and pushed in keys:
            return keys.index("markertime"), keys.index(pushed), 0.0
    return (0, 2, _UNIX_S[0]) if len(keys) == 3 and form.channel == 2 else None


def pushed_late_s(row: Any, event: int, pushed: int, least: float) -> float:
    """How long after its event a marker was pushed; 0 if those columns do not hold two such times."""
    try:
        event_s, pushed_s = float(row[event]), float(row[pushed])
    except ValueError:
        return 0.0
    late_s = (pushed_s - event_s) / (1000 if pushed_s > _UNIX_S[1] else 1)
    return late_s if event_s > least and abs(late_s) < capacity.MAX_MARKER_DELAY_S else 0.0


def as_code(label: str) -> int | None:
    """The whole number that a label spells. g.USBamp writes 1 as 1.000000."""
    match = _WHOLE_NUMBER.fullmatch(label)
    return int(match[1]) if match else None


def as_level(text: str) -> float | None:
    """The number from 0 up that a text spells."""
    try:
        return float(text) if 0 <= float(text) < math.inf else None
    except ValueError:
        return None


def is_zero(label: str) -> bool:
    """Whether no line of a port is up, but for unused ones that idle high."""
    code = as_code(label)
    return code is not None and low_byte(code) == 0


def as_label(value: Any) -> str:
    """A marker's value as text: 1.0 is "1", and NaN is nothing."""
    if isinstance(value, bytes):
        value = decode(value)
    if isinstance(value, float | np.floating):
        if not math.isfinite(value):
            return ""
        # NumPy prints a float32 by its own precision: 0.1, not 0.10000000149.
        return str(int(value)) if float(value).is_integer() else str(value)
    # A lone surrogate cannot be written as JSON. C programs often send their string's closing zero.
    return str(value).encode("utf-8", "replace").decode().strip("\0").strip()


def json_field(label: str, key: str) -> str | None:
    """What a marker that is a JSON object has under this key, as a label. None for any other marker."""
    if not label.startswith("{"):
        return None
    try:
        # Unlike stricter parsers, this takes the NaN that Python's rigs write for a missing time.
        value = json.loads(label).get(key)
        if value is None:
            return None
        text = json.dumps(value, ensure_ascii=False) if isinstance(value, bool | list | dict) else value
    except (ValueError, RecursionError):
        return None
    return as_label(text) or None


def _value_channel(count: int, stream: Stream, form: MarkerForm) -> int:
    if count > 1:
        keys = [label_key(channel.label) for channel in stream.channels[:count]]
        if "markervalue" in keys:
            return keys.index("markervalue")
    return form.channel - 1 if form.channel <= count else 0


def _is_set(value: Any) -> bool:
    return as_label(value) not in ("", "0")


def _channel_name(stream: Stream, index: int) -> str:
    label = stream.channels[index].label.strip() if index < len(stream.channels) else ""
    return label or str(index + 1)
