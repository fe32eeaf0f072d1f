"""What other libraries raise on a file, in words for our users."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from warnings import catch_warnings

from streamer.errors import UserError

_MISSING_PACKAGE = re.compile(r"the (?:module (\w+)|(\w+) module)\S* is needed|No module named '(\w+)")
# Names of functions and arguments, and advice that only a programmer of that library can follow.
_FOR_PROGRAMMERS = re.compile(
    r"\b(?:mne|py\w+|develop\w*|contact|report|please|consider|try|use|using|pass|set|github|https?|traceback"
    r"|function|argument|parameter|object|array|axis|index|buffer|codec|int|float)\b|[_=`<>{}\[\]]|\w\(|\w\.[a-z]",
    re.IGNORECASE,
)


@contextmanager
def through_mne(path: Path) -> Iterator[None]:
    """Keep MNE off standard output, and turn what it raises on a bad file into a message."""
    import mne

    try:
        with mne.use_log_level("error"), catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            yield
    except UserError:
        raise
    except Exception as error:  # MNE's readers raise many types, AssertionError among them
        raise unreadable(path, error) from None


def unreadable(path: Path, error: Exception) -> UserError:
    """The error for a file that a library failed on, with as much of its reason as a user can act on."""
    text = str(error)
    if missing := _MISSING_PACKAGE.search(text):
        package = next(filter(None, missing.groups()))
        return UserError(
            f"Reading {path.name!r} needs the package {package}: pip install 'vep-streamer[formats]'"
        )
    if isinstance(error, OSError) and error.filename:
        return UserError(f"Cannot read {str(path)!r}: {str(error.filename)!r}: {error.strerror}.")
    # A file's name is no program text, whatever signs it has.
    paths = rf"{re.escape(str(path.absolute().parent))}\S*|\S*{re.escape(path.stem)}\.\S+"
    sentences = (
        re.split(r"(?<=[.!])\s+|\n", text) if isinstance(error, ValueError | OSError | RuntimeError) else []
    )
    plain = (each.strip(" .!:") for each in sentences if not _FOR_PROGRAMMERS.search(re.sub(paths, "", each)))
    reason = next(filter(None, plain), "it is damaged, incomplete, or not of the format that its name says")
    return UserError(f"Cannot read {str(path)!r}: {reason[:300]}.")
