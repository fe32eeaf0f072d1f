"""Many recordings with the same settings, on all cores, into one table."""

import multiprocessing
import os
import re
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from streamer.errors import UserError
from streamer.messages import Finding
from streamer.session.folder import check_unused
from streamer.views.report.csv_rows import FINDING_HEADER, finding_row
from streamer.views.report.spreadsheet import open_table
from streamer.views.report.summary import COLUMNS, summary_rows

SUMMARY, FINDINGS = "summary.csv", "findings.csv"
# Windows cannot wait for more processes than this.
_MOST_WORKERS = 61
_OCCASION = re.compile(
    r"(?i)(?:^|[-_. ])(?:(?:run|ses|sess|session|visit|block|day)[-_ ]?\d+|raw|epo|eeg)(?![^\W_])"
)

Job = TypeVar("Job")
Done = TypeVar("Done")


class Outcome(NamedTuple):
    """One file's rows of the summary, or why it has none."""

    path: Path
    folder: str | None
    rows: list[dict[str, Any]]
    warnings: list[str]
    error: str | None = None
    findings: Sequence[Finding] = ()
    person: str | None = None


def analyze_study(paths: Sequence[Path], given: dict[str, Any], *, resets: bool = True) -> Iterator[Outcome]:
    """Each file's outcome, in order. If `given` names a folder, that gets their sessions and the summary."""
    out = Path(given["out"]).expanduser() if given.get("out") else None
    jobs = [
        (path, given | ({"out": str(out / name)} if out else {}), resets)
        for path, name in zip(paths, _folder_names(paths), strict=True)
    ]
    if out:
        check_unused(given["out"])
        _write_tables(out, [])
    outcomes = []
    try:
        for outcome in _outcomes(jobs):
            outcomes.append(outcome)
            yield outcome
    finally:
        if out:
            _write_tables(out, outcomes)


def person_of(path: Path, folder: str, subject: str | None) -> str:
    """The session's subject, or BIDS's, or the name of the file's results without any run or visit."""
    if named := re.search(r"(?<![^\W_])sub-[^\W_]+", path.name) or re.search(
        r"(?<![^\W_])sub-[^\W_]+", str(path)
    ):
        return subject or named[0]
    return subject or _OCCASION.sub("", folder).strip("-_. ") or path.absolute().parent.name


def on_all_cores(
    function: Callable[[Job], Done], jobs: Sequence[Job], most: int = _MOST_WORKERS
) -> Iterator[Done]:
    """The results, in order."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ProcessPoolExecutor(max(min(cores, len(jobs), most), 1), multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(function, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def _write_tables(out: Path, outcomes: Sequence[Outcome]) -> None:
    """The columns of each --peak come last, since a session folder may bring its own."""
    further = dict.fromkeys(
        name for each in outcomes for row in each.rows for name in row if name not in COLUMNS
    )
    header = ("file", "folder", *COLUMNS, "warnings", "error", "person", *further)
    try:
        out.mkdir(parents=True, exist_ok=True)
        with (
            open_table(out / SUMMARY, header, False) as write,
            open_table(out / FINDINGS, ("file", *FINDING_HEADER), False) as write_findings,
        ):
            for each in outcomes:
                own = {"file": str(each.path), "folder": each.folder, "person": each.person}
                own |= {"warnings": " ".join(each.warnings) or None, "error": each.error}
                write([(row | own).get(name) for name in header] for row in each.rows or [{}])
                write_findings((str(each.path), *finding_row(found)) for found in each.findings)
    except OSError as error:
        raise UserError(f"Cannot write into {str(out)!r}: {error.strerror}.") from None


def _outcomes(jobs: list[tuple[Path, dict[str, Any], bool]]) -> Iterator[Outcome]:
    done, workers = 0, _MOST_WORKERS
    while done < len(jobs):
        try:
            for outcome in on_all_cores(_analyze_one, jobs[done:], workers):
                done += 1
                yield outcome
        except BrokenProcessPool:
            # Alone, a file shows whether it was the one. Folders that were cut short are made again.
            if workers == 1:
                yield Outcome(jobs[done][0], None, [], [], "The analysis was killed. Is memory short?")
                done += 1
            workers = 1
            for _, given, _ in jobs[done:]:
                if given.get("out"):
                    shutil.rmtree(given["out"], ignore_errors=True)


def _analyze_one(job: tuple[Path, dict[str, Any], bool]) -> Outcome:
    from streamer.analysis.waves import left_out
    from streamer.session.offline import analyze

    path, given, resets = job
    try:
        engine = analyze(path, given, lambda *_: None, resets=resets, as_waves=left_out)
    except Exception as error:  # whatever one file causes, the others go on
        return Outcome(path, None, [], [], str(error) if isinstance(error, UserError) else repr(error))
    snapshot, folder = engine.outcome(), engine.recorder.path.name if engine.recorder else None
    status, person = (
        snapshot.status,
        person_of(path, folder or path.stem, engine.core.streams.settings.subject),
    )
    return Outcome(path, folder, summary_rows(snapshot), status.warnings, None, status.findings, person)


def _folder_names(paths: Sequence[Path]) -> list[str]:
    """The files' own names; where those are alike, their folder's and then a number too."""
    stems = [path.resolve().stem for path in paths]
    alike = Counter(stem.casefold() for stem in stems)
    names, taken = [], {SUMMARY, FINDINGS, "study.html"}
    for path, stem in zip(paths, stems, strict=True):
        base = stem if alike[stem.casefold()] == 1 else f"{path.resolve().parent.name}-{stem}"
        numbered = (f"{base}-{n}" if n > 1 else base for n in count(1))
        names.append(next(name for name in numbered if name.casefold() not in taken))
        taken.add(names[-1].casefold())
    return names
