"""The amplifier's electrodes by their places on the head, and the leads that the checks make of them."""

import re
from collections.abc import Sequence

import numpy as np

from streamer.amplifiers.labels import label_key
from streamer.analysis.signal.derivation import microvolts_per_number
from streamer.analysis.signal.eeg import EegStream
from streamer.inputs import Floats
from streamer.settings import Settings

EYE = re.compile(r"(?!h)\w?eog(?!h|l|r)\w*")
FOREHEAD = re.compile(r"(?:fp|af)(?:z|\d)")
FRONT = re.compile(r"(?:fp|af|f|fc|c)(?:z|\d)")
BACK = re.compile(r"(?:p|po|o|i)(?:z|\d+)")
# A blink may have either sign between these and the back of the head.
LOW = re.compile(r"[am][12]|tp(?:9|10)|n(?:z|ose|as)|\w*(?:ear|mast)\w*")


class Montage:
    """Electrodes are numbered as the stream's channels are.

    The deciding channel is the mean of `channel` less that of `against`, which may be empty.
    """

    def __init__(self, settings: Settings, eeg: EegStream) -> None:
        channels, derivation = eeg.stream.channels, eeg.derivation
        self.labels = [channel.label for channel in channels]
        self.electrodes = [column for column in derivation.electrode_columns if column in eeg.places]
        self.channel, self.against = derivation.deciding_sides
        self.name = derivation.names[derivation.deciding]
        self._keys = {column: label_key(self.labels[column]) for column in sorted(eeg.places)}
        self._places = eeg.places
        sign = -1.0 if settings.invert else 1.0
        self._to_uv = np.array([sign * microvolts_per_number(settings, channel) for channel in channels])

    def at(self, site: re.Pattern[str]) -> list[int]:
        """The channels there that are not part of the deciding one's active side."""
        return [each for each, key in self._keys.items() if site.fullmatch(key) and each not in self.channel]

    def all_at(self, columns: Sequence[int], site: re.Pattern[str]) -> bool:
        return bool(columns) and all(site.fullmatch(self._keys[column]) for column in columns)

    def names(self, columns: Sequence[int]) -> str:
        return "+".join(self.labels[column] for column in columns)

    def in_microvolts(self, samples: Floats, columns: list[int]) -> Floats:
        """A row for each of these, from a timeline's samples."""
        return samples.T[[self._places[column] for column in columns]] * self._to_uv[columns, None]

    def lead(self, plus: Sequence[int], minus: Sequence[int] = ()) -> "Lead":
        weights = [1 / len(plus) for _ in plus] + [-1 / len(minus) for _ in minus]
        columns = [*plus, *minus]
        return Lead([self._places[column] for column in columns], self._to_uv[columns] * weights)


class Lead:
    """One mean of electrodes less another, in µV and after any --invert."""

    def __init__(self, places: list[int], weights: Floats) -> None:
        self._places, self._weights = np.array(places), weights

    def of(self, samples: Floats) -> Floats:
        return samples.take(self._places, axis=1) @ self._weights
