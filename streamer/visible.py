"""Users' names, made safe to show beside figures."""

import re

# Control characters, the marks that reorder text, and halves of characters.
_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def visible(text: str) -> str:
    """A name with its invisible characters spelled out, so that it cannot reorder the figures beside it."""
    return _INVISIBLE.sub(lambda match: ascii(match.group())[1:-1], text)
