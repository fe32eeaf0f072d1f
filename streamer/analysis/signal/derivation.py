"""Which channels are analysed: means of electrodes, less a reference or each other, in µV."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numba import uintp
from numpy.typing import NDArray

from streamer.amplifiers.labels import (
    find_channel,
    how_posterior,
    is_eeg,
    is_group,
    may_see_light,
    microvolts_per_unit,
)
from streamer.analysis.jit import kernel
from streamer.analysis.loops import add_scaled
from streamer.errors import UserError, listing
from streamer.inputs import Channel, Floats, Stream
from streamer.messages import COMBINED
from streamer.settings import AVERAGE, Settings


class _Channel(NamedTuple):
    """The mean of some columns. With `minus`, it is less their mean, and not less the reference."""

    plus: tuple[int, ...]
    minus: tuple[int, ...] = ()

    def name(self, labels: list[str]) -> str:
        return "-".join("+".join(labels[column] for column in side) for side in self if side)

    def is_like(self, other: "_Channel") -> bool:
        return list(map(set, self)) == list(map(set, other))


class Derivation:
    """The analysed channels of one stream.

    `columns` are the stream's channels that they are made of, here called electrodes; `members` and
    `reference` count among those. `reserved` columns, such as a trigger, are never chosen by default.
    `names` and `deciding` leave out the mixture that `--combine` adds; `published` and its index have it.
    `lateral` are the indices of the left and the right channel. Only a fault in the `needed` ones, which are
    the deciding one and its parts, refuses a trial. A steady state's mixture `is_pooled`, and needs none.
    `electrode_columns` are all that hold EEG, and `deciding_sides` the deciding channel's plus and minus.
    """

    def __init__(self, settings: Settings, stream: Stream, reserved: set[int]) -> None:
        labels = [channel.label for channel in stream.channels]
        eeg = [i for i, channel in enumerate(stream.channels) if is_eeg(channel) and i not in reserved]
        reference = _reference(labels, eeg, settings.reference) if settings.reference else ()
        sides = [_unlike_reference(labels, entry, reference) for entry in settings.lateral or ()]
        if sides and sides[0].is_like(sides[1]):
            raise UserError(
                f"--lateral needs two different channels, and not {sides[0].name(labels)!r} twice."
            )
        chosen: list[_Channel] = []
        optional = [entry[:-1] for entry in settings.channel if entry.endswith("?") and entry not in labels]
        named = [entry for entry in settings.channel if entry[:-1] not in optional or entry[-1] != "?"]
        first = None
        for entry in named:
            if is_group(entry):
                group, best = _group(labels, [each for each in eeg if (each,) != reference], entry)
                chosen, first = chosen + group, first if chosen else best
            else:
                chosen.append(_unlike_reference(labels, entry, reference))
        if not named:
            chosen = [_default(labels, eeg or sorted(reserved), sides)]
        for entry in optional:
            with suppress(UserError):
                chosen.append(_unlike_reference(labels, entry, reference))
        if not chosen:
            raise UserError(f"None of the channels holds EEG. Name one with --channel: {listing(labels)}.")
        chosen = list(dict.fromkeys(chosen + sides))

        self.names = [each.name(labels) for each in chosen]
        self.names = [
            f"{name} ({each.plus[0] + 1})" if self.names.count(name) > 1 else name
            for name, each in zip(self.names, chosen, strict=True)
        ]
        wanted = settings.decide_channel
        if settings.combine and COMBINED in self.names:
            raise UserError(f"--combine adds a channel named {COMBINED!r}, but one has that name already.")
        # A mixture moves a transient's peaks, so there it decides only if that is asked for.
        wanted = wanted or (COMBINED if settings.combine and settings.frequency else None)
        mixture_decides = settings.combine and (wanted or "").casefold() == COMBINED
        self.deciding = chosen.index(first) if first else 0
        if wanted and not mixture_decides:
            self.deciding = _deciding(wanted, labels, chosen, self.names)
        self.is_pooled = mixture_decides and bool(settings.frequency)
        self.published = [*self.names, COMBINED] if settings.combine else self.names
        self.published_deciding = len(self.names) if mixture_decides else self.deciding
        self.columns = sorted({*reference, *(column for each in chosen for column in each.plus + each.minus)})
        self.electrodes = [labels[column] for column in self.columns]
        place = {column: index for index, column in enumerate(self.columns)}
        self.members = [[place[column] for column in each.plus + each.minus] for each in chosen]
        self.reference = [place[column] for column in reference]
        self.lateral = _lateral(labels, chosen, sides)
        own = set(self.members[self.deciding])
        self.needed = [i for i, each in enumerate(self.members) if own.issuperset(each)]

        self.electrode_columns = sorted(
            {*(i for i in eeg if not may_see_light(stream.channels[i])), *self.columns}
        )
        self.deciding_sides = chosen[self.deciding].plus, chosen[self.deciding].minus or reference

        used = [stream.channels[column] for column in self.columns]
        self.unknown_units = sorted(
            {c.unit for c in used if not microvolts_per_unit(settings.unit or c.unit)}
        )
        self._to_uv = np.array([microvolts_per_number(settings, channel) for channel in used])
        # A row of electrodes and their weights for each channel, and a last one for the reference.
        rows, sign = [*chosen, _Channel(reference)], -1.0 if settings.invert else 1.0
        width = max(len(each.plus + each.minus) for each in rows)
        self._members, self._weights = (
            np.zeros((len(rows), width), np.int64),
            np.zeros((len(rows), width + 1)),
        )
        for members, weights, (plus, minus) in zip(self._members, self._weights, rows, strict=True):
            members[: len(plus + minus)] = [place[column] for column in plus + minus]
            weights[: len(plus + minus)] = [sign / len(plus) for _ in plus] + [
                -sign / len(minus) for _ in minus
            ]
        self._referenced = np.array([0.0 if each.minus else -1.0 for each in chosen])

    def in_microvolts(self, samples: Floats, electrodes: Floats | None = None, first: int = 0) -> Floats:
        """Electrodes by samples, from a timeline's samples by columns; into `electrodes`, if given."""
        electrodes = np.empty((len(self._to_uv), len(samples))) if electrodes is None else electrodes
        _scale(samples, self._to_uv, electrodes, first)
        return electrodes

    def derive(self, electrodes: Floats, first: int = 0, end: int = 0) -> Floats:
        """Channels by samples, from `first` to `end`. An offset would cost digits, so sample 0 is 0."""
        waves = np.zeros((len(self._members), (end or electrodes.shape[1]) - first))
        _derive(electrodes, self._members, self._weights, self._referenced, first, waves)
        return waves[:-1]


