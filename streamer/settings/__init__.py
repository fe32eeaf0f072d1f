"""Takes settings as options, files and calls give them, in layers, and gives checked `Settings`."""

from collections.abc import Mapping
from typing import Any

import msgspec

from streamer.errors import UserError, option, unknown
from streamer.loose_values import matched, typed
from streamer.settings.entries import (
    NamedPeak,
    condition_limits_ms,
    frequencies_hz,
    main_peak,
    marker_levels,
    named_means,
    named_peaks,
    searches,
    spatial_frequencies_cpd,
)
from streamer.settings.fields import (
    AVERAGE,
    BY_LEVEL,
    CONDITION_KEY,
    P100,
    Fields,
    Sex,
    Span,
    changeable_names,
    setting_names,
)
from streamer.settings.methods import ENTRY_POINTS, METHODS, OWN, Function, Method, OwnMethod, method_from
from streamer.settings.rules import check

__all__ = [
    "AVERAGE",
    "BY_LEVEL",
    "CONDITION_KEY",
    "ENTRY_POINTS",
    "METHODS",
    "OWN",
    "P100",
    "Function",
    "Method",
    "NamedPeak",
    "OwnMethod",
    "Settings",
    "Sex",
    "Span",
    "build_settings",
    "changeable_names",
    "condition_limits_ms",
    "frequencies_hz",
    "given_in",
    "main_peak",
    "marker_levels",
    "named_means",
    "named_peaks",
    "option",
    "overlay",
    "searches",
    "setting_names",
    "spatial_frequencies_cpd",
    "typed_values",
]

# "none" turns these off again, where a file, a profile, a saved session or the source has set them.
_MAY_BE_NONE = ("reference", "counter", "trigger", "photodiode", "photodiode_stream", "decide_channel")
_OFF = "turned_off"


class _UnknownKeyword(UserError, TypeError):
    """A user's mistake, and also what Python raises for one."""


class _NamesItsKeywords(msgspec.StructMeta):
    def __call__(cls, *args: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in cls.__struct_fields__:
                raise _UnknownKeyword(*unknown("setting", name, cls.__struct_fields__).args)
        if "method" in keywords:
            keywords["method"] = method_from(keywords["method"], from_user=True)
        return super().__call__(*args, **keywords)


class Settings(Fields, frozen=True, kw_only=True, dict=True, metaclass=_NamesItsKeywords):
    """How a session is analysed and served. Each field is also an option and a config key."""

    def __post_init__(self) -> None:
        # The field becomes None, which alone would not tell that it was given.
        vars(self)[_OFF] = [
            name for name in _MAY_BE_NONE if getattr(self, name) and _is_off(name, getattr(self, name))
        ]
        # The constructor does not check types, and a caller may well write channel="Oz" or mains=50.
        for name, value in typed_values(msgspec.structs.asdict(self)).items():
            msgspec.structs.force_setattr(self, name, value)
        check(self)
        msgspec.structs.force_setattr(self, "main_peak", main_peak(self).name)


def given_in(settings: Settings | None) -> dict[str, Any]:
    """The fields that differ from their defaults or say 'none', so that other settings may go beneath."""
    if not isinstance(settings, Settings | None):
        raise UserError(f"settings must be a streamer.Settings, not {type(settings).__name__}.")
    defaults = Settings()
    values = msgspec.structs.asdict(settings or defaults)
    off = dict.fromkeys(getattr(settings, _OFF, ()))
    return off | {name: value for name, value in values.items() if value != getattr(defaults, name)}


def overlay(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Two layers of settings as one. The upper also wins where it contradicts another setting below."""
    merged = {**under, **over}
    for name, contrary in (("out", "no_record"), ("no_record", "out")):
        if over.get(name) and contrary not in over:
            merged.pop(contrary, None)
    if "centre_ms" not in over and over.get("delay_ms", under.get("delay_ms")) != under.get("delay_ms"):
        merged.pop("centre_ms", None)
    return merged


def build_settings(values: Mapping[str, Any]) -> Settings:
    """Settings from loosely typed values, as options, config files and profiles give them."""
    return Settings(**typed_values(values))


def typed_values(values: Mapping[str, Any], *, from_user: bool = False) -> dict[str, Any]:
    """Check names and types one by one. Keys may be in any letter case, with hyphens or underscores.

    Only values `from_user` may name an entry point. Sessions, protocols and profiles come from other people.
    """
    checked: dict[str, Any] = {}
    for field, value in matched("setting", values, Settings):
        if field.name == "method":
            checked[field.name] = method_from(value, from_user=from_user)
        else:
            checked[field.name] = None if _is_off(field.name, value) else typed(field, value)
    return checked


def _is_off(name: str, value: Any) -> bool:
    return name in _MAY_BE_NONE and str(value).strip().casefold() in ("", "none")
