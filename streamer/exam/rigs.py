"""A rig's geometry and display delay: asked for or measured once, and kept in the user's rigs.toml."""

import math
import sys
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta
from msgspec.structs import replace
from platformdirs import user_config_path

from streamer.errors import UserError, require_range
from streamer.session.documents import read_document
from streamer.session.folder import replace_file
from streamer.views.terminal.console import say

FORMAT = 3
RANGES = {"width_cm": (1, 1000), "distance_cm": (1, 1000), "gamma": (1, 4), "luminance": (0.1, 1e4)}
# Far enough for the finest shipped pattern to have a whole pixel in a small window.
_SIMULATED_CM = {"width_cm": 40.0, "distance_cm": 100.0}
QUESTIONS = {
    "width_cm": "Width of the picture, from edge to edge, in cm",
    "distance_cm": "Distance from the eye to the screen, in cm",
    "delay_ms": "The display's delay in ms, as measured with a light sensor (Enter: not measured)",
}
_DELAYS_MS = (-1000, 1000)


class Rig(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A window has a width of its own, so it is remembered apart from the full screen, and so is a monitor.

    A size of 0 is not yet known. `centre_ms` is the part of the delay from the screen's corner to its centre.
    `contrast` is that of its white and black, as measured.
    """

    name: str
    window: tuple[int, int] | None = None
    monitor: str | None = None
    width_cm: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    distance_cm: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    delay_ms: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0
    centre_ms: Annotated[float, Meta(ge=0, le=50)] = 0.0
    scatter_ms: Annotated[float, Meta(ge=0, le=1000)] | None = None
    gamma: Annotated[float, Meta(ge=1, le=4)] = 2.2
    luminance: Annotated[float, Meta(ge=0.1, le=1e4)] | None = None
    contrast: Annotated[float, Meta(gt=0, le=1)] | None = None
    calibrated: date | None = None
    simulated: bool = False

    def with_options(self, given: dict[str, Any]) -> "Rig":
        """A value that is typed in ends the calibration that it contradicts, unless it is the distance."""
        rig, changed = self, {key for key, value in given.items() if value != getattr(self, key)}
        if "delay_ms" in changed:
            rig = replace(rig, centre_ms=0.0, scatter_ms=None)
        if changed & {"gamma", "luminance"}:
            rig = replace(rig, contrast=None)
        if changed - {"distance_cm"} - ({"width_cm"} if not self.width_cm else set()):
            rig = replace(rig, calibrated=None)
        return replace(rig, **given)

    def with_simulated_sizes(self) -> "Rig":
        return replace(self, **{key: getattr(self, key) or cm for key, cm in _SIMULATED_CM.items()})


class Rigs(msgspec.Struct, forbid_unknown_fields=True):
    format: int
    rigs: list[Rig] = []


def rigs_file() -> Path:
    return user_config_path("vep-streamer", appauthor=False) / "rigs.toml"


def recall(name: str, window: tuple[int, int] | None, monitor: str | None) -> Rig:
    """As remembered, or else new. One that was stored without its monitor takes this for it.

    Without a `monitor`, it is the rig as it was last stored.
    """
    for rig in reversed(_same_name(name, window)):
        if monitor is None or rig.monitor in (monitor, None):
            return replace(rig, monitor=monitor or rig.monitor)
    return Rig(name=name, window=window, monitor=monitor)


def completed(rig: Rig, *, asks_delay: bool) -> Rig:
    """With the operator's answers for what is not known."""
    unknown = [key for key in _SIMULATED_CM if not getattr(rig, key)]
    others = [each.monitor for each in _same_name(rig.name, rig.window) if each.monitor]
    is_changed = bool(others) and rig.monitor not in others
    news = f"The rig {rig.name!r} " + ("lacks its sizes." if rig.calibrated else "is new.")
    if is_changed:
        news = f"The rig {rig.name!r} was measured on the monitor {others[-1]}, and this is {rig.monitor}."
    if unknown and (sys.stdin is None or not sys.stdin.isatty()):
        raise UserError(f"{news} Give --width-cm and --distance-cm once; they are remembered.")
    if unknown:
        say(f"{news} Your answers are remembered.")
        unknown += ["delay_ms"] if asks_delay and not rig.delay_ms else []
    elif is_changed:
        say(f"WARNING: {news} Nothing of that is carried over.")
    answers: dict[str, Any] = {key: _ask(key) for key in unknown}
    return replace(rig, **answers)


def is_known(name: str) -> bool:
    return any(rig.name == name for rig in _read().rigs)


def remember(rig: Rig) -> None:
    """Keep it for the next time. It raises UserError if it cannot."""
    path, rigs = rigs_file(), _read().rigs
    if rig not in rigs:
        same = {(rig.name, rig.window, monitor) for monitor in (rig.monitor, None)}
        others = [each for each in rigs if (each.name, each.window, each.monitor) not in same]
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(path, msgspec.toml.encode(Rigs(FORMAT, [*others, rig])))
        except OSError as error:
            raise UserError(f"The rig could not be remembered in {path}: {error.strerror}.") from None


def _same_name(name: str, window: tuple[int, int] | None) -> list[Rig]:
    return [rig for rig in _read().rigs if (rig.name, rig.window) == (name, window)]


def _read() -> Rigs:
    path = rigs_file()
    return read_document(path, "file of rigs", Rigs, FORMAT) if path.is_file() else Rigs(FORMAT)


def _ask(key: str) -> float:
    while True:
        print(f"{QUESTIONS[key]}: ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise UserError("The question was not answered. Give --width-cm and --distance-cm instead.")
        text = line.strip().lower().removesuffix(key[-2:]).replace(",", ".")
        try:
            value = float(text or (0 if key == "delay_ms" else math.nan))
            require_range(key, value, *RANGES.get(key, _DELAYS_MS))
        except ValueError:
            say("That takes a number from {} to {}.".format(*RANGES.get(key, _DELAYS_MS)))
        else:
            return value
