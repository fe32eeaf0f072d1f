"""A reference for an amplifier that stores none."""

from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from streamer.amplifiers.labels import find_channel, is_eeg
from streamer.analysis.signal.derivation import Derivation
from streamer.errors import UserError
from streamer.inputs import Stream
from streamer.settings import Settings

# The usual reference of a VEP, and then its nearest neighbours on the midline.
_FRONTAL = "Fz", "AFz", "FCz", "Fpz"
_STORES_NONE = "The amplifier stores its channels without a reference"


def referenced(settings: Settings, stream: Stream, derivation: Derivation) -> tuple[Settings, str | None]:
    """The settings with a frontal reference, if `derivation` needs one and there is one, and a warning."""
    # A step on all electrodes is left only in channels that are no difference.
    is_bare = np.abs(derivation.derive(np.tile([0.0, 1.0], (len(derivation.columns), 1)))[:, 1]) > 0.5
    if not is_bare.any():
        return settings, None
    own = derivation.members[derivation.deciding] if is_bare[derivation.deciding] else []
    deciding, labels = [derivation.columns[each] for each in own], [each.label for each in stream.channels]
    for name in _FRONTAL:
        column = _column(labels, name)
        if column is not None and is_eeg(stream.channels[column]) and column not in deciding:
            # Nothing would be left of it as a further channel.
            others = tuple(entry for entry in settings.channel if _column(labels, entry) != column)
            text = f"{_STORES_NONE}, so {labels[column]!r} is subtracted. --reference names another, or none."
            return replace(settings, reference=labels[column], channel=others), text
    return settings, (
        f"{_STORES_NONE}, and there is no frontal midline electrode to subtract. Latencies and sizes may be "
        "wrong until you give --reference."
    )


def _column(labels: list[str], name: str) -> int | None:
    with suppress(UserError):
        return find_channel(labels, name)
    return None
