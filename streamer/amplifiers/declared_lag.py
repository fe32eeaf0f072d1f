"""The lag by which a stream's header says that its stamps are late."""

import re

from streamer.inputs import Stream

# Not by an XML parser, which refuses the control characters that some connectors put in other fields.
_SECTION = re.compile(r"<synchronization\s*>(.*?)</synchronization\s*>", re.DOTALL)
_MEAN = re.compile(r"<offset_mean\s*>\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,2})?)\s*<")


def declared_lag_s(stream: Stream) -> float:
    """LSL's desc/synchronization/offset_mean, which is to be subtracted from the stamps; 0 without one."""
    section = _SECTION.search(stream.xml)
    mean = _MEAN.search(section[1]) if section else None
    return float(mean[1].replace(",", ".")) if mean else 0.0
