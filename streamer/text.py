"""Text files as editors, spreadsheets and Windows save them."""

import io
import math
import re
import tomllib
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import filterfalse
from pathlib import Path
from typing import Any

from charset_normalizer import CharsetMatch, from_bytes

from streamer import capacity
from streamer.errors import UserError

_BLOCK_BYTES = 1 << 16
_MAX_SHORT_TEXT = 1 << 20
# In order of preference. Latin-1 takes the five bytes that Windows-1252 has no letter for.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def _match(data: bytes) -> CharsetMatch:
    # The library scores text as prose, which labels and numbers are not: it would read "1°" as "1Â°".
    matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    return min(matches, key=lambda match: _ENCODINGS.index(match.encoding))


@lru_cache
def decode(data: bytes) -> str:
    """A label or a header as text. Never raises. A marker stream sends the same few labels over and over."""
    return str(_match(data))


def first_bytes(path: Path, what: str, count: int) -> bytes:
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
    match = _match(_excerpt(path, what))
    # Zeros at the very end are what a power cut leaves of a text file.
    if "\0" in str(match).rstrip("\0"):
        raise UserError(f"The {what} {str(path)!r} is not a text file. If it should be, save it as UTF-8.")
    return path.open(encoding="utf_8_sig" if match.encoding == "utf_8" else match.encoding, errors="replace")


def _excerpt(path: Path, what: str) -> bytes:
    """A file's start and its first letters beyond ASCII. All of a long recording would fill the memory."""
    excerpt = first_bytes(path, what, _BLOCK_BYTES)
    with path.open("rb") as file:
        file.seek(len(excerpt))
        if excerpt.isascii():
            excerpt += next(filterfalse(bytes.isascii, iter(partial(file.read, _BLOCK_BYTES), b"")), b"")
        # It must not end within a letter.
        while not excerpt[-1:].isascii() and len(excerpt) < 3 * _BLOCK_BYTES and (more := file.read(4)):
            excerpt += more
    return excerpt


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
