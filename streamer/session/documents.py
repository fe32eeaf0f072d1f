"""Files that carry a format number: a lab's protocols, norms and rigs, and our block in a BIDS sidecar."""

import json
import re
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from streamer.errors import UserError
from streamer.text import open_text, read_toml
from streamer.version import __version__

T = TypeVar("T")
# In an export's sidecar: the session's id, settings and limits, and the delay that its onsets already hold.
SIDECAR_KEY, SIDECAR_FORMAT = "VepStreamer", 1


def read_document(path: Path, what: str, kind: type[T], newest: int) -> T:
    """The file as a `kind`. A mistake is a UserError that names the file, the key and the cause."""
    document = read_toml(path, what)
    try:
        document = _plain_keys(document)
        check_format(document.get("format"), newest)
        return msgspec.convert(document, kind, strict=False)
    except (msgspec.ValidationError, UserError) as error:
        # msgspec counts tables from 0, and a reader of the file from 1.
        text = re.sub(r"\[(\d+)\]", lambda match: f" number {int(match[1]) + 1}", str(error).rstrip("."))
        text = text.replace("Object contains unknown field", "there is no key").replace("`$.", "`")
        text = text.replace("Object missing required field", "it lacks the key")
        raise UserError(f"In the {what} {str(path)!r}: {text}.") from None


def read_sidecar(path: Path) -> dict[str, Any]:
    """Our block, which is empty unless we exported the recording."""
    try:
        with open_text(path, "BIDS sidecar") as file:
            ours = json.load(file).get(SIDECAR_KEY, {})
        if ours.get("format", SIDECAR_FORMAT) > SIDECAR_FORMAT:
            raise UserError("it is from a newer release of vep-streamer")
        return ours
    except (ValueError, AttributeError, TypeError) as error:
        raise UserError(f"Cannot read {str(path)!r}: {str(error).rstrip('.')}.") from None


def check_format(number: object, newest: int) -> None:
    """Refuse a file whose format is not stated, or is later than this release."""
    if not isinstance(number, int) or number < 1:
        raise UserError(f"`format` must be a whole number; begin the file with format = {newest}")
    if number > newest:
        raise UserError(
            f"`format` is {number}, and vep-streamer {__version__} reads up to {newest}. "
            "Install a newer release"
        )


def _plain_keys(value: Any) -> Any:
    """As in a config file, keys may be in any letter case, with hyphens or underscores."""
    if isinstance(value, list):
        return [_plain_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    plain = {}
    for key, item in value.items():
        if (name := key.strip().lower().replace("-", "_")) in plain:
            raise UserError(f"`{name}` is given twice")
        plain[name] = _plain_keys(item)
    return plain
