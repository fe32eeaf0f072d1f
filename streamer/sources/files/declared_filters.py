"""The filters that a file says its samples have been through, as the two fields of a stream."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from msgspec import structs

from streamer.amplifiers.labels import find_channel, is_eeg, label_key
from streamer.errors import UserError
from streamer.inputs import Stream
from streamer.settings import Settings

_NUMBER = r"(\d*[.,]?\d+(?:e[+-]?\d+)?)"
_QUANTITY = re.compile(rf"[\s:=]*{_NUMBER}\s*(k?hz|s(?:ec)?\b)?", re.I)
# A low cut-off is a high-pass. Clinical systems say LFF and HFF, or give a time constant.
_HIGH_PASS = re.compile(r"(?<![a-z])(?:hpf?|lff?|tc|high[ _-]?pass|low[ _-]?cut(?:[ _-]?off)?)", re.I)
_LOW_PASS = re.compile(r"(?<![a-z])(?:lpf?|hff?|low[ _-]?pass|high[ _-]?cut(?:[ _-]?off)?)", re.I)
_BAND = re.compile(
    rf"(?:^|bpf?|band[ _-]?pass)[\s:=]*(?:dc|{_NUMBER})\s*(?:hz)?\s*(?:-|to)\s*{_NUMBER}", re.I
)


class Band(NamedTuple):
    """0 is no filter. `channel` is the index of the one that it is declared for, or None for all."""

    high_pass_hz: float = 0.0
    low_pass_hz: float = 0.0
    channel: int | None = None


def with_filters(stream: Stream, bands: Iterable[Band], settings: Settings) -> Stream:
    """The narrowest of these and of the stream's own. A low-pass at half the rate or above takes nothing."""
    counting = {None, *_analysed(stream, settings)}
    own = [
        Band(stream.high_pass_hz, stream.low_pass_hz),
        *(each for each in bands if each.channel in counting),
    ]
    half_hz = 0.499 * stream.rate_hz
    high_hz = max((each.high_pass_hz for each in own if 0 < each.high_pass_hz < half_hz), default=0.0)
    low_hz = min((each.low_pass_hz for each in own if 0 < each.low_pass_hz < half_hz), default=0.0)
    # Headers round them, and some hold them in single precision.
    return structs.replace(stream, high_pass_hz=float(f"{high_hz:.3g}"), low_pass_hz=float(f"{low_hz:.4g}"))


def _analysed(stream: Stream, settings: Settings) -> list[int]:
    """The channels that are asked for, or else the occipital ones, or else all that may be EEG."""
    labels = [channel.label for channel in stream.channels]
    eeg = [index for index, channel in enumerate(stream.channels) if is_eeg(channel)]
    with suppress(UserError):
        if settings.channel:
            return [find_channel(labels, name) for name in settings.channel]
        return [index for index in eeg if re.match(r"o[z12](?![a-z\d])", label_key(labels[index]))] or eeg
    return eeg


def cut_off_hz(text: str, unit: str = "hz") -> float:
    """Of a text that begins with a frequency or a time constant. `DC`, `Off` and the like give 0."""
    found = _QUANTITY.match(text)
    value = float(found[1].replace(",", ".")) if found else 0.0
    unit = ((found and found[2]) or unit).lower()
    if value and unit.startswith("s"):
        return 1 / (2 * math.pi * value)
    return value * (1000 if unit == "khz" else 1)


def bands_in(text: str, channel: int | None = None) -> list[Band]:
    """From words such as EDF's `HP:0.1Hz LP:75Hz N:50Hz`. A program that filters again adds its own."""
    bands = [
        Band(cut_off_hz(text[found.end() :], "s" if found[0].lower() == "tc" else "hz"), 0.0, channel)
        for found in _HIGH_PASS.finditer(text)
    ]
    bands += [Band(0.0, cut_off_hz(text[found.end() :]), channel) for found in _LOW_PASS.finditer(text)]
    return bands + [Band(cut_off_hz(low), cut_off_hz(high), channel) for low, high in _BAND.findall(text)]
