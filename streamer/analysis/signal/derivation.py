"""Which channels are analysed: means of electrodes, less a reference, in µV."""

from contextlib import suppress

import numpy as np
from numba import uintp
from numpy.typing import NDArray

from streamer.amplifiers.labels import find_channel, is_eeg, microvolts_per_unit
from streamer.analysis.jit import kernel
from streamer.analysis.loops import add_scaled
from streamer.errors import UserError, listing
from streamer.inputs import Floats, Stream
from streamer.messages import COMBINED
from streamer.settings import Settings


class Derivation:
    """The analysed channels of one stream.

    `columns` are the stream's channels that they are made of, here called electrodes; `members` and
    `reference` count among those. `reserved` columns, such as a trigger, are never chosen by default.
    `names` and `deciding` leave out the mixture that `--combine` adds; `published` and its index have it.
    """

    def __init__(self, settings: Settings, stream: Stream, reserved: set[int]) -> None:
        labels = [channel.label for channel in stream.channels]
        eeg = [i for i, channel in enumerate(stream.channels) if is_eeg(channel) and i not in reserved]
        reference = _parts(labels, settings.reference) if settings.reference else []
        chosen: list[list[int]] = []
        self.takes_all = self.all_first = False
        optional = [entry[:-1] for entry in settings.channel if entry.endswith("?") and entry not in labels]
        named = [entry for entry in settings.channel if entry[:-1] not in optional or entry[-1] != "?"]
        for entry in named:
            if entry.strip().casefold() == "all":
                self.takes_all, self.all_first = True, not chosen
                chosen += [[column] for column in eeg if [column] != reference]
            else:
                chosen.append(_parts(labels, entry))
                if set(chosen[-1]) == set(reference):
                    raise UserError(f"The channel {entry!r} is also the reference, so nothing would be left.")
        if not named:
            chosen = [_default(labels, eeg or sorted(reserved))]
        for entry in optional:
            with suppress(UserError):
                if set(parts := _parts(labels, entry)) != set(reference):
                    chosen.append(parts)
        if not chosen:
            raise UserError(f"None of the channels holds EEG. Name one with --channel: {listing(labels)}.")
        chosen = [list(parts) for parts in dict.fromkeys(map(tuple, chosen))]

        self.names = ["+".join(labels[column] for column in parts) for parts in chosen]
        self.names = [
            f"{name} ({parts[0] + 1})" if self.names.count(name) > 1 else name
            for name, parts in zip(self.names, chosen, strict=True)
        ]
        wanted = settings.decide_channel
        if settings.combine and COMBINED in self.names:
            raise UserError(f"--combine adds a channel named {COMBINED!r}, but one has that name already.")
        self.mixture_decides = settings.combine and (wanted or COMBINED).casefold() == COMBINED
        self.deciding = 0 if self.mixture_decides else _deciding(wanted, labels, chosen, self.names)
        self.published = [*self.names, COMBINED] if settings.combine else self.names
        self.published_deciding = len(self.names) if self.mixture_decides else self.deciding
        self.columns = sorted({column for parts in (*chosen, reference) for column in parts})
        self.electrodes = [labels[column] for column in self.columns]
        place = {column: index for index, column in enumerate(self.columns)}
        self.members = [[place[column] for column in parts] for parts in chosen]
        self.reference = [place[column] for column in reference]

        used = [stream.channels[column] for column in self.columns]
        per_unit = [microvolts_per_unit(settings.unit or channel.unit) for channel in used]
        self.unknown_units = sorted({c.unit for c, uv in zip(used, per_unit, strict=True) if uv is None})
        self._to_uv = np.array([c.scale * (uv or 1.0) for c, uv in zip(used, per_unit, strict=True)])
        # A row for each channel, and a last one for the reference. -1 fills them up.
        rows = [*self.members, self.reference]
        self._members = np.full((len(rows), max(map(len, rows)) + 1), -1, dtype=np.int64)
        for row, parts in zip(self._members, rows, strict=True):
            row[: len(parts)] = parts
        self._sign = -1.0 if settings.invert else 1.0

    def in_microvolts(self, samples: Floats, electrodes: Floats | None = None, first: int = 0) -> Floats:
        """Electrodes by samples, from a timeline's samples by columns; into `electrodes`, if given."""
        electrodes = np.empty((len(self._to_uv), len(samples))) if electrodes is None else electrodes
        _scale(samples, self._to_uv, electrodes, first)
        return electrodes

    def derive(self, electrodes: Floats, first: int = 0, end: int = 0) -> Floats:
        """Channels by samples, from `first` to `end`. An offset would cost digits, so sample 0 is 0."""
        waves = np.zeros((len(self._members), (end or electrodes.shape[1]) - first))
        _derive(electrodes, self._members, self._sign, first, waves)
        return waves[:-1]


def _parts(labels: list[str], entry: str) -> list[int]:
    """A label may itself hold a plus sign, so the whole entry is tried first."""
    try:
        return [find_channel(labels, entry)]
    except UserError:
        if "+" not in entry.strip("+ "):
            raise
    return list(dict.fromkeys(find_channel(labels, part) for part in entry.split("+")))


def _default(labels: list[str], candidates: list[int]) -> list[int]:
    for entry in ("Oz", "O1+O2"):
        try:
            return _parts(labels, entry)
        except UserError:
            continue
    if len(candidates) == 1:
        return candidates
    raise UserError(f"There is no channel Oz, nor O1 and O2. Choose one with --channel: {listing(labels)}.")


def _deciding(wanted: str | None, labels: list[str], chosen: list[list[int]], names: list[str]) -> int:
    if wanted is None:
        return 0
    if wanted in names:
        return names.index(wanted)
    parts = set(_parts(labels, wanted))
    for index, candidate in enumerate(chosen):
        if set(candidate) == parts:
            return index
    raise UserError(f"--decide-channel {wanted!r} is not among the analysed channels: {listing(names)}.")


@kernel
def _scale(samples: Floats, to_uv: Floats, electrodes: Floats, first: int) -> None:
    for i in range(len(samples)):
        for row in range(len(to_uv)):
            electrodes[row, first + i] = samples[i, row] * to_uv[row]


@kernel
def _derive(electrodes: Floats, members: NDArray[np.int64], sign: float, first: int, waves: Floats) -> None:
    last = len(members) - 1
    for channel in range(last, -1, -1):
        wave, count = waves[channel], 0
        while members[channel, count] >= 0:
            count += 1
        for place in range(count):
            source = electrodes[members[channel, place]]
            weight, offset = sign / count, source[0]
            for i in range(len(wave)):
                wave[i] += weight * (source[uintp(first + i)] - offset)
        if channel < last:
            add_scaled(wave, -1.0, waves[last], 0)
