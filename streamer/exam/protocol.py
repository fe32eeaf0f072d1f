"""Protocols: what to show to which eye, and when to stop. docs/exam.md describes the files."""

import math
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, cast

import msgspec
from msgspec import Meta

from streamer.capacity import FEWEST_PATTERNS
from streamer.client.checkerboard import (
    FAST_HZ,
    JITTER_S,
    LONGEST_FAST_S,
    MAX_REVERSALS_HZ,
    check_px,
    fast_field_deg,
)
from streamer.errors import UserError, unknown
from streamer.exam.stimuli import STIMULI
from streamer.exam.stimuli.board import fit_board
from streamer.exam.stimuli.contrasts import with_contrasts
from streamer.exam.stimuli.flash import MAX_FLASHES_HZ, fit_flash
from streamer.exam.stimuli.half_field import halve
from streamer.session.documents import read_document
from streamer.session.visit import DEFAULT_TRAITS, Display, Kind, Pattern, Side, Step, Trait
from streamer.settings import P100, build_settings, searches, setting_names, typed_values

FORMAT = 3
DEFAULT = "pattern-reversal"
# From about 15 Hz on, a flicker provokes seizures most.
_MAX_STEADY_HZ = 10.0
# The examination sets these itself, from its own stimulus.
OWN_SETTINGS: tuple[str, ...] = (
    "event",
    "trigger",
    "events_file",
    "frequency",
    "duration",
    "spatial_frequency",
)
OWN_SETTINGS += ("condition_key", "level_key", "level", "levels")
_SWEEP = "sweep"

_Name = Annotated[str, Meta(min_length=1, max_length=60)]


