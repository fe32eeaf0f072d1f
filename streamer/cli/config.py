"""The --config file: TOML whose keys are the options' names."""

import os
from pathlib import Path
from typing import Any

from streamer.amplifiers.profiles import names_a_file
from streamer.errors import UserError
from streamer.settings import typed_values
from streamer.text import BACKSLASH_CURE, read_toml

_PATHS = ("device", "events_file", "keys", "norms", "out")


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The settings in a config file, typed. Paths in it are relative to the file."""
    file = Path(path)
    document = read_toml(file, "config file")
    try:
        values = typed_values(_without_headings(document), from_user=True)
        for name in _PATHS:
            if values.get(name) and (name != "device" or names_a_file(values[name])):
                values[name] = _beside(file, name, values[name])
    except UserError as error:
        raise UserError(f"In the config file {str(file)!r}: {error}") from None
    return values


def _without_headings(document: dict[str, Any]) -> dict[str, Any]:
    """No setting is a table, so a table can only be a heading that groups settings for the reader."""
    flat: dict[str, Any] = {}
    for heading, content in document.items():
        for key, value in content.items() if isinstance(content, dict) else [(heading, content)]:
            if key in flat:
                raise UserError(f"The setting {key!r} is given twice.")
            flat[key] = value
    return flat


def _beside(file: Path, name: str, text: str) -> str:
    # "data\new" is valid TOML, for a name with a line feed in it.
    if any(character < " " for character in text):
        raise UserError(f"{name} is {text!r}: in double quotes a backslash is an escape.{BACKSLASH_CURE}")
    return str(file.absolute().parent / os.path.expanduser(text.replace("\\", os.sep)))  # noqa: PTH111
