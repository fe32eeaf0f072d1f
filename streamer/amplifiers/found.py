"""What the source itself says of a session, which the user has not had to give."""

import msgspec

from streamer.settings import Span

NO_FILTER: Span = (0.0, 0.0)


class Found(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The engine finds these anew from the same input. The channels are settings where none was given.

    `recorder_band` is the high-pass and the low-pass that the samples have been through, in Hz. Each is 0
    unless it is narrow enough to move a latency.
    """

    reference: str | None = None
    photodiode: str | None = None
    recorder_band: Span = NO_FILTER


NOTHING = Found()


def band_in_words(band: Span) -> str:
    """Such as `a low-pass at 30 Hz`."""
    named = zip(("high-pass", "low-pass"), band, strict=True)
    return " and ".join(f"a {name} at {hz:g} Hz" for name, hz in named if hz) or "no narrow filter"
