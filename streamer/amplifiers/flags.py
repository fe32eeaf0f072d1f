"""Channels in which an amplifier, or the program that recorded it, says which samples are not to be used."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.amplifiers.labels import flagging_value, label_key
from streamer.inputs import Floats, Stream

Mask = NDArray[np.bool_]

# The kind of a channel that is known to be in use as a flag, also before it has been good.
KIND = "flag"
_STATUS_WORD = re.compile(r"status|trig1")
# In the upper byte of BioSemi's 24 bits. No speed mode sets all of it, as a small negative number does.
_CMS_IN_RANGE, _SIGN_ALONE = 0x10, 0xFF


class Flag(NamedTuple):
    """The channel `column` holds `value` at a bad sample or, without one, is BioSemi's status word.

    Unless it is `trusted`, it counts only from its first good sample, since it may never be filled in.
    """

    column: int
    label: str
    value: int | None
    trusted: bool

    @property
    def meaning(self) -> str:
        """A clause."""
        if self.value is None:
            return f"{self.label!r} says that CMS is out of range, so the amplifier has lost the head"
        return f"{self.label!r} is {self.value}, so the samples were not truly measured or are not valid"

    def good(self, values: Floats) -> Mask:
        if self.value is None:
            upper = _upper_byte(values)
            return np.asarray((upper & _CMS_IN_RANGE > 0) & (upper != _SIGN_ALONE))
        return np.asarray(values == 1 - self.value)

    def marks(self, values: Floats) -> bool:
        """Whether any of these samples is bad. A channel with other numbers than 0 and 1 is no flag."""
        if self.value is None:
            return not (_upper_byte(values) & _CMS_IN_RANGE).all()
        return bool((values == self.value).any() and np.isin(values[np.isfinite(values)], (0, 1)).all())


def flags_of(stream: Stream) -> list[Flag]:
    """By the channels' labels, so of a stream that its profile has described."""
    found = []
    for column, channel in enumerate(stream.channels):
        value = flagging_value(channel.label)
        if value is not None or _STATUS_WORD.fullmatch(label_key(channel.label)):
            found.append(Flag(column, channel.label, value, channel.kind == KIND))
    return found


def _upper_byte(words: Floats) -> NDArray[np.int64]:
    return np.where(np.abs(words) < 2**32, words, -1).astype(np.int64) >> 16 & 0xFF
