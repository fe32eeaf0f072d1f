"""What a stream declares of its lag, its filters and its reference, by LSL's recommended meta-data."""

import re
from collections.abc import Iterable

from streamer.inputs import Stream
from streamer.settings import Span

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,2})?")
# The band in which a VEP is usually recorded. A narrower one moves its peaks.
_USUAL_BAND_HZ = (1.0, 100.0)


def declared_lag_s(stream: Stream) -> float:
    """LSL's desc/synchronization/offset_mean, which is to be subtracted from the stamps; 0 without one."""
    return next(iter(_numbers(_texts(stream.xml, "synchronization", "offset_mean"))), 0.0)


def is_unreferenced(stream: Stream) -> bool:
    """Whether the source says that no reference has been subtracted."""
    return stream.unreferenced or "no" in map(str.casefold, _texts(stream.xml, "reference", "subtracted"))


def narrow_band(stream: Stream, columns: Iterable[int]) -> Span:
    """The high-pass and the low-pass of these channels, in Hz. One that would move no latency is 0."""
    channels = _texts(stream.xml, "channels", "channel")
    own = _element("channels").sub("", stream.xml) + "".join(
        channels[column] for column in columns if column < len(channels)
    )
    high_hz = max([stream.high_pass_hz, *_pass_edges_hz(own, "highpass", "upper", "lower")])
    lows_hz = [stream.low_pass_hz, *_pass_edges_hz(own, "lowpass", "lower", "upper")]
    # Half the rate stands for no filter, and a time constant of 0.159 s for 1 Hz.
    below_hz, high_hz = min(_USUAL_BAND_HZ[1], 0.499 * stream.rate_hz), float(f"{high_hz:.2g}")
    low_hz = min((hz for hz in lows_hz if 0 < hz < below_hz), default=0.0)
    return high_hz if high_hz > _USUAL_BAND_HZ[0] else 0.0, float(f"{low_hz:.3g}")


def _pass_edges_hz(xml: str, kind: str, passing: str, stopping: str) -> list[float]:
    """A header gives both edges of a transition band. The other one stands in for the pass band's."""
    return [
        hz
        for each in _texts(xml, "filtering", kind)
        for hz in _numbers([*_texts(each, passing), *_texts(each, stopping), each])[:1]
    ]


def _element(name: str) -> re.Pattern[str]:
    # Not by an XML parser, which refuses the control characters that some connectors put in other fields.
    return re.compile(rf"<{name}\s*(?:/>|>(.*?)</{name}\s*>)", re.DOTALL)


def _texts(xml: str, *path: str) -> list[str]:
    """What the elements at the end of a path hold."""
    found = [xml]
    for name in path:
        found = [text.strip() for each in found for text in _element(name).findall(each)]
    return found


def _numbers(texts: Iterable[str]) -> list[float]:
    return [float(text.replace(",", ".")) for text in texts if _NUMBER.fullmatch(text)]
