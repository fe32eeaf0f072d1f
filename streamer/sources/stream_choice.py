"""Which streams can play a role, live or in an XDF file."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from xml.etree import ElementTree

from streamer import capacity
from streamer.errors import UserError, counted
from streamer.inputs import Channel, Role, Stream

ROLE_SETTINGS: dict[Role, str] = {"eeg": "eeg", "photodiode": "photodiode_stream", "markers": "markers"}
ROLE_NOUNS: dict[Role, str] = {"eeg": "EEG", "photodiode": "light sensor", "markers": "marker"}
_MARKER_TYPE = re.compile(r"marker|event|trigger|annotation|^stim", re.IGNORECASE)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# liblsl writes a control character as a reference, which XML forbids too. It takes nearly any name for a tag.
_CONTROL_REFERENCE = re.compile(r"&#(?:0*(?:[0-8]|1[124-9]|2\d|3[01])|x0*(?:[0-8bcef]|1[\da-f]));", re.I)
_TAG_NAME, _NOT_IN_NAME = re.compile(r"(?:(?<=<)|(?<=</))[^\s<>/?!]+"), re.compile(r"[^\w.-]", re.ASCII)
# Far above the limit of the EEG, so that a video stream can still be listed, yet small enough to allocate.
_MAX_DESCRIBED_CHANNELS = 1 << 24


def candidates(streams: Sequence[Stream], role: Role, name: str | None) -> list[Stream]:
    """The streams that may be meant. `name` is NAME, NAME@HOST or a source id; None goes by type."""
    if name is None:
        return _suited(streams, role)
    if role == "markers" and name.strip().casefold() == "none":
        return []
    for form in (str, lambda text: text.strip().casefold()):
        for spellings in (_names, _source_ids):
            named = [stream for stream in streams if form(name) in map(form, spellings(stream))]
            if named:
                # Some connectors give their EEG and their markers the same name.
                return _suited(named, "eeg" if role == "photodiode" else role) or named
    return []


def _names(stream: Stream) -> list[str]:
    return [stream.name, f"{stream.name}@{stream.hostname}"]


def _source_ids(stream: Stream) -> list[str]:
    return [stream.source_id] if stream.source_id else []


def _suited(streams: Sequence[Stream], role: Role) -> list[Stream]:
    if role == "eeg":
        return list(filter(_surely_eeg, streams)) or list(filter(_possibly_eeg, streams))
    if role == "markers":
        return list(filter(_surely_markers, streams)) or list(filter(_possibly_markers, streams))
    return []


def _surely_eeg(stream: Stream) -> bool:
    typed = stream.type.strip().casefold() in ("eeg", "exg", "data", "")
    return typed and stream.format != "string" and stream.rate_hz >= capacity.MIN_RATE_HZ


def _possibly_eeg(stream: Stream) -> bool:
    """An EEG stream with a low rate or none is still offered, so that it is refused for that reason."""
    return "eeg" in stream.type.casefold() and stream.format != "string" and not _surely_markers(stream)


def _surely_markers(stream: Stream) -> bool:
    return bool(_MARKER_TYPE.search(stream.type))


def _possibly_markers(stream: Stream) -> bool:
    few_numbers = stream.rate_hz == 0 and len(stream.channels) == 1 and not _possibly_eeg(stream)
    return stream.format == "string" or few_numbers


def describe(stream: Stream) -> str:
    """One line that tells this stream from others. Control characters in it are escaped."""
    parts = [
        f"type {stream.type!r}" if stream.type else "no type",
        counted(len(stream.channels), "channel"),
        f"{stream.rate_hz:g} Hz" if stream.rate_hz else "irregular",
    ]
    if stream.hostname:
        parts.append(f"host {stream.hostname!r}")
    if stream.source_id:
        parts.append(f"source id {stream.source_id!r}")
    return f"{stream.name!r} ({', '.join(parts)})"


def as_xml_text(text: str) -> str:
    """With the characters that XML forbids replaced."""
    return _NOT_IN_XML.sub("\ufffd", text)


def stream_from_xml(xml: str) -> Stream:
    """A stream's metadata from its LSL header. Channels that it does not describe are left blank."""
    xml, info = _parsed(as_xml_text(xml))
    count = _number(info, "channel_count", 0)
    if not 0 <= count <= _MAX_DESCRIBED_CHANNELS:
        raise UserError(f"The stream {_text(info, 'name')!r} declares {count:g} channels.")
    # The XDF convention is desc/channels/channel, but some connectors leave out the middle level.
    elements = info.findall("desc/channels/channel") or info.findall("desc/channel")
    described = tuple(_channel(element) for element in elements[: int(count)])
    return Stream(
        name=info.findtext("name") or "",
        type=_text(info, "type"),
        rate_hz=max(_number(info, "nominal_srate", 0.0), 0.0),
        channels=described + (Channel(),) * (int(count) - len(described)),
        format=_text(info, "channel_format") or "float32",
        source_id=_text(info, "source_id"),
        hostname=_text(info, "hostname"),
        xml=xml,
    )


def _parsed(xml: str) -> tuple[str, ElementTree.Element]:
    """A header, mended if need be, and its tree."""
    with suppress(ElementTree.ParseError):
        return xml, ElementTree.fromstring(xml.strip())
    xml = _TAG_NAME.sub(lambda name: _NOT_IN_NAME.sub("_", name[0]), _CONTROL_REFERENCE.sub("\ufffd", xml))
    try:
        return xml, ElementTree.fromstring(xml.strip())
    except ElementTree.ParseError as error:
        raise UserError(f"A stream's header is not valid XML: {error}.") from None


def _channel(element: ElementTree.Element) -> Channel:
    return Channel(
        label=_text(element, "label") or _text(element, "name"),
        unit=_text(element, "unit") or _text(element, "units"),
        kind=_text(element, "type"),
        scale=_number(element, "scaling_factor", 1.0) or 1.0,
    )


def _text(element: ElementTree.Element, tag: str) -> str:
    return (element.findtext(tag) or "").strip()


def _number(element: ElementTree.Element, tag: str, default: float) -> float:
    try:
        # A connector that prints numbers by its locale writes 0,1.
        value = float(_text(element, tag).replace(",", "."))
    except ValueError:
        return default
    return value if math.isfinite(value) else default
