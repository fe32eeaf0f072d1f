"""One sample of a marker stream, in any connector's form, as labels."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamer.amplifiers.labels import label_key
from streamer.amplifiers.profiles import MarkerForm, Profile, fits_any
from streamer.inputs import Stream
from streamer.text import decode

_PLAIN = MarkerForm()


def marker_form(stream: Stream, profile: Profile | None) -> MarkerForm:
    """How to read the marker stream `stream`. `profile` is the amplifier's."""
    form = profile.markers if profile else _PLAIN
    return _PLAIN if form.name and not fits_any(stream.name, form.name) else form


def marker_labels(row: Iterable[Any], stream: Stream, profile: Profile | None) -> list[str]:
    """The labels in one sample of a marker stream."""
    values, form = list(row), marker_form(stream, profile)
    one_hot = (form.one_hot and len(values) > 1) or stream.type.casefold() == "annotations"
    if one_hot and stream.format != "string":
        labels = [_channel_name(stream, index) for index, value in enumerate(values) if _is_set(value)]
    else:
        labels = [as_label(values[_value_channel(len(values), stream, form)])] if values else []
    if form.strip:
        labels = [re.sub(form.strip, "", label, count=1).strip() for label in labels]
    return [label for label in labels if label and label not in form.ignore]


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
