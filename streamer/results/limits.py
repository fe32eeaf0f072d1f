"""A lab's reference limits, and which of them apply to a session. docs/exam.md has the format of --norms."""

import re
from hashlib import sha256
from itertools import combinations
from typing import Annotated

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from streamer.amplifiers.found import NO_FILTER, NOTHING, Found, band_in_words
from streamer.amplifiers.labels import label_key
from streamer.errors import UserError, listing
from streamer.messages import COMBINED, Finding
from streamer.settings import P100, Settings, Sex, Span, condition_limits_ms

FORMAT = 3
# What it takes to establish limits by percentiles.
ENOUGH_PEOPLE = 120
_LIMIT_KEYS = "latency_ms", "difference_ms", "amplitude_uv", "amplitude_ratio", "asymmetry"

Text = Annotated[str, Meta(min_length=1)]
Years = Annotated[float, Meta(ge=0, le=200)]


class Limit(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """For one step, age group and sex. `difference_ms` and `amplitude_ratio` are limits between the eyes."""

    step: Text
    peak: Text = P100
    age_from: Years = 0.0
    age_below: Years = 200.0
    sex: Sex | None = None
    latency_ms: Span | None = None
    difference_ms: Annotated[float, Meta(gt=0, le=1000)] | None = None
    amplitude_uv: Span | None = None
    amplitude_ratio: Annotated[float, Meta(gt=1, le=100)] | None = None
    asymmetry: Annotated[float, Meta(gt=0, le=1)] | None = None
    people: Annotated[int, Meta(ge=1)] | None = None

    def __post_init__(self) -> None:
        if self.age_from >= self.age_below:
            raise UserError("`age_from` must be less than `age_below`")
        if self.latency_ms and not 10 <= self.latency_ms[0] < self.latency_ms[1] <= 1000:
            raise UserError("`latency_ms` is a lower and a higher limit, from 10 to 1000 ms")
        if self.amplitude_uv and not 0 <= self.amplitude_uv[0] < self.amplitude_uv[1] <= 1000:
            raise UserError("`amplitude_uv` is a lower and a higher limit, from 0 to 1000 µV")

    def is_for(self, step: str, peak: str) -> bool:
        return self.step == step and self.peak.strip().casefold() == peak.strip().casefold()


_NO_LIMIT = Limit(step=" ")


class Norms(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A norms file. `channel`, `reference` and `band` say how its people were recorded, if it is known.

    `recorder_band` is a narrow filter that their source declared. Without it, they had none.
    """

    format: int
    name: Text
    version: Text | int
    rig: Text
    delay_measured: bool
    centre_ms: Annotated[float, Meta(ge=0, le=50)] = 0.0
    channel: str | None = None
    reference: str | None = None
    band: Span | None = None
    recorder_band: Span = NO_FILTER
    limits: Annotated[list[Limit], Meta(min_length=1)]

    def __post_init__(self) -> None:
        for limit in self.limits:
            if not any(getattr(limit, key) for key in _LIMIT_KEYS):
                keys = " or ".join(f"`{key}`" for key in _LIMIT_KEYS)
                raise UserError(f"the limits of {limit.step!r} need {keys}")
        for one, other in combinations(self.limits, 2):
            overlap = max(one.age_from, other.age_from) < min(one.age_below, other.age_below)
            same_sex = one.sex == other.sex or None in (one.sex, other.sex)
            if overlap and same_sex and one.is_for(other.step, other.peak):
                raise UserError(f"`age_from` and `age_below` overlap in two limits of {one.step!r}")


class Setup(msgspec.Struct, frozen=True):
    """What moves a latency, beside the subject and the channel. The names are those of a norms file."""

    rig: str | None
    # Whether latencies count from the light, and not from the marker.
    delay_measured: bool
    reference: str
    band: Span
    # If they count from the light at the screen's centre: how much later that is than at its corner.
    centre_ms: float = 0.0
    recorder_band: Span = NO_FILTER

    def later_than(self, other: "Setup | Norms") -> float:
        """What its latencies exceed the other's by, if one counts from the corner and one the centre."""
        is_mixed = (
            self.delay_measured and other.delay_measured and bool(self.centre_ms) != bool(other.centre_ms)
        )
        return other.centre_ms - self.centre_ms if is_mixed else 0.0


def setup_of(settings: Settings, found: Found, *, delay_included: bool = False) -> Setup:
    """`delay_included` says that the input's onsets are already those of the light."""
    measured = bool(delay_included or settings.photodiode or found.photodiode or settings.delay_ms)
    band = (0.0, 0.0) if settings.no_filter else settings.band
    reference = settings.reference or found.reference or "none"
    return Setup(settings.rig, measured, reference, band, settings.centre_ms, found.recorder_band)


class Limits(msgspec.Struct, kw_only=True):
    """What a session is held against: a file's `entries` for this subject, and the options' own limits."""

    title: str | None = None
    entries: list[Limit] = []
    # The channel that the file's latency limits are for, and why they apply to none.
    channel: str | None = None
    unfit: str | None = None
    # What is added to those limits, so that they count from the same place on the screen as the session.
    shift_ms: float = 0.0
    # Whether the file's people had this reference and these filters. That is all that a size depends on.
    recorded_alike: bool = True
    latency_ms: Span | None = None
    condition_ms: dict[str, Span] = {}
    difference_ms: float | None = None
    # The peak that the options' latency limits are for.
    peak: str = P100
    logmar_factor: float | None = None

    def obstacle(self, channel: str | None) -> str | None:
        """Why the file's latency limits do not apply on this channel. None stands for one not yet known."""
        if channel == COMBINED and self.entries:
            return "a combined channel has its peak at another time"
        if self.unfit or not (self.channel and channel) or label_key(self.channel) == label_key(channel):
            return self.unfit
        return f"their channel is {self.channel}, and this session's is {channel}"

    def warning(self, channel: str | None) -> str | None:
        obstacle = self.obstacle(channel)
        has_sizes = any(each.amplitude_uv for each in self.entries) and not self._fits_sizes(channel)
        what = "latency and amplitude" if has_sizes else "latency"
        return obstacle and f"The {what} limits of {self.title} are not applied: {obstacle}."

    def latency(self, stimulus: str, peak: str, channel: str | None, condition: str = "") -> Span | None:
        """A condition's own limits, or else the file's, or else --latency-limits. A mixture moves peaks."""
        if channel == COMBINED:
            return None
        of_file = None if self.obstacle(channel) else self._entry(stimulus, peak, condition).latency_ms
        if of_file and self.shift_ms:
            of_file = round(of_file[0] + self.shift_ms, 4), round(of_file[1] + self.shift_ms, 4)
        if peak != self.peak:
            return of_file
        return (
            self.condition_ms.get(condition) or self.condition_ms.get(stimulus) or of_file or self.latency_ms
        )

    def of(self, found: Finding) -> Span | None:
        """Those that apply to a finding. Only a latency's depend on the display's delay."""
        stimulus, peak, condition = found.stimulus or "", found.peak or "", found.condition or ""
        if found.measure == "latency":
            return self.latency(stimulus, peak, found.channel, condition)
        entry = self._entry(stimulus, peak, condition)
        if found.measure == "latency_difference":
            most_ms = entry.difference_ms if self.difference_ms is None else self.difference_ms
            return None if most_ms is None else (-most_ms, most_ms)
        if found.measure == "amplitude" and self._fits_sizes(found.channel):
            return entry.amplitude_uv
        if found.measure == "amplitude_ratio" and entry.amplitude_ratio:
            return round(1 / entry.amplitude_ratio, 4), entry.amplitude_ratio
        if found.measure == "asymmetry" and entry.asymmetry and self.recorded_alike:
            return -entry.asymmetry, entry.asymmetry
        return None

    def unused(self, names: set[str]) -> dict[str, str]:
        """For each option: what of it is for none of these conditions, or not for the main peak."""
        steps, found = {each.step for each in self.entries}, {}
        text = "has limits for {}, and no condition has such a name. Name one with --event NAME=PATTERN."
        if steps and not steps & names:
            found["--norms"] = text.format(listing(sorted(steps)))
        elif steps and not any(each.is_for(name, self.peak) for each in self.entries for name in names):
            peaks = listing(sorted({each.peak for each in self.entries if each.step in names}))
            found["--norms"] = f"has limits for the peak {peaks}, and the main peak is {self.peak!r}."
        if misspelt := self.condition_ms.keys() - names:
            found["--condition-limits"] = text.format(listing(sorted(misspelt)))
        return found

    def with_options(self, settings: Settings) -> "Limits":
        own = {"latency_ms": settings.latency_limits, "difference_ms": settings.difference_limit}
        own["logmar_factor"] = settings.logmar_factor
        return replace(self, **own, condition_ms=condition_limits_ms(settings), peak=settings.main_peak)

    def _fits_sizes(self, channel: str | None) -> bool:
        is_theirs = not (self.channel and channel) or label_key(self.channel) == label_key(channel)
        return self.recorded_alike and is_theirs and channel != COMBINED

    def _entry(self, stimulus: str, peak: str, condition: str) -> Limit:
        found = (each for step in (condition, stimulus) for each in self.entries if each.is_for(step, peak))
        return next(found, _NO_LIMIT)


def limits_for(
    settings: Settings, norms: Norms | None, found: Found = NOTHING, *, delay_included: bool = False
) -> Limits:
    """The limits for this subject on this rig."""
    limits = Limits().with_options(settings)
    if norms is None:
        return limits
    if settings.age is None and any((each.age_from, each.age_below) != (0, 200) for each in norms.limits):
        raise UserError(f"The limits of {norms.name!r} go by age. Give --age YEARS.")
    if settings.sex is None and any(each.sex for each in norms.limits):
        raise UserError(f"The limits of {norms.name!r} go by sex. Give --sex female or --sex male.")
    limits.title, limits.channel = f"{norms.name}, version {norms.version}", norms.channel
    of_age = [each for each in norms.limits if each.age_from <= (settings.age or 0) < each.age_below]
    limits.entries = [each for each in of_age if each.sex in (None, settings.sex)]
    setup = setup_of(settings, found, delay_included=delay_included)
    limits.shift_ms = setup.later_than(norms)
    limits.recorded_alike = _recorded_otherwise(setup, norms) is None
    if not of_age:
        limits.unfit = f"it has none for age {settings.age:g}"
    elif not limits.entries:
        limits.unfit = f"it has none for a {settings.sex} subject of this age"
    else:
        limits.unfit = _timed_otherwise(setup, norms) or _recorded_otherwise(setup, norms)
    return limits


def rig_code(name: str) -> str:
    """What an export calls a rig, whose name is often the computer's. It is too short to give that back."""
    if re.fullmatch("rig-[0-9a-f]{4}", name):
        return name
    return f"rig-{sha256(name.encode('utf-8', 'replace')).hexdigest()[:4]}"


def _is_same_rig(one: str, other: str | None) -> bool:
    return other is not None and (other in (one, rig_code(one)) or one == rig_code(other))


def _timed_otherwise(setup: Setup, norms: Norms) -> str | None:
    if not (setup.delay_measured and norms.delay_measured):
        if not _is_same_rig(norms.rig, setup.rig):
            this = f"this one ({setup.rig})" if setup.rig else "this one, which --rig does not name"
            return (
                f"they are from the rig {norms.rig}, not {this}, "
                "and the display's delay was not measured on both"
            )
        if setup.delay_measured != norms.delay_measured:
            where = "this session" if setup.delay_measured else "them"
            return f"the display's delay is allowed for in {where} alone"
    return None


def _recorded_otherwise(setup: Setup, norms: Norms) -> str | None:
    for key in ("reference", "band"):
        theirs, ours = getattr(norms, key), getattr(setup, key)
        if theirs is not None and label_key(str(theirs)) != label_key(str(ours)):
            return f"their {key} is {theirs}, and this session's is {ours}"
    if norms.recorder_band != setup.recorder_band:
        theirs, ours = band_in_words(norms.recorder_band), band_in_words(setup.recorder_band)
        return f"their recorder had {theirs}, and this session's has {ours}"
    return None
