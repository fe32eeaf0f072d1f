"""Several events in one cell of a table."""

import re
from collections.abc import Collection

_CODES = re.compile(r"-?\d+(?:\s*[:;|,+&\s]\s*-?\d+)+")
_BETWEEN_CODES, _BETWEEN_WORDS = re.compile(r"\s*[:;|,+&\s]\s*"), re.compile(r"\s*[;|]\s*")


def split_label(label: str, labels: Collection[str]) -> list[str]:
    """Codes such as 33025:32779 are several events. Words are, if one of them is also among the `labels`."""
    if _CODES.fullmatch(label):
        return _BETWEEN_CODES.split(label)
    parts = [part for part in _BETWEEN_WORDS.split(label) if part]
    return parts if any(part in labels for part in parts) else [label]
