"""Protocols: what to show to which eye, and when to stop. docs/exam.md describes the files."""

import math
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from streamer.client.checkerboard import MAX_REVERSALS_HZ, check_px, layout
from streamer.errors import UserError, unknown
from streamer.session.documents import read_document
from streamer.session.visit import Display, Pattern, Step
from streamer.settings import P100, build_settings, searches, setting_names, typed_values

FORMAT = 2
DEFAULT = "pattern-reversal"
# From about 15 Hz on, a flicker provokes seizures most.
_MAX_STEADY_HZ = 10.0
# The examination sets these itself, from its own stimulus.
OWN_SETTINGS = ("event", "trigger", "events_file", "frequency", "duration", "spatial_frequency")

_Name = Annotated[str, Meta(min_length=1, max_length=60)]


class Protocol(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """A protocol file. With `block_s` it is steady state."""

    format: int
    name: _Name
    eyes: Annotated[list[_Name], Meta(min_length=1, max_length=4)]
    check_deg: Annotated[list[Annotated[float, Meta(gt=0, le=45)]], Meta(min_length=1, max_length=16)]
    runs: Annotated[int, Meta(ge=1, le=4)] = 2
    trials: Annotated[int, Meta(ge=2, le=10_000)] | None = None
    step_trials: Annotated[int, Meta(ge=4, le=10_000)] | None = None
    block_s: Annotated[float, Meta(ge=1, le=120)] | None = None
    stimulus: str = "reversal"
    rate_hz: Annotated[float, Meta(ge=0.2)] = 2.0
    on_ms: Annotated[float, Meta(gt=0)] | None = None
    contrast: Annotated[float, Meta(gt=0, le=1)] = 1.0
    field_deg: Annotated[float, Meta(gt=0, le=120)] = 16.0
    peak: str = P100
    settings: dict[str, Any] = {}

    def __post_init__(self) -> None:
        self.settings = typed_values(self.settings)
        self.stimulus, self.eyes = self.stimulus.strip().lower(), [eye.strip() for eye in self.eyes]
        most_hz = _MAX_STEADY_HZ if self.block_s else MAX_REVERSALS_HZ
        # Whether the goal is possible depends on the options too.
        peaks = [peak.name for peak in searches(build_settings(self.settings | {"goal": "precision"}))]
        self.peak = next(
            (name for name in peaks if name.casefold() == self.peak.strip().casefold()), self.peak
        )
        foreign = sorted(
            {*OWN_SETTINGS, "main_peak", *setting_names("Subject", "Service")} & self.settings.keys()
        )
        mistakes = {
            f"`rate_hz` is at most {most_hz:g}, for the subject's safety": self.rate_hz > most_hz,
            f"`stimulus` is reversal or onset, not {self.stimulus!r}": self.stimulus
            not in ("reversal", "onset"),
            "`eyes` needs a different name for each": len(set(self.eyes) - {""}) < len(self.eyes),
            "`check_deg` has a size twice": len({f"{size:g}" for size in self.check_deg})
            < len(self.check_deg),
            '`on_ms` goes with stimulus = "onset", which needs it': (self.on_ms is None)
            == (self.stimulus == "onset"),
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

    def step_names(self) -> list[str]:
        """Its patterns' markers, which are also the steps of a norms file."""
        return [f"{self.stimulus}-{size:g}deg" for size in self.check_deg]

    def steps(self) -> list[Step]:
        return [Step(eye=eye, pattern=name, label=eye) for eye in self.eyes for name in self.step_names()]

    def patterns(self, display: Display) -> dict[str, Pattern]:
        """The nearest that a display can show. UserError if it cannot show one."""
        period = max(2, round(display.refresh_hz / self.rate_hz))
        rate_hz = display.refresh_hz / period
        on = self.on_ms and min(max(1, round(self.on_ms / 1000 * display.refresh_hz)), period - 1)
        found = {}
        for name, wanted_deg in zip(self.step_names(), self.check_deg, strict=True):
            try:
                board = layout(
                    display.size_px, display.width_cm, display.distance_cm, wanted_deg, self.field_deg
                )
            except UserError as error:
                raise UserError(f"{error} Change the distance, or the protocol's `check_deg`.") from None
            half_check = math.tan(math.radians(board.check_deg / 2))
            width, height = (math.degrees(2 * math.atan(n * half_check)) for n in (board.columns, board.rows))
            found[name] = Pattern(
                name=name,
                kind="onset" if on else "reversal",
                wanted_deg=wanted_deg,
                field_deg=(width, height),
                contrast=self.contrast,
                rate_hz=rate_hz,
                period_frames=period,
                on_frames=int(on) if on else None,
                block_cycles=math.ceil(self.block_s * rate_hz) if self.block_s else None,
                **board._asdict(),
            )
        return found


def sizes_warning(patterns: Iterable[Pattern], display: Display) -> str | None:
    """Checks are whole pixels, so from too near two sizes come out the same."""
    wanted_deg = sorted(pattern.wanted_deg for pattern in patterns)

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
