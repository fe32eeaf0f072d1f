"""Moves one exported run into a data set, and keeps that valid. Two exports at once take turns."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import SoftFileLock, Timeout

from streamer.errors import UserError
from streamer.session.bids_input import NONE, read_rows
from streamer.text import read_lines

_WAIT_S = 900


@contextmanager
def turn_at(root: Path) -> Iterator[None]:
    """The lock is a file that is removed again, and that also holds on a shared drive."""
    path = root / ".export.lock"
    try:
        with SoftFileLock(path, timeout=_WAIT_S):
            yield
    except Timeout:
        raise UserError(f"Another export holds {str(path)!r}. If none is running, delete that.") from None


def move_in(staging: Path, root: Path, run: str) -> None:
    """This run's files, and any that the data set lacks. Its lists each gain a row."""
    people = staging / "participants.tsv"
    if (root / people.name).exists():
        # Ours would hold the data set's own columns to values that they may not have.
        (staging / "participants.json").unlink()
    else:
        for other in sorted(each.name for each in root.glob("sub-*") if each.is_dir()):
            _add_row(people, {"participant_id": other})
    if any(root.glob("README*")):
        (staging / "README").unlink()
    for session in staging.glob("sub-*/ses-*"):
        subject = session.parent.name
        if (sessions := root / subject / f"{subject}_sessions.tsv").exists():
            _add_row(sessions, {"session_id": session.name})
    for made in sorted(path for path in staging.rglob("*") if path.is_file()):
        path = root / made.relative_to(staging)
        if f"_run-{run}_" in path.name or not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            made.replace(path)
        elif path.name.endswith(("participants.tsv", "_scans.tsv")):
            _add_row(path, read_rows(made)[0])


def _add_row(path: Path, row: dict[str, str]) -> None:
    """Unless its first cell is there already. What the table holds stays as it is, to the byte."""
    key = next(iter(row))
    if any(each.get(key) == row[key] for each in read_rows(path)):
        return
    names = [name.strip() for name in next(read_lines(path, "BIDS table"), "").split("\t")]
    if key not in names:
        raise UserError(f"{str(path)!r} has no column {key!r}, so no row can be added to it.")
    content, line = path.read_bytes(), io.StringIO()
    ending = "\r\n" if b"\r\n" in content else "\n"
    line.write("" if content.endswith(b"\n") else ending)
    csv.DictWriter(line, names, NONE, "ignore", delimiter="\t", lineterminator=ending).writerow(row)
    with path.open("ab") as file:
        file.write(line.getvalue().encode())
