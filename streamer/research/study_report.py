"""`report STUDY`: everyone's results and the grand averages, from a folder that `analyze` has filled."""

import csv
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from streamer.errors import UserError
from streamer.research.study import SUMMARY, on_all_cores, person_of
from streamer.results.grand_average import GrandAverage, Wave, grand_average, likenesses
from streamer.session.saved import read_session
from streamer.session.schema import MESSAGES, REPORT
from streamer.text import open_text
from streamer.views.report import fif
from streamer.views.report.destination import staged
from streamer.views.report.spreadsheet import open_table, plain_text
from streamer.views.report.study_page import Member, describe, render
from streamer.views.report.writer import write_report

STUDY = "study.html"
HEADER = ("condition", "channel", "people", "time_ms", "amplitude_uv", "low_uv", "high_uv")


def write_study(
    study: Path, out: Path | None, title: str | None, advance: Callable[[float], None], *, decimal_comma: bool
) -> list[Path]:
    """Each file's own report is written too, unless it is there and up to date."""
    listed, members = _listed(study / SUMMARY), []
    for member in on_all_cores(_read, [(study, each, decimal_comma) for each in listed]):
        members.append(member)
        advance(len(members) / len(listed))
    waves: dict[str, dict[str, list[Wave]]] = {}
    for member in members:
        for result in member.results:
            if result.wave:
                waves.setdefault(result.condition, {}).setdefault(member.person, []).append(result.wave)
    grands = [grand_average(condition, list(people.values())) for condition, people in waves.items()]
    grands = [each for each in grands if each.channel in each.people]
    alike = {
        wave: found for each in grands for wave, found in likenesses(each, waves[each.condition]).items()
    }
    for result in (result for member in members for result in member.results):
        result.likeness = alike.get(result.wave) if result.wave else None

    def write(staging: Path) -> None:
        html = render(members, grands, title or study.resolve().name, study, out or study)
        (staging / STUDY).write_text(html, encoding="utf-8")
        if grands:
            with open_table(staging / "grand_averages.csv", HEADER, decimal_comma) as write_rows:
                write_rows(row for each in grands for row in _rows(each))
            fif.write_evokeds([_evoked(each) for each in grands], staging, "grand")

    return staged(out or study, write)


def _listed(path: Path) -> list[Member]:
    """The summary may have been through a spreadsheet, for its column `person`."""
    with open_text(path, "summary") as file:
        lines = [line for line in file if line.strip(' ,;\t\n"')]
    for at, delimiter in ((at, each) for at in range(min(len(lines), 20)) for each in ",;\t"):
        names = [
            name.strip().casefold() for name in next(csv.reader(lines[at : at + 1], delimiter=delimiter))
        ]
        if {"file", "folder"} <= set(names):
            members: dict[tuple[str, str], Member] = {}
            for row in csv.DictReader(lines[at + 1 :], names, restval="", delimiter=delimiter):
                name, folder, person, error = (
                    plain_text(row.get(key, "")) for key in ("file", "folder", "person", "error")
                )
                if folder or error:
                    member = members.setdefault((name, folder), Member(name, folder, person, error))
                    member.person = member.person or person
            return list(members.values())
    raise UserError(f"{str(path)!r} has no columns 'file' and 'folder', so `analyze` did not write it.")


def _read(job: tuple[Path, Member, bool]) -> Member:
    study, member, decimal_comma = job
    if member.error:
        return member
    folder = study / member.folder
    try:
        saved = read_session(folder)
        if (
            not (folder / REPORT).exists()
            or (folder / REPORT).stat().st_mtime < (folder / MESSAGES).stat().st_mtime
        ):
            write_report(folder, decimal_comma=decimal_comma)
    except UserError as error:
        member.error = str(error)
        return member
    member.person = member.person or person_of(Path(member.file), member.folder, saved.visit.subject)
    describe(member, saved)
    return member


def _rows(grand: GrandAverage) -> Iterator[tuple[str | float, ...]]:
    for name, waves in grand.people.items():
        for figures in np.round(np.array([grand.times_ms, *grand.band(name)]).T, 4).tolist():
            yield grand.condition, name, len(waves), *figures


def _evoked(grand: GrandAverage) -> object:
    """Of the channels that as many people have as the deciding one."""
    count = len(grand.people[grand.channel])
    waves_uv = {name: waves.mean(axis=0) for name, waves in grand.people.items() if len(waves) == count}
    return fif.as_evoked(
        waves_uv, grand.times_ms[0], grand.times_ms[1] - grand.times_ms[0], grand.condition, count
    )
