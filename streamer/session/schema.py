"""The session folder's format, and how to read it. docs/sessions.md describes the files."""

import os
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from streamer.amplifiers.found import Found
from streamer.errors import UserError, listing
from streamer.inputs import Role, Stream
from streamer.messages import Message, Status
from streamer.session.upgrade import Upgrade, upgraded_settings
from streamer.settings import Settings
from streamer.version import __version__

FORMAT = 1
MANIFEST = "session.json"
RECORDING = "recording.xdf"
MESSAGES = "messages.jsonl"
JOURNAL = "events.jsonl"
PROFILE = "device.toml"
NORMS = "norms.toml"
EXAM = "exam.json"
REPORT = "report.html"
SHEET = "report.pdf"
# While an examination runs, this holds room for its report.
RESERVE = ".room-for-report"
NEWER = ".new"

Folder = str | os.PathLike[str]
T = TypeVar("T")


class Origin(msgspec.Struct, kw_only=True, frozen=True):
    """What the input says of itself. `delay_included` means that its onsets are already the light's.

    The results of any series before `first_series` were made with other settings, and are replaced.
    """

    recorded: datetime | None = None
    simulated: bool = False
    delay_included: bool = False
    first_series: int = 0

    @property
    def implied(self) -> dict[str, Any]:
        """Settings beneath the user's. Onsets that are the light's need no sensor to be found."""
        return {"photodiode": None} if self.delay_included else {}


class Manifest(msgspec.Struct, kw_only=True):
    """What session.json holds.

    `source` is "lsl" or the name of what was analysed. `live` says that the input is as it arrived
    from LSL. `given` is what the user set, and `settings` is what was in effect, with what was
    `found` in the source. A release that sought nothing there has no `found`.
    """

    format: int = FORMAT
    session: str
    started: datetime
    source: str
    live: bool
    origin: Origin = Origin()
    device: str | None = None
    given: dict[str, Any]
    found: Found | None = None
    settings: Settings
    versions: dict[str, str]


class Event(msgspec.Struct, kw_only=True, tag_field="event"):
    """A line of the journal. It happened after the first `position` chunks of the recording."""

    position: int
    time: datetime


class Opened(Event, kw_only=True, tag="connected"):
    """A stream was connected. `number` is its stream id in the recording."""

    role: Role
    number: int
    stream: Stream


class Closed(Event, kw_only=True, tag="lost"):
    """A stream closed or froze."""

    role: Role


class Acted(Event, kw_only=True, tag="action"):
    """A control action was carried out."""

    action: str
    label: str | None = None
    attending: bool | None = None
    settings: dict[str, Any] | None = None


class Warned(Event, kw_only=True, tag="warning"):
    """A warning about the input was raised or, without `text`, withdrawn."""

    key: str
    text: str | None


JournalEntry = Opened | Closed | Acted | Warned


class _Version(msgspec.Struct):
    format: int
    settings: dict[str, Any] = {}


def latest(path: Path) -> Path:
    """A document of the folder or, if another program kept it from being replaced, its newer version."""
    newer = path.with_name(path.name + NEWER)
    return newer if newer.exists() else path


def read_manifest(folder: Folder) -> Manifest:
    """What a session was, and how it was analysed."""
    path = latest(Path(folder) / MANIFEST)
    try:
        raw = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    except (FileNotFoundError, NotADirectoryError):
        raise _not_a_session(Path(folder)) from None
    except OSError as error:
        raise unreadable(path, error) from None
    try:
        stored = msgspec.json.decode(raw, type=_Version)
        if stored.format > FORMAT:
            raise UserError(
                f"{str(folder)!r} is a session of format {stored.format}, and vep-streamer {__version__} "
                f"reads up to format {FORMAT}. Install a newer release."
            )
        manifest = msgspec.json.decode(raw, type=Manifest)
        manifest.settings = upgraded_settings(manifest.settings, stored.settings)
        return manifest
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise UserError(f"{str(path)!r} is damaged: {str(error).rstrip('.')}.") from None


def read_messages(folder: Folder, filed_peak: str | None = None) -> Iterator[Message]:
    """A session's messages in order, with today's fields.

    Results that a change of settings has replaced are left out, and so is a last line that a crash tore.
    """
    manifest = read_manifest(folder)
    main_peak = manifest.settings.main_peak
    messages = _read_lines(Path(folder) / MESSAGES, Upgrade(filed_peak or main_peak, main_peak))
    return (
        each for each in messages if each.series >= manifest.origin.first_series or isinstance(each, Status)
    )


def read_journal(folder: Folder) -> Iterator[JournalEntry]:
    """Connections, losses, control actions and warnings, in order."""
    return _read_lines(Path(folder) / JOURNAL, msgspec.json.Decoder(JournalEntry).decode)


def unreadable(path: Path, error: OSError) -> UserError:
    """The error for a file of the folder that cannot be opened."""
    return UserError(f"Cannot read {str(path)!r}: {error.strerror or error}.")


def _read_lines(path: Path, decode: Callable[[bytes], T]) -> Iterator[T]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise unreadable(path, error) from None
    with file:
        for number, line in enumerate(file, 1):
            if line.isspace():
                continue
            try:
                entry = decode(line.removeprefix(b"\xef\xbb\xbf"))
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
                if not line.endswith(b"\n"):
                    return
                raise UserError(f"Line {number} of {str(path)!r} is damaged: {error}.") from None
            yield entry


def _not_a_session(folder: Path) -> UserError:
    if not folder.exists():
        return UserError(f"There is no folder {str(folder)!r}.")
    if not folder.is_dir():
        return UserError(f"{str(folder)!r} is not a session folder. 'analyze FILE --out FOLDER' makes one.")
    inside = sorted(str(path.parent) for path in folder.glob(f"*/{MANIFEST}"))
    present = sorted(path.name for path in folder.glob("*"))
    hint = f"These are: {listing(inside)}" if inside else f"It holds: {listing(present)}"
    return UserError(f"{str(folder)!r} is not a session folder: it has no {MANIFEST}. {hint}.")
