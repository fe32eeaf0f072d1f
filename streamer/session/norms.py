"""A lab's reference limits (--norms), and which of them apply to a session. docs/exam.md has the format."""

from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from streamer.amplifiers.labels import label_key
from streamer.errors import UserError
from streamer.session.documents import read_document
from streamer.settings import P100 as P100
from streamer.settings import Settings, Span

FORMAT = 1
# What it takes to establish limits by percentiles.
ENOUGH_PEOPLE = 120

Text = Annotated[str, Meta(min_length=1)]
Years = Annotated[float, Meta(ge=0, le=200)]


class Limit(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """For one step and age group. `difference_ms` is the limit between the eyes."""

    step: Text
    peak: Text = P100
    age_from: Years = 0.0
    age_below: Years = 200.0
    latency_ms: Span | None = None
    difference_ms: Annotated[float, Meta(gt=0, le=1000)] | None = None
    people: Annotated[int, Meta(ge=1)] | None = None

    def __post_init__(self) -> None:
        if self.age_from >= self.age_below:
            raise UserError("`age_from` must be less than `age_below`")
        if self.latency_ms and not 10 <= self.latency_ms[0] < self.latency_ms[1] <= 1000:
            raise UserError("`latency_ms` is a lower and a higher limit, from 10 to 1000 ms")


class Norms(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A norms file. `channel`, `reference` and `band` say how its people were recorded, if it is known."""

    format: int
    name: Text
    version: Text | int
    rig: Text
    delay_measured: bool
    channel: str | None = None
    reference: str | None = None
    band: Span | None = None
    limits: Annotated[list[Limit], Meta(min_length=1)]

    def __post_init__(self) -> None:
        for limit in self.limits:
            if limit.latency_ms is None and limit.difference_ms is None:
                raise UserError(f"the limits of {limit.step!r} need `latency_ms` or `difference_ms`")
        for one, other in combinations(self.limits, 2):
            overlap = max(one.age_from, other.age_from) < min(one.age_below, other.age_below)
            if overlap and (one.step, one.peak) == (other.step, other.peak):
                raise UserError(f"`age_from` and `age_below` overlap in two limits of {one.step!r}")


class Limits(msgspec.Struct):
    """What a session is held against. `obstacle` says why the file's latency limits are not among that."""

    title: str | None = None
    obstacle: str | None = None
    # Whether they were chosen after the session, so that the service's standings are not against them.
    afterwards: bool = False
    entries: list[Limit] = []
    # The session's main peak, which `latency_ms` is for.
    peak: str = P100
    latency_ms: Span | None = None
    difference_ms: float | None = None

    @property
    def warning(self) -> str | None:
        return self.obstacle and f"The latency limits of {self.title} are not applied: {self.obstacle}."

    def of(self, step: str, peak: str = P100) -> tuple[Span | None, float | None]:
        """The limits of a latency and of a difference. --latency-limits is for steps that the file lacks."""
        own = next(
            (each for each in self.entries if (each.step, each.peak) == (step, peak)), Limit(step=step)
        )
        return own.latency_ms or (self.latency_ms if peak == self.peak else None), (
            own.difference_ms if self.difference_ms is None else self.difference_ms
        )

    def as_settings(self) -> dict[str, Any]:
        """Those that the engine can apply itself."""
        own = [each for each in self.entries if each.peak == self.peak]
        spans = [f"{each.step}={each.latency_ms[0]}:{each.latency_ms[1]}" for each in own if each.latency_ms]
        found: dict[str, Any] = {"condition_limits": tuple(spans)} if spans else {}
        if len(differences := {each.difference_ms for each in own} - {None}) == 1:
            found["difference_limit"] = differences.pop()
        return found


def read_norms(path: str | Path) -> Norms:
    return read_document(Path(path).expanduser(), "norms file", Norms, FORMAT)


def delay_measured(settings: Settings) -> bool:
    """Whether latencies count from the light, and not from the marker."""
    return settings.photodiode is not None or settings.delay_ms != 0


def recording(settings: Settings) -> dict[str, Any]:
    """What else moves a latency, under the keys of a norms file."""
    named = [name for name in settings.channel if not name.endswith("?")]
    return {
        "channel": "combined" if settings.combine else settings.decide_channel or next(iter(named), "Oz"),
        "reference": settings.reference or "none",
        "band": (0.0, 0.0) if settings.no_filter else settings.band,
    }


def limits_for(settings: Settings, norms: Norms | None) -> Limits:
    """The limits for this subject on this rig. Those between the eyes need no calibration."""
    limits = Limits(
        peak=settings.main_peak,
        latency_ms=None if settings.combine else settings.latency_limits,
        difference_ms=settings.difference_limit,
    )
    if norms is None:
        return limits
    limits.title = f"{norms.name}, version {norms.version}"
    if settings.age is None and any((each.age_from, each.age_below) != (0, 200) for each in norms.limits):
        raise UserError(f"The limits of {norms.name!r} go by age. Give --age YEARS.")
    limits.entries = [each for each in norms.limits if each.age_from <= (settings.age or 0) < each.age_below]
    limits.obstacle = (
        _obstacle(settings, norms) if limits.entries else f"it has none for age {settings.age:g}"
    )
    if limits.obstacle:
        limits.entries = [msgspec.structs.replace(each, latency_ms=None) for each in limits.entries]
    return limits


def _obstacle(settings: Settings, norms: Norms) -> str | None:
    measured = delay_measured(settings)
    if not (measured and norms.delay_measured):
        if norms.rig != settings.rig:
            this = f"this one ({settings.rig})" if settings.rig else "this one, which --rig does not name"
            return (
                f"they are from the rig {norms.rig}, not {this}, "
                "and the display's delay was not measured on both"
            )
        if measured != norms.delay_measured:
            return f"the display's delay is allowed for in {'this session' if measured else 'them'} alone"
    if settings.combine:
        return "a combined channel has its peak at another time"
    for key, ours in recording(settings).items():
        if (theirs := getattr(norms, key)) is not None and label_key(str(theirs)) != label_key(str(ours)):
            return f"their {key} is {theirs}, and this session's is {ours}"
    return None
