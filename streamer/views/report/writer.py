"""Writes the report and the exports of a session folder."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from streamer.messages import Trial
from streamer.session.saved import read_session
from streamer.session.schema import REPORT, RESERVE, SHEET, read_manifest
from streamer.settings import named_means, named_peaks
from streamer.views.report import csv_rows, fif, first_page, page, visits
from streamer.views.report.destination import VISITS, staged
from streamer.views.report.signing import Signing
from streamer.views.report.spreadsheet import WriteRows, open_table


def write_report(
    folder: Path,
    out: Path | None = None,
    *,
    title: str | None = None,
    channels: Sequence[str] = (),
    waveforms: bool = False,
    decimal_comma: bool = False,
    given: Mapping[str, Any] | None = None,
    signing: Signing | None = None,
    paper: str = "a4",
    finds_visits: bool = False,
) -> list[Path]:
    """Write everything into `out`, or the folder itself, and give the paths, the report's first.

    Only with a `signing` is there a report.pdf. `finds_visits` has an examination compared with the subject's
    last one in the folders beside it.
    """
    manifest = read_manifest(folder)
    settings = manifest.settings
    further, means = ([each.name for each in named(settings)] for named in (named_peaks, named_means))

    def write(staging: Path) -> None:
        with ExitStack() as stack:

            def table(name: str, header: Sequence[str]) -> WriteRows:
                return stack.enter_context(open_table(staging / name, header, decimal_comma))

            write_trials = table("trials.csv", csv_rows.trial_header(further, means))
            write_waveforms = table("trial_waveforms.csv", csv_rows.WAVEFORM_HEADER) if waveforms else None

            def on_trial(trial: Trial) -> None:
                write_trials(csv_rows.trial_rows(trial, further, means))
                if write_waveforms:
                    write_waveforms(csv_rows.waveform_rows(trial))

            saved = read_session(folder, given, on_trial)
            first = first_page.describe(saved, title, finds_visits=finds_visits)
            signed = (signing or Signing()).completed(saved.visit.exam)
            (staging / REPORT).write_text(page.render(saved, first, channels, signed), encoding="utf-8")
            if signing is not None:
                from streamer.views.report import pdf

                (staging / SHEET).write_bytes(pdf.render(first, signed, paper))
            for name, (header, rows) in csv_rows.result_tables(saved).items():
                table(name, header)(rows)
        if saved.parts:
            fif.write_averages(saved.parts[-1].averages.values(), staging)

    with suppress(OSError):
        (folder / RESERVE).unlink()
    return staged(folder if out is None else out, write, [manifest.session])


def write_visits(
    folders: Sequence[Path], out: Path | None = None, *, title: str | None = None, decimal_comma: bool = False
) -> list[Path]:
    """The same for several visits side by side. Without `out` they go into the latest one's folder."""
    sessions = visits.read_visits(folders)

    def write(staging: Path) -> None:
        (staging / VISITS).write_text(visits.render(sessions, title, folders), encoding="utf-8")
        with open_table(staging / "visits.csv", csv_rows.RESULT_HEADER, decimal_comma) as write_rows:
            write_rows(row for saved in sessions for row in csv_rows.result_rows(saved))

    return staged(out or sessions[-1].folder, write, [each.manifest.session for each in sessions])
