"""Command-line options, generated from the fields of Settings."""

import argparse
from collections.abc import Iterable
from contextlib import suppress
from glob import glob
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import msgspec

from streamer.settings import Settings, Span, option, overlay, typed_values

# Keeps settings apart from a command's own arguments in the parsed namespace.
_PREFIX = "setting:"


def add_settings(parser: argparse.ArgumentParser, names: Iterable[str] | None = None) -> None:
    """Add --config and an option for each named setting, or for all."""
    wanted = None if names is None else set(names)
    parser.add_argument("--config", metavar="FILE.toml", help="settings from a file; options beat it")
    groups: dict[str, Any] = {}
    for field in msgspec.structs.fields(Settings):
        if wanted is None or field.name in wanted:
            title = field.type.__metadata__[0].extra["group"]
            if title not in groups:
                groups[title] = parser.add_argument_group(title)
            _add_option(groups[title], field)


def add_service(parser: argparse.ArgumentParser) -> None:
    """Add the options that say which running service to follow."""
    add = parser.add_argument
    add(
        "--connect",
        metavar="EP",
        default=Settings().publish,
        help="the service's messages (default: %(default)s)",
    )
    add("--control", metavar="EP", help="its control socket (default: the port that it names, on that host)")
    add("--keys", metavar="FOLDER", help="CURVE keys, if the service needs them")


def add_signing(parser: argparse.ArgumentParser) -> None:
    """Add what report.pdf is told. None of it is a setting, since those are published and stored."""
    add = parser.add_argument_group("The sheet to sign").add_argument
    add("--operator", metavar="NAME", default="", help="who did the recording")
    add("--comment", metavar="TEXT", default="", help="printed above the line to sign")
    add("--patient", metavar="NAME", default="", help="goes into report.pdf, and nowhere else")
    add("--born", metavar="DATE", default="", help="the patient's date of birth, likewise")
    add("--paper", choices=("a4", "letter"), default="a4", help="its size (default: %(default)s)")


def as_typed(args: argparse.Namespace) -> dict[str, Any]:
    """The settings among the options, before any check."""
    return {key.removeprefix(_PREFIX): value for key, value in vars(args).items() if key.startswith(_PREFIX)}


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user gave, typed: the config file's, then the options over them."""
    from_file: dict[str, Any] = {}
    if getattr(args, "config", None) is not None:
        from streamer.cli.config import read_config

        from_file = read_config(Path(args.config))
    return overlay(from_file, typed_values(as_typed(args), from_user=True))


def expanded(words: Iterable[str | Path]) -> list[Path]:
    """Windows' shells leave wildcards to the program. One that matches nothing stays, for the error."""
    paths: list[Path] = []
    for path in (Path(word).expanduser() for word in words):
        matches = [] if path.exists() else sorted(glob(str(path)))  # noqa: PTH207
        paths += [Path(each) for each in matches] or [path]
    return paths


def _add_option(group: Any, field: msgspec.structs.FieldInfo) -> None:
    meta, kind = field.type.__metadata__[0], field.type.__origin__
    name, text, metavar = option(field.name), meta.description.replace("%", "%%"), meta.extra["metavar"]
    keywords: dict[str, Any] = {"dest": _PREFIX + field.name, "default": argparse.SUPPRESS}
    if kind is bool:
        opposite = "--" + name[5:] if name.startswith("--no-") else "--no-" + name[2:]
        group.add_argument(name, action="store_true", help=f"{text} (undo: {opposite})", **keywords)
        group.add_argument(opposite, action="store_false", help=argparse.SUPPRESS, **keywords)
        return
    if field.default == ():
        keywords["action"] = "append"
        text += "; may be repeated"
    elif field.default is not None:
        values = field.default if isinstance(field.default, tuple) else (field.default,)
        text += f" (default: {' '.join(f'{v:g}' if isinstance(v, float) else str(v) for v in values)})"
    if " " in metavar:
        metavar = tuple(metavar.split())
        keywords["nargs"] = len(metavar)
    for member in (kind, *get_args(kind)):
        if member in (int, float, Span) and field.default != ():
            keywords["type"] = _number
        if get_origin(member) is Literal:
            metavar = "{" + ",".join(get_args(member)) + "}"
    group.add_argument(name, metavar=metavar, help=text, **keywords)


def _number(text: str) -> int | float | str:
    """Numbers as people type them, such as .5 or +5. Other text is left for Settings to judge."""
    for convert in (int, float):
        with suppress(ValueError):
            return convert(text)
    return text
