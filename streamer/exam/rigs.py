"""A rig's geometry and display delay: asked for once, and kept in the user's rigs.toml."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta
from platformdirs import user_config_path

from streamer.errors import UserError, require_range
from streamer.session.documents import read_document
from streamer.session.folder import replace_file
from streamer.views.terminal.console import say

FORMAT = 1
RANGES = {"width_cm": (1, 1000), "distance_cm": (1, 1000), "gamma": (1, 4), "luminance": (0.1, 1e4)}
_QUESTIONS = {
    "width_cm": "Width of the picture, from edge to edge, in cm",
    "distance_cm": "Distance from the eye to the screen, in cm",
    "delay_ms": "The display's delay in ms, as measured with a light sensor (Enter: not measured)",
}
_DELAYS_MS = (-1000, 1000)


class Rig(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A window has a width of its own, so it is remembered apart from the full screen."""

    name: str
    window: tuple[int, int] | None = None
    width_cm: Annotated[float, Meta(ge=1, le=1000)]
    distance_cm: Annotated[float, Meta(ge=1, le=1000)]
    delay_ms: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0
    gamma: Annotated[float, Meta(ge=1, le=4)] = 2.2
    luminance: Annotated[float, Meta(ge=0.1, le=1e4)] | None = None


class Rigs(msgspec.Struct, forbid_unknown_fields=True):
    format: int
    rigs: list[Rig] = []


def rigs_file() -> Path:
    return user_config_path("vep-streamer", appauthor=False) / "rigs.toml"


def recall(name: str, window: tuple[int, int] | None, given: dict[str, Any], assumed: dict[str, Any]) -> Rig:
    """The rig as `given`, else as remembered, else as `assumed`, else as the operator answers."""
    known = next((rig for rig in _read().rigs if (rig.name, rig.window) == (name, window)), None)
    values = (msgspec.structs.asdict(known) if known else {"name": name, "window": window} | assumed) | given
    if not {"width_cm", "distance_cm"} <= values.keys():
        if sys.stdin is None or not sys.stdin.isatty():
            raise UserError(
                f"The rig {name!r} is new. Give --width-cm and --distance-cm once; they are remembered."
            )
        say(f"The rig {name!r} is new. Your answers are remembered.")
        values |= {key: _ask(key) for key in _QUESTIONS if key not in values}
    return Rig(**values)


def is_known(name: str) -> bool:
    return any(rig.name == name for rig in _read().rigs)


def remember(rig: Rig) -> None:
    """Keep it for the next time. That this fails is no reason to send a subject home."""
    path, rigs = rigs_file(), _read().rigs
    if rig not in rigs:
        others = [each for each in rigs if (each.name, each.window) != (rig.name, rig.window)]
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(path, msgspec.toml.encode(Rigs(FORMAT, [*others, rig])))
        except OSError as error:
            say(f"WARNING: The rig could not be remembered in {path}: {error.strerror}.")


def _read() -> Rigs:
    path = rigs_file()
    return read_document(path, "file of rigs", Rigs, FORMAT) if path.is_file() else Rigs(FORMAT)


def _ask(key: str) -> float:
    while True:
        print(f"{_QUESTIONS[key]}: ", end="", file=sys.stderr, flush=True)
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
