"""Amplifier profiles: what a connector's metadata leaves out or gets wrong."""

import os
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from streamer.amplifiers import flags
from streamer.amplifiers.labels import find_channel, is_group, is_trigger, label_key, microvolts_per_unit
from streamer.errors import UserError, unknown
from streamer.inputs import Channel, Stream
from streamer.loose_values import matched
from streamer.settings import build_settings, typed_values
from streamer.text import read_toml

FOLDER_VARIABLE = "VEP_STREAMER_DEVICES"
# A profile is chosen after the sockets and the streams are, and must not open a port or a file.
_NOT_FOR_PROFILES = frozenset(
    {"eeg", "markers", "device", "events_file", "publish", "control", "keys", "insecure_control"}
    | {"out", "no_record", "local"}
)
_KINDS = ("eeg", "trigger", "counter", "misc", "eog", "ecg", "emg")
# What programs call a channel of which they know nothing.
_PLACEHOLDER = re.compile(r"(?:unknown|channel|chan|ch|eeg)?\d*")


class Match(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A stream is recognised when every condition that is given holds."""

    name: tuple[str, ...] = ()
    source_id: tuple[str, ...] = ()
    channel_count: tuple[int, ...] = ()
    labels: tuple[str, ...] = ()

    def holds(self, stream: Stream) -> bool:
        present = {label_key(channel.label) for channel in stream.channels}
        return (
            (not self.name or fits_any(stream.name, self.name))
            and (not self.source_id or fits_any(stream.source_id, self.source_id))
            and (not self.channel_count or len(stream.channels) in self.channel_count)
            and all(label_key(label) in present for label in self.labels)
        )


class MarkerForm(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """How to read the amplifier's own marker stream, which `name` tells from a stimulus program's."""

    name: tuple[str, ...] = ()
    channel: int = 1
    one_hot: bool = False
    strip: str = ""
    ignore: tuple[str, ...] = ()
    early_samples: int = 0
    idle: tuple[str, ...] = ()
    stamped_by: Literal["unknown", "sample", "chunk"] = "unknown"
    exact_channel: str = ""


class Profile(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One file of devices/. docs/devices.md describes the fields."""

    name: str
    description: str = ""
    tried_on_hardware: bool = False
    source: str = ""
    match: tuple[Match, ...] = ()
    labels: tuple[str, ...] = ()
    rename: dict[str, str] = {}
    unit: str = ""
    unreferenced: bool = False
    kinds: dict[str, tuple[str, ...]] = {}
    markers: MarkerForm = MarkerForm()
    settings: dict[str, Any] = {}


def fits_any(text: str, patterns: Iterable[str]) -> bool:
    """Whether the text fits one of the glob patterns, in any letter case."""
    return any(fnmatchcase(text.strip().casefold(), pattern.casefold()) for pattern in patterns)


def names_a_file(device: str) -> bool:
    """Whether a value of --device is a path, not the name of a profile."""
    return device.lower().endswith(".toml") or "/" in device or "\\" in device


def load_profile(device: str) -> Profile | None:
    """The profile that a value of --device names; None for 'none'."""
    if device.strip().casefold() == "none":
        return None
    profiles = {profile.name: profile for profile in (*shipped_profiles(), *_user_profiles())}
    for name, profile in profiles.items():
        if _name_key(name) == _name_key(device):
            return profile
    if names_a_file(device) or os.path.isfile(device):  # noqa: PTH113 (never raises)
        return read_profile(Path(device))
    raise unknown("device", device, [*profiles, "none"])


def find_profile(device: str | None, stream: Stream) -> Profile | None:
    """The profile that `device` names or, without one, the first that recognises the stream."""
    if device is None:
        profiles = (*_user_profiles(), *shipped_profiles())
        profile = next((each for each in profiles if _recognises(each, stream)), None)
    else:
        profile = load_profile(device)
        if profile and not _recognises(profile, stream):
            # The streams have been renamed, so the marker stream cannot be told by its name either.
            profile = replace(profile, markers=replace(profile.markers, name=()))
    return _without_absent_channels(profile, stream) if profile else None


def apply_profile(profile: Profile | None, stream: Stream) -> Stream:
    """The stream with a label for every channel, and with what else the profile knows of it."""
    known = profile or Profile("")
    channels = tuple(_described(known, index, channel) for index, channel in enumerate(stream.channels))
    return replace(stream, channels=channels, unreferenced=stream.unreferenced or known.unreferenced)


def _described(profile: Profile, index: int, channel: Channel) -> Channel:
    label = channel.label.strip()
    if index < len(profile.labels) and _PLACEHOLDER.fullmatch(label_key(label)):
        label = profile.labels[index]
    label = label or str(index + 1)
    label = next((new for old, new in profile.rename.items() if label_key(old) == label_key(label)), label)
    channel = replace(channel, label=label)
    kind = next((kind for kind, patterns in profile.kinds.items() if fits_any(label, patterns)), None)
    if channel.kind == flags.KIND:
        kind = channel.kind
    elif kind is None:
        kind = "trigger" if is_trigger(channel) else channel.kind
    unit = channel.unit if microvolts_per_unit(channel.unit) else profile.unit or channel.unit
    return replace(channel, kind=kind, unit=unit)


def _recognises(profile: Profile, stream: Stream) -> bool:
    return any(match.holds(stream) for match in profile.match)


def _without_absent_channels(profile: Profile, stream: Stream) -> Profile:
    """Connectors make channels optional. A default that names an absent one is no mistake of the user's."""
    labels = [channel.label for channel in apply_profile(profile, stream).channels]
    settings = dict(profile.settings)
    for name, wanted in (("channel", settings.get("channel", ())), ("counter", [settings.get("counter")])):
        try:
            for part in (
                part for entry in wanted if entry and not is_group(entry) for part in entry.split("+")
            ):
                find_channel(labels, part)
        except UserError:
            del settings[name]
    return replace(profile, settings=settings)


def _name_key(name: str) -> str:
    return re.sub(r"[\s._-]+", "", name.casefold())


@cache
def shipped_profiles() -> tuple[Profile, ...]:
    """The profiles of the installed package or, in a checkout, of devices/."""
    package = Path(__file__).resolve().parent.parent
    folder = package / "_devices"
    return _profiles_in(folder if folder.is_dir() else package.parent / "devices")


def _user_profiles() -> tuple[Profile, ...]:
    folder = os.environ.get(FOLDER_VARIABLE)
    if not folder:
        return ()
    if not Path(folder).is_dir():
        raise UserError(f"{FOLDER_VARIABLE} names {folder!r}, which is not a folder.")
    return _profiles_in(Path(folder))


def _profiles_in(folder: Path) -> tuple[Profile, ...]:
    # macOS leaves a binary "._NAME" beside each file on a shared drive.
    files = [file for file in sorted(folder.glob("[!.]*")) if file.suffix.lower() == ".toml"]
    return tuple(read_profile(file) for file in files)


def read_profile(path: Path) -> Profile:
    """Read and check one profile. Its name is the file's, unless it gives one."""
    document = read_toml(path, "device profile")
    try:
        profile = msgspec.convert({"name": path.stem} | _normalised(document, Profile), Profile)
        return _checked(profile)
    except (msgspec.ValidationError, UserError) as error:
        raise UserError(f"In the device profile {str(path)!r}: {str(error).rstrip('.')}.") from None


def _normalised(table: Any, shape: type[msgspec.Struct]) -> Any:
    """Allow keys in any case, and a single value where a list is expected."""
    if not isinstance(table, dict):
        return table
    tidy: dict[str, Any] = {}
    for field, value in matched("key", table, shape):
        key = field.name
        if key == "match":
            value = [_normalised(each, Match) for each in _listed(value)]
        elif key == "markers":
            value = _normalised(value, MarkerForm)
        elif key == "kinds" and isinstance(value, dict):
            value = {kind.lower(): _listed(patterns) for kind, patterns in value.items()}
        tidy[key] = _listed(value) if field.default == () else value
    return tidy


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _checked(profile: Profile) -> Profile:
    if profile.unit and microvolts_per_unit(profile.unit) is None:
        raise unknown("unit", profile.unit, ["V", "mV", "uV", "nV"])
    for kind in profile.kinds:
        if kind not in _KINDS:
            raise unknown("kind of channel", kind, _KINDS)
    if Match() in profile.match:
        raise UserError("a [[match]] has no condition: give name, source_id, channel_count or labels")
    if profile.markers.channel < 1:
        raise UserError("markers.channel counts from 1")
    if abs(profile.markers.early_samples) > 100:
        raise UserError("markers.early_samples must be from -100 to 100")
    try:
        re.compile(profile.markers.strip)
    except re.error as error:
        raise UserError(f"markers.strip is not a regular expression: {error}") from None
    settings = typed_values(profile.settings)
    if misplaced := sorted(_NOT_FOR_PROFILES & settings.keys()):
        raise UserError(f"The setting {misplaced[0]!r} belongs in a config file, not in a profile")
    build_settings(settings)
    return replace(profile, settings=settings)
