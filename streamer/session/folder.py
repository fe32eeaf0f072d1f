"""A session folder on disk: files that only grow, and that survive a full disk."""

import errno
import itertools
import os
import re
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from streamer.errors import UserError
from streamer.session.schema import (
    EXAM,
    JOURNAL,
    MANIFEST,
    MESSAGES,
    NEWER,
    NORMS,
    PROFILE,
    RECORDING,
    RESERVE,
)

DEFAULT_PARENT = Path("sessions")
# Written in this order, so that no crash leaves samples without the action that came before them.
_LOGS = (JOURNAL, RECORDING, MESSAGES)
_DRAFT = ".part"
_MOST_OF_CODE = 40
_LOCKED_S, _RETRY_S = 2.0, 0.05


class NewFolder:
    """Claims a folder that holds nothing: `out`, or a new one named after the time and the subject.

    What the disk does not take stays in `waiting` for the next `write`.
    """

    def __init__(self, out: str | None, started: datetime, subject: str | None = None) -> None:
        self.path, self._made = _claim(out, _name(started, subject))
        self.waiting = {name: bytearray() for name in _LOGS}
        self.documents: dict[str, bytes] = {}
        self._files: dict[str, BinaryIO] = {}
        try:
            for name in _LOGS:
                self._files[name] = (self.path / name).open("xb", buffering=0)
        except OSError:
            self.remove()
            raise

    def write(self) -> None:
        """Hand everything to the operating system, which keeps it even if this process is killed."""
        self._write_documents([MANIFEST] if MANIFEST in self.documents else [])
        for name, waiting in self.waiting.items():
            while waiting:
                del waiting[: self._files[name].write(waiting)]
        if self.documents:
            # exam.json must not call a step done whose trials a power cut could still take.
            for file in self._files.values():
                _sync(file)
            self._write_documents(list(self.documents))

    def _write_documents(self, names: list[str]) -> None:
        for name in names:
            if store_document(self.path / name, self.documents[name]):
                del self.documents[name]

    def close(self) -> None:
        """Close the files, once they are on the disk itself."""
        for file in self._files.values():
            with suppress(OSError), file:
                if not file.closed:
                    _sync(file)

    def remove(self) -> None:
        """Take back the files that this object made, and the folders that it made for them."""
        for file in self._files.values():
            file.close()
        documents = [
            name + end for name in (MANIFEST, PROFILE, NORMS, EXAM, RESERVE) for end in ("", _DRAFT, NEWER)
        ]
        # Without a file of its own it has lost the folder to another process.
        for name in [*self._files, *documents] if self._files else []:
            with suppress(OSError):
                (self.path / name).unlink()
        for folder in self._made:
            with suppress(OSError):
                folder.rmdir()


class ReopenedFolder(NewFolder):
    """A session's folder, to go on with. `whole_bytes` says, for each log, where its torn end begins."""

    def __init__(self, path: Path, whole_bytes: dict[str, int]) -> None:
        self.path, self.waiting, self.documents = path, {name: bytearray() for name in _LOGS}, {}
        self._files = {name: (path / name).open("a+b", buffering=0) for name in _LOGS}
        for name, file in self._files.items():
            file.seek(whole_bytes[name])
            if torn := file.read():
                with (path / f"{name}.torn").open("ab") as kept:
                    kept.write(torn)
                file.truncate(whole_bytes[name])

    def remove(self) -> None:
        """It holds a session, so it stays."""
        self.close()


def replace_file(path: Path, content: bytes) -> None:
    """Whatever happens, the file is then the old one or the new one, whole."""
    draft = _drafted(path, content)
    try:
        move_over(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def store_document(path: Path, content: bytes) -> bool:
    """The same without waiting. A locked file gives False, and readers find the content beside it."""
    draft, newer = _drafted(path, content), path.with_name(path.name + NEWER)
    try:
        draft.replace(path)
        newer.unlink(missing_ok=True)
    except PermissionError:
        with suppress(PermissionError):
            _drafted(path, content).replace(newer)
        return False
    return True


def move_over(made: Path, target: Path) -> Path:
    """Windows cannot replace a file that is open, and a virus scanner or a backup opens each for a moment."""
    deadline_s = time.monotonic() + _LOCKED_S
    while True:
        try:
            return made.replace(target)
        except PermissionError:
            if time.monotonic() > deadline_s:
                raise
            time.sleep(_RETRY_S)


def _drafted(path: Path, content: bytes) -> Path:
    draft = path.with_name(path.name + _DRAFT)
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        _sync(file)
    return draft


def _sync(file: BinaryIO) -> None:
    """Some network disks cannot, which is no reason to stop."""
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


def check_unused(out: str) -> None:
    """Refuse a folder that holds anything."""
    path = Path(out).expanduser()
    try:
        used = path.exists() and (not path.is_dir() or any(path.iterdir()))
    except OSError as error:
        raise UserError(f"--out {out!r} cannot be used: {error.strerror}.") from None
    if used:
        raise UserError(
            f"--out {out!r} exists already, and is never overwritten. Name a new or an empty folder."
        )


def _name(started: datetime, subject: str | None) -> str:
    """Only letters, digits and hyphens of a subject's code are safe in a name on every system."""
    code = re.sub(r"[^\w-]+", "_", subject or "")[:_MOST_OF_CODE].strip("_")
    return f"{started:%Y-%m-%d_%H%M%S}_{code}".rstrip("_")


def _claim(out: str | None, name: str) -> tuple[Path, list[Path]]:
    """The folder, and the folders that had to be made, innermost first."""
    if out:
        check_unused(out)
        path = Path(out).expanduser()
        made = [folder for folder in (path, *path.parents) if not folder.exists()]
        path.mkdir(parents=True, exist_ok=True)
        return path, made
    made = [] if DEFAULT_PARENT.exists() else [DEFAULT_PARENT]
    DEFAULT_PARENT.mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        path = DEFAULT_PARENT / (name + (f"-{attempt}" if attempt > 1 else ""))
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path, [path, *made]
