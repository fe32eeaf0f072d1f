"""Text files as editors, spreadsheets and Windows save them."""

import codecs
import io
import re
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from streamer import capacity
from streamer.errors import UserError

_SNIFFED_BYTES = 1 << 16
_MAX_SHORT_TEXT = 1 << 20
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_FALLBACK = "streamer-cp1252"


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_FALLBACK, _as_windows_text)


def decode(data: bytes) -> str:
    """Bytes as UTF-8 and, where they are not that, as Windows-1252. Never raises."""
    return data.decode("utf-8-sig", _WINDOWS_FALLBACK)


def first_bytes(path: Path, what: str, count: int = _SNIFFED_BYTES) -> bytes:
    """The start of a file, or a UserError that says why there is none."""
    try:
        if path.is_dir():
            raise UserError(f"The {what} {str(path)!r} is a folder, not a file.")
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise UserError(f"The {what} {str(path)!r} does not exist.") from None
    except OSError as error:
        raise UserError(f"Cannot read the {what} {str(path)!r}: {error.strerror}.") from None


def open_text(path: Path, what: str) -> io.TextIOWrapper:
    """Open a text file in whatever encoding it has. Every line ending reads as a line feed."""
    start = first_bytes(path, what)
    wide = next((name for mark, name in _MARKS if start.startswith(mark)), None) or _unmarked_utf16(start)
    if wide:
        return path.open(encoding=wide, errors="replace")
    # Zeros at the very end are what a power cut leaves of a text file.
    if b"\0" in start.rstrip(b"\0"):
        raise UserError(f"The {what} {str(path)!r} is not a text file.")
    return path.open(encoding="utf-8-sig", errors=_WINDOWS_FALLBACK)


def guessed_encoding(path: Path) -> str | None:
    """A warning, if a text file's letters had to be guessed."""
    with open_text(path, "file") as file:
        file.reconfigure(errors="strict")
        try:
            while file.read(1 << 20):
                pass
        except UnicodeDecodeError:
            return (
                f"{path.name!r} is read as Western Windows text. If its labels look wrong, save it as UTF-8."
            )
    return None


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd, units = start[::2].count(0), start[1::2].count(0), len(start) // 2
    if max(even, odd) > 0.7 * units and min(even, odd) < 0.1 * units:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_lines(path: Path, what: str, longest: int = capacity.MAX_LINE_LENGTH) -> Iterator[str]:
    """The lines of a text file. One that is too long is refused before it is read to its end."""
    with open_text(path, what) as file:
        for number, line in enumerate(iter(partial(file.readline, longest + 1), ""), 1):
            if len(line) > longest and line[-1] not in "\n\0":
                raise UserError(
                    f"Line {number} of the {what} {str(path)!r} is too long: "
                    f"the limit is {longest:,} characters."
                )
            yield line


def read_short_text(path: Path, what: str) -> str:
    """All of a file that holds settings or a header."""
    with open_text(path, what) as file:
        text = file.read(_MAX_SHORT_TEXT + 1)
    if len(text) > _MAX_SHORT_TEXT:
        raise UserError(
            f"The {what} {str(path)!r} is over {_MAX_SHORT_TEXT >> 20} MiB; is it the right file?"
        )
    return text


def read_toml(path: Path, what: str) -> dict[str, Any]:
    """A TOML file's tables. A syntax error is reported with its line and, if known, its cure."""
    # Text pasted from a web page or a word processor brings no-break spaces. DOS ends a file with Ctrl-Z.
    text = read_short_text(path, what).replace("\xa0", " ").rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UserError(f"The {what} {str(path)!r} is nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = (lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()
        raise UserError(
            f"The {what} {str(path)!r} is not valid TOML: {error}, in {line[:200]!r}.{_cure(line)}"
        ) from None


BACKSLASH_CURE = r" Write a Windows path in single quotes, as 'C:\data', or with forward slashes."


def _cure(line: str) -> str:
    value = line.partition("=")[2].strip()
    if "\\" in value:
        return BACKSLASH_CURE
    if re.search("[“”„‘’]", line):
        return ' Use straight quotes ("), not curly ones.'
    if re.match(r"-?\d+,\d+", value):
        return " Write a decimal point, not a comma, and put a list in brackets, as [1, 40]."
    if value.lower() in ("true", "false", "yes", "no"):
        return " A switch is true or false, in lower case."
    if re.match(r"-?[\d.]+[\s,]+[\d.]", value):
        return " Put a list in brackets, as [1, 40]."
    if value[:1].isalpha():
        return ' Put text in quotes, as channel = "Oz".'
    return ""