class Protocol(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """A protocol file. With `block_s` it is steady state, and with `sweeps` as well a sweep."""

    format: int
    name: _Name
    eyes: Annotated[list[_Name], Meta(min_length=1, max_length=4)]
    check_deg: Annotated[list[Annotated[float, Meta(gt=0, le=45)]], Meta(max_length=16)] = []
    half_fields: list[Side] = []
    runs: Annotated[int, Meta(ge=1, le=4)] = 2
    trials: Annotated[int, Meta(ge=2, le=10_000)] | None = None
    step_trials: Annotated[int, Meta(ge=4, le=10_000)] | None = None
    block_s: Annotated[float, Meta(ge=0.5, le=120)] | None = None
    sweeps: Annotated[int, Meta(ge=3, le=100)] | None = None
    stimulus: str = "reversal"
    rate_hz: Annotated[float, Meta(ge=0.2)] = 2.0
    on_ms: Annotated[float, Meta(gt=0)] | None = None
    contrast: Annotated[float, Meta(gt=0, le=1)] = 1.0
    lowest_contrast: Annotated[float, Meta(ge=0.001, le=1)] | None = None
    field_deg: Annotated[float, Meta(gt=0, le=120)] = 16.0
    peak: str = P100
    simulated_traits: tuple[Trait, ...] = DEFAULT_TRAITS
    settings: dict[str, Any] = {}

    def __post_init__(self) -> None:
        self.settings = typed_values(self.settings)
        self.stimulus, self.eyes = self.stimulus.strip().lower(), [eye.strip() for eye in self.eyes]
        most_hz = _MAX_STEADY_HZ if self.block_s else MAX_REVERSALS_HZ
        if is_flash := self.stimulus == "flash":
            most_hz = MAX_FLASHES_HZ
        # Whether the goal is possible depends on the options too.
        peaks = [peak.name for peak in searches(build_settings(self.settings | {"goal": "precision"}))]
        self.peak = next(
            (name for name in peaks if name.casefold() == self.peak.strip().casefold()), self.peak
        )
        foreign = sorted(
            {*OWN_SETTINGS, "main_peak", *setting_names("Subject", "Service")} & self.settings.keys()
        )
        mistakes = {
            f"`stimulus` is reversal, onset or flash, not {self.stimulus!r}": self.stimulus not in STIMULI,
            f"`rate_hz` is at most {most_hz:g}, for the subject's safety": self.rate_hz > most_hz,
            f"above {FAST_HZ:g} a second, a block or a whole sweep lasts at most {LONGEST_FAST_S:g} s, for "
            "the subject's safety": self.is_fast
            and (self.block_s or 0) * (len(self.check_deg) if self.sweeps else 1) > LONGEST_FAST_S,
            f"`sweeps` needs `block_s`, `runs` = 1 and {FEWEST_PATTERNS} sizes or more": bool(self.sweeps)
            and not (self.block_s and self.runs == 1 and len(self.check_deg) >= FEWEST_PATTERNS),
            '`lowest_contrast` needs stimulus = "onset", `runs` = 1 and no `block_s`': bool(
                self.lowest_contrast
            )
            and not (self.stimulus == "onset" and self.runs == 1 and not self.block_s),
            "`lowest_contrast` must be below `contrast`": (self.lowest_contrast or 0) >= self.contrast,
            "it needs `check_deg`, with at least one size": not (is_flash or self.check_deg),
            "a flash has no `check_deg`, `half_fields`, `contrast` or `block_s`": is_flash
            and bool(self.check_deg or self.half_fields or self.contrast != 1 or self.block_s),
            "`half_fields` has a side twice": len(set(self.half_fields)) < len(self.half_fields),
            "`half_fields` are not for a steady state": bool(self.half_fields and self.block_s),
            "`eyes` needs a different name for each": len(set(self.eyes) - {""}) < len(self.eyes),
            "`check_deg` has a size twice": len({f"{size:g}" for size in self.check_deg})
            < len(self.check_deg),
            '`on_ms` goes with stimulus = "onset", which needs it': not is_flash
            and (self.on_ms is None) == (self.stimulus == "onset"),
            f"`on_ms` must be less than the {1000 / self.rate_hz:.0f} ms between onsets": (self.on_ms or 0)
            >= 1000 / self.rate_hz,
            "`trials` and `block_s` contradict each other": bool(self.trials and self.block_s),
            "`step_trials` is for two or more runs, and not for a steady state": bool(
                self.step_trials and (self.runs < 2 or self.block_s)
            ),
            f"`peak` must be one of {', '.join(peaks)}; `settings.peak` adds others": self.peak not in peaks,
            f"`settings` cannot hold {', '.join(foreign)}": bool(foreign),
        }
        if mistake := next((text for text, is_made in mistakes.items() if is_made), None):
            raise UserError(mistake)
        if self.is_fast:
            fast_field_deg(self.field_deg, max(self.check_deg))

    @property
    def is_fast(self) -> bool:
        return self.rate_hz > FAST_HZ

    def wanted(self) -> list[Pattern]:
        """Its patterns, before a display gives them pixels and frames."""
        kind = cast(Kind, self.stimulus)
        if kind == "flash":
            return [Pattern(name=kind, kind=kind)]
        sides: list[Side | None] = [*self.half_fields] or [None]
        return [
            Pattern(
                name=f"{kind}-{size:g}deg" + (f"-{side}-field" if side else ""),
                kind=kind,
                wanted_deg=size,
                contrast=self.contrast,
                half_field=side,
            )
            for size in self.check_deg
            for side in sides
        ]

    def step_names(self) -> list[str]:
        """Its patterns' names, which are also the steps of a norms file."""
        return [_SWEEP] if self.sweeps else [pattern.name for pattern in self.wanted()]

    def steps(self) -> list[Step]:
        return [Step(eye=eye, pattern=name, label=eye) for eye in self.eyes for name in self.step_names()]

    def patterns(self, display: Display) -> dict[str, Pattern]:
        """The nearest that a display can show. UserError if it cannot show one."""
        period = max(2, round(display.refresh_hz / self.rate_hz))
        if not self.is_fast:
            # Rounding never makes it fast.
            period = max(period, math.ceil(display.refresh_hz / FAST_HZ))
        rate_hz = display.refresh_hz / period
        on = self.on_ms and min(max(1, round(self.on_ms / 1000 * display.refresh_hz)), period - 1)
        found = {}
        for pattern in self.wanted():
            pattern.rate_hz, pattern.period_frames = rate_hz, period
            pattern.on_frames = int(on) if on else None
            pattern.block_cycles = self._block_cycles(rate_hz)
            fit = fit_flash if pattern.kind == "flash" else fit_board
            whole = fit(pattern, display, self.field_deg)
            board = halve(whole) if pattern.half_field else whole
            lowest = self.lowest_contrast
            found[pattern.name] = with_contrasts(board, lowest, display.gamma) if lowest else board
        return {_SWEEP: _sweep(list(found.values()), display)} if self.sweeps else found

    def _block_cycles(self, rate_hz: float) -> int | None:
        """Rounded up, unless that would make a fast block or sweep too long."""
        if self.block_s is None:
            return None
        longest_s = LONGEST_FAST_S / (len(self.check_deg) if self.sweeps else 1)
        cycles = math.ceil(self.block_s * rate_hz)
        return min(cycles, int(longest_s * rate_hz)) if self.is_fast else cycles

    def jitter_frames(self, display: Display) -> int:
        """A steady state is analysed by its rhythm, so it has none."""
        return 0 if self.block_s else round(JITTER_S * display.refresh_hz)


def _sweep(steps: list[Pattern], display: Display) -> Pattern:
    if len({each.check_px for each in steps}) < FEWEST_PATTERNS:
        raise UserError(f"A limit needs {FEWEST_PATTERNS} sizes. {sizes_warning(steps, display)}")
    return msgspec.structs.replace(steps[0], name=_SWEEP, variants=steps)


def sizes_warning(patterns: Iterable[Pattern], display: Display) -> str | None:
    """Checks are whole pixels, so from too near two sizes come out the same."""
    wanted_deg = sorted({board.wanted_deg for pattern in patterns for board in pattern.boards})

    def alike(distance_cm: float) -> list[str]:
        sizes_px = [check_px(display.size_px[0], display.width_cm, distance_cm, size) for size in wanted_deg]
        return [
            f"{a:g}° and {b:g}°"
            for (a, a_px), (b, b_px) in pairwise(zip(wanted_deg, sizes_px, strict=True))
            if a_px == b_px
        ]

    if not (same := alike(display.distance_cm)):
        return None
    # Rounding may join two sizes again a little further off, so the distance must hold with some to spare.
    steps_cm = range(5 * math.ceil(display.distance_cm / 5), 1001, 5)
    needed_cm = next((cm for cm in steps_cm if not any(alike(cm + more) for more in range(6))), None)
    remedy = f"They need a distance of {needed_cm} cm." if needed_cm else "Change the protocol's `check_deg`."
    sizes = ", and of ".join(same)
    return f"From {display.distance_cm:g} cm, the checks of {sizes} are the same in pixels. {remedy}"


def cycles_per_degree(pattern: Pattern) -> float:
    """A checkerboard's fundamental runs along its diagonals."""
    return 1 / (math.sqrt(2) * pattern.check_deg)


def shipped_protocols() -> dict[str, Path]:
    """Those of the installed package or, in a checkout, of devices/."""
    package = Path(__file__).resolve().parents[1]
    devices = package / "_devices" if (package / "_devices").is_dir() else package.parent / "devices"
    return {path.stem: path for path in sorted((devices / "protocols").glob("*.toml"))}


def load_protocol(name_or_file: str) -> Protocol:
    shipped, path = shipped_protocols(), Path(name_or_file).expanduser()
    if name_or_file not in shipped and not (path.suffix or path.is_file() or len(path.parts) > 1):
        raise unknown("protocol", name_or_file, shipped)
    return read_document(shipped.get(name_or_file, path), "protocol", Protocol, FORMAT)
