"""A session folder on disk: files that only grow, and that survive a full disk and their deletion."""

import errno
import itertools
import math
import os
import re
import shutil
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
_LOCKED_S, _RETRY_S, _SYNC_S = 2.0, 0.05, 1.5
# A folder holds a person's EEG, so it is for this account alone.
_PRIVATE = 0o700
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


class NewFolder:
    """Claims a folder that holds nothing: `out`, or one in `parent` named after the time and the subject.

    What the disk does not take stays in `waiting` for the next `write`, and that goes for the folder itself.
    """

    def __init__(
        self, out: str | None, started: datetime, subject: str | None = None, parent: Path = DEFAULT_PARENT
    ) -> None:
        self._out, self._made = out, list[Path]()
        self._begin(Path(out).expanduser() if out else parent / _name(started, subject))
        try:
            self._make()
        except OSError as error:
            if error.errno not in _DISK_FULL:
                raise

    def _begin(self, path: Path) -> None:
        self.path, self.was_restored = path, False
        self.waiting = {name: bytearray() for name in _LOGS}
        self.documents: dict[str, bytes] = {}
        self._stored: dict[str, bytes] = {}
        self._files: dict[str, BinaryIO] = {}
        self._synced_s = -math.inf

    @property
    def is_made(self) -> bool:
        return bool(self._files)

    def write(self, *, syncs: bool = False) -> None:
        """Hand everything to the operating system, and every few seconds have it put on the disk itself."""
        if not self._files:
            self._make()
        elif not all((self.path / name).exists() for name in _LOGS):
            self.copy_to(self.path)
            self.was_restored = True
        missing = {name: content for name, content in self._stored.items() if not (self.path / name).exists()}
        self.documents = missing | self.documents
        self._write_documents([MANIFEST] if MANIFEST in self.documents else [])
        for name, waiting in self.waiting.items():
            while waiting:
                del waiting[: self._files[name].write(waiting)]
        # exam.json must not call a step done whose trials a power cut could still take.
        if syncs or self.documents or time.monotonic() > self._synced_s + _SYNC_S:
            for file in self._files.values():
                _sync(file.fileno())
            self._synced_s = time.monotonic()
            self._write_documents(list(self.documents))

    def copy_to(self, path: Path) -> None:
        """Go on in that folder. A file that has been deleted can still be read by whoever has it open."""
        path.mkdir(_PRIVATE, parents=True, exist_ok=True)
        for name in _LOGS:
            old = self._files.get(name)
            if old and (path / name).exists():
                continue
            new = _create(path / name)
            try:
                if old:
                    old.seek(0)
                    # An unbuffered file may take only a part of what it is given.
                    with (path / name).open("ab") as copy:
                        shutil.copyfileobj(old, copy)
                    old.close()
            except OSError:
                new.close()
                (path / name).unlink()
                raise
            self._files[name] = new
        self.path = path

    def _make(self) -> None:
        self.path, self._made = _claim(self._out, self.path)
        try:
            for name in _LOGS:
                self._files[name] = _create(self.path / name)
            _sync_names(self.path.parent)
        except OSError:
            self.remove()
            raise

    def _write_documents(self, names: list[str]) -> None:
        for name in names:
            if store_document(self.path / name, self.documents[name]):
                self._stored[name] = self.documents.pop(name)
        if names:
            _sync_names(self.path)

    def close(self) -> None:
        """Close the files, once they are on the disk itself."""
        for file in self._files.values():
            with suppress(OSError), file:
                if not file.closed:
                    _sync(file.fileno())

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
        self._files = {}


class ReopenedFolder(NewFolder):
    """A session's folder, to go on with. `whole_bytes` says, for each log, where its torn end begins."""

    def __init__(self, path: Path, whole_bytes: dict[str, int]) -> None:
        self._begin(path)
        documents = (path / name for name in (MANIFEST, PROFILE, NORMS, EXAM))
        self._stored = {each.name: each.read_bytes() for each in documents if each.exists()}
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
        _sync(file.fileno())
    return draft


def _create(path: Path) -> BinaryIO:
    """A new file that only grows, and that only this account can read."""
    path.touch(_PRIVATE & 0o666, exist_ok=False)
    return path.open("a+b", buffering=0)


def _sync_names(folder: Path) -> None:
    """A file outlasts a power cut only if its name does. Windows sees to that itself, and opens no folder."""
    with suppress(PermissionError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _sync(descriptor: int) -> None:
    """Some network disks cannot, which is no reason to stop."""
    try:
        os.fsync(descriptor)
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


def _claim(out: str | None, wanted: Path) -> tuple[Path, list[Path]]:
    """The folder, and the folders that had to be made, innermost first."""
    made = [folder for folder in wanted.parents if not folder.exists()]
    wanted.parent.mkdir(_PRIVATE, parents=True, exist_ok=True)
    if out:
        check_unused(out)
        if wanted.exists():
            # Some disks have no permissions, and somebody else's folder keeps its own.
            with suppress(OSError):
                wanted.chmod(_PRIVATE)
            return wanted, made
        wanted.mkdir(_PRIVATE)
        return wanted, [wanted, *made]
    for attempt in itertools.count(1):
        path = wanted.with_name(wanted.name + (f"-{attempt}" if attempt > 1 else ""))
        with suppress(FileExistsError):
            path.mkdir(_PRIVATE)
            break
    return path, [path, *made]