def microvolts_per_number(settings: Settings, channel: Channel) -> float:
    """A channel of unknown unit is taken to be in µV."""
    return channel.scale * (microvolts_per_unit(settings.unit or channel.unit) or 1.0)


def _reference(labels: list[str], eeg: list[int], entry: str) -> tuple[int, ...]:
    if entry.strip().casefold() != AVERAGE or AVERAGE in map(str.casefold, labels):
        return _parts(labels, entry)
    if len(eeg) < 2:
        raise UserError(f"--reference {AVERAGE} needs several EEG channels. There are: {listing(labels)}.")
    return tuple(eeg)


def _parts(labels: list[str], entry: str) -> tuple[int, ...]:
    """A label may itself hold a plus sign, so the whole entry is tried first."""
    try:
        return (find_channel(labels, entry),)
    except UserError:
        if "+" not in entry.strip("+ "):
            raise
    return tuple(dict.fromkeys(find_channel(labels, part) for part in entry.split("+")))


def _channel(labels: list[str], entry: str) -> _Channel:
    """A label may hold a hyphen too, so each hyphen is tried as the minus sign."""
    try:
        return _Channel(_parts(labels, entry))
    except UserError:
        for at in (at for at, letter in enumerate(entry) if letter in "-−"):
            with suppress(UserError):
                return _Channel(_parts(labels, entry[:at]), _parts(labels, entry[at + 1 :]))
        raise


def _unlike_reference(labels: list[str], entry: str, reference: tuple[int, ...]) -> _Channel:
    channel = _channel(labels, entry)
    if set(channel.plus) == set(channel.minus):
        raise UserError(f"The channel {entry!r} is subtracted from itself, so nothing would be left.")
    if channel.is_like(_Channel(reference)):
        raise UserError(f"The channel {entry!r} is also the reference, so nothing would be left.")
    return channel


def _group(labels: list[str], eeg: list[int], entry: str) -> tuple[list[_Channel], _Channel | None]:
    """The channels of `all` or `posterior`, and the one of them that is to decide."""
    posterior = [_Channel((column,)) for column in eeg if how_posterior(labels[column])]
    usual = _usual(labels)
    if usual is None or not set(usual.plus) <= set(eeg):
        usual = max(posterior, key=lambda each: how_posterior(each.name(labels)), default=None)
    first = [usual] if usual else []
    if entry.strip().casefold() == "all":
        return [*(_Channel((column,)) for column in eeg), *first], usual
    if not posterior:
        raise UserError(
            f"No label names a parietal or occipital electrode. Choose with --channel: {listing(labels)}."
        )
    return first + posterior, usual


def _usual(labels: list[str]) -> _Channel | None:
    for entry in ("Oz", "O1+O2"):
        with suppress(UserError):
            return _Channel(_parts(labels, entry))
    return None


def _default(labels: list[str], candidates: list[int], sides: list[_Channel]) -> _Channel:
    if usual := _usual(labels):
        return usual
    if sides:
        return _Channel(sides[0].plus + sides[1].plus)
    if len(candidates) == 1:
        return _Channel(tuple(candidates))
    raise UserError(f"There is no channel Oz, nor O1 and O2. Choose one with --channel: {listing(labels)}.")


def _lateral(labels: list[str], chosen: list[_Channel], sides: list[_Channel]) -> tuple[int, int] | None:
    with suppress(UserError):
        left, right = sides or [_channel(labels, "O1"), _channel(labels, "O2")]
        if left in chosen and right in chosen:
            return chosen.index(left), chosen.index(right)
    return None


def _deciding(wanted: str, labels: list[str], chosen: list[_Channel], names: list[str]) -> int:
    if wanted in names:
        return names.index(wanted)
    channel = _channel(labels, wanted)
    for index, candidate in enumerate(chosen):
        if candidate.is_like(channel):
            return index
    raise UserError(f"--decide-channel {wanted!r} is not among the analysed channels: {listing(names)}.")


@kernel
def _scale(samples: Floats, to_uv: Floats, electrodes: Floats, first: int) -> None:
    for i in range(len(samples)):
        for row in range(len(to_uv)):
            electrodes[row, first + i] = samples[i, row] * to_uv[row]


@kernel
def _derive(
    electrodes: Floats,
    members: NDArray[np.int64],
    weights: Floats,
    referenced: Floats,
    first: int,
    waves: Floats,
) -> None:
    last = len(members) - 1
    for channel in range(last, -1, -1):
        wave, place = waves[channel], 0
        while weights[channel, place]:
            source = electrodes[members[channel, place]]
            weight, offset = weights[channel, place], source[0]
            for i in range(len(wave)):
                wave[i] += weight * (source[uintp(first + i)] - offset)
            place += 1
        if channel < last:
            add_scaled(wave, referenced[channel], waves[last], 0)
