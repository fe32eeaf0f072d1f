"""Many recordings with the same settings, on all cores, into one table."""

import multiprocessing
import os
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from streamer.errors import UserError
from streamer.messages import Finding
from streamer.research.summary import COLUMNS, summary_rows
from streamer.session.folder import check_unused
from streamer.views.report.csv_rows import FINDING_HEADER, finding_row
from streamer.views.report.spreadsheet import open_table

SUMMARY, FINDINGS = "summary.csv", "findings.csv"
# Windows cannot wait for more processes than this.
_MOST_WORKERS = 61


class Outcome(NamedTuple):
    """One file's rows of the summary, or why it has none."""

    path: Path
    folder: str | None
    rows: list[dict[str, Any]]
    warnings: list[str]
    error: str | None = None
    findings: Sequence[Finding] = ()


def analyze_study(paths: Sequence[Path], given: dict[str, Any], *, resets: bool = True) -> Iterator[Outcome]:
    """Each file's outcome, in order. If `given` names a folder, that gets their sessions and the summary."""
    out = Path(given["out"]).expanduser() if given.get("out") else None
    jobs = [
        (path, given | ({"out": str(out / name)} if out else {}), resets)
        for path, name in zip(paths, _folder_names(paths), strict=True)
    ]
    with ExitStack() as stack:
        if out:
            check_unused(given["out"])
            try:
                out.mkdir(parents=True, exist_ok=True)
                write = stack.enter_context(
                    open_table(out / SUMMARY, ("file", "folder", *COLUMNS, "warnings", "error"), False)
                )
                write_findings = stack.enter_context(
                    open_table(out / FINDINGS, ("file", *FINDING_HEADER), False)
                )
            except OSError as error:
                raise UserError(f"Cannot write into {str(out)!r}: {error.strerror}.") from None
        for outcome in _outcomes(jobs):
            if out:
                rows = [row.values() for row in outcome.rows or [dict.fromkeys(COLUMNS)]]
                notes = " ".join(outcome.warnings) or None, outcome.error
                write([str(outcome.path), outcome.folder, *cells, *notes] for cells in rows)
                write_findings((str(outcome.path), *finding_row(each)) for each in outcome.findings)
            yield outcome


def _outcomes(jobs: list[tuple[Path, dict[str, Any], bool]]) -> Iterator[Outcome]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    done, workers = 0, min(cores, len(jobs), _MOST_WORKERS)
    while done < len(jobs):
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            for outcome in pool.map(_analyze_one, jobs[done:]):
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
        finally:
            pool.shutdown(cancel_futures=True)


def _analyze_one(job: tuple[Path, dict[str, Any], bool]) -> Outcome:
    from streamer.analysis.waves import left_out
    from streamer.session.offline import analyze

    path, given, resets = job
    try:
        engine = analyze(path, given, lambda *_: None, resets=resets, as_waves=left_out)
    except Exception as error:  # whatever one file causes, the others go on
        return Outcome(path, None, [], [], str(error) if isinstance(error, UserError) else repr(error))
    snapshot, folder = engine.snapshot(), engine.recorder.path.name if engine.recorder else None
    return Outcome(
        path, folder, summary_rows(snapshot), snapshot.status.warnings, None, snapshot.status.findings
    )


def _folder_names(paths: Sequence[Path]) -> list[str]:
    """The files' own names; where those are alike, their folder's and then a number too."""
    stems = [path.resolve().stem for path in paths]
    alike = Counter(stem.casefold() for stem in stems)
    names, taken = [], {SUMMARY, FINDINGS}
    for path, stem in zip(paths, stems, strict=True):
        base = stem if alike[stem.casefold()] == 1 else f"{path.resolve().parent.name}-{stem}"
        numbered = (f"{base}-{n}" if n > 1 else base for n in count(1))
        names.append(next(name for name in numbered if name.casefold() not in taken))
        taken.add(names[-1].casefold())
    return names
