"""Puts a report's files into a folder, so that none stands beside another session's or an older report's.

A page ends with a comment that names its sessions, and the files that were written with it.
"""

import re
import shutil
import uuid
from collections.abc import Callable, Collection
from pathlib import Path

import msgspec

from streamer.errors import UserError
from streamer.session.folder import move_over
from streamer.session.schema import MANIFEST, REPORT, SHEET, read_manifest

VISITS = "visits.html"


class _Contents(msgspec.Struct):
    sessions: list[str] = []
    bytes_by_file: dict[str, int] = {}


def staged(out: Path, write: Callable[[Path], None], sessions: Collection[str] = ()) -> list[Path]:
    """`write` makes one page, about these sessions, and its exports. Gives their paths, the page's first.

    The files are made aside and then moved in, so a failure leaves no half-written one.
    """
    # Unlike tempfile's, this folder hands its parent's permissions on to the files, on Windows too.
    staging = out / f".report-{uuid.uuid4().hex[:8]}"
    try:
        # A study's page names no session, and may stand beside its members' visits.
        is_own = _is_own(out, sessions) if sessions or (out / MANIFEST).is_file() else True
        staging.mkdir(parents=True)
        write(staging)
        made = sorted(staging.iterdir(), key=lambda path: (path.suffix != ".html", path.suffix, path.name))
        page, *exports = made
        taken = [path.name for path in exports if (out / path.name).exists()]
        if taken and not is_own:
            raise _refusal(out, f"{taken[0]}, which may be of another session")
        _remove_stale(out / page.name, {path.name for path in made})
        # The sheet is never stale: its patient's name is nowhere else.
        sizes = {path.name: path.stat().st_size for path in exports if path.name != SHEET}
        _note(page, _Contents(list(sessions), sizes))
        return [_move(path, out / path.name) for path in made]
    except OSError as error:
        reason = error.strerror or error
        raise UserError(f"Cannot write into {str(out)!r}: {reason}. --out names another folder.") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _is_own(out: Path, sessions: Collection[str]) -> bool:
    """Whether the folder holds one of these sessions, or its report. Another's is refused."""
    if (out / MANIFEST).is_file():
        if read_manifest(out).session not in sessions:
            raise _refusal(out, "another session")
        return True
    pages = [out / name for name in (REPORT, VISITS) if (out / name).is_file()]
    for page in pages:
        if set(_contents(page).sessions).isdisjoint(sessions):
            raise _refusal(out, f"a {page.name} that is not of this session")
    return bool(pages)


def _refusal(out: Path, held: str) -> UserError:
    return UserError(f"{str(out)!r} holds {held}, so nothing was written. Name another folder with --out.")


def _remove_stale(page: Path, renewed: Collection[str]) -> None:
    """What was written with the earlier page and is not written again, unless the user has changed it."""
    written = _contents(page).bytes_by_file if page.is_file() else {}
    for path in page.parent.iterdir():
        if path.name in written and path.name not in renewed and path.stat().st_size == written[path.name]:
            try:
                path.unlink()
            except OSError as error:
                raise _locked(path, error) from None


def _note(page: Path, contents: _Contents) -> None:
    with page.open("ab") as file:
        file.write(b"\n<!-- contents %b -->\n" % msgspec.json.encode(contents).replace(b">", rb"\u003e"))


def _contents(page: Path) -> _Contents:
    """A report without the comment still names its session under its heading."""
    html = page.read_text(encoding="utf-8", errors="replace")
    try:
        return msgspec.json.decode(html.rpartition("<!-- contents ")[2].partition(" -->")[0], type=_Contents)
    except msgspec.DecodeError:
        return _Contents(re.findall(r" · session ([^\s<]+)</p>", html))


def _move(made: Path, target: Path) -> Path:
    try:
        return move_over(made, target)
    except OSError as error:
        raise _locked(target, error) from None


def _locked(path: Path, error: OSError) -> UserError:
    reason = error.strerror or error
    return UserError(f"Cannot replace {str(path)!r}: {reason}. Is it open in another program?")
