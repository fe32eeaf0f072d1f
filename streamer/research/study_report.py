"""`report STUDY`: everyone's results and the grand averages, from a folder that `analyze` has filled."""

import csv
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from streamer.errors import UserError
from streamer.research.grand_average import GrandAverage, Wave, grand_average
from streamer.research.study import SUMMARY, on_all_cores, person_of
from streamer.research.study_page import Member, Result, render
from streamer.session.schema import MESSAGES, REPORT
from streamer.text import open_text
from streamer.views import wording
from streamer.views.cells import Cell
from streamer.views.report import fif, first_page
from streamer.views.report.results import SavedSession, read_session
from streamer.views.report.spreadsheet import open_table, plain_text
from streamer.views.report.writer import staged, write_report
from streamer.views.wording import visible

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
    member.results, member.simulated = list(_results(saved)), saved.visit.simulated
    member.warnings = saved.status.warnings if saved.status else []
    member.remarks = [
        f"{wording.pair(found)}: {wording.sentences(wording.figure(found), wording.judgement(found))}"
        for found in saved.findings
        if found.measure == "latency_difference" and found.value is not None and found.eye != found.other_eye
    ]
    member.remarks += [
        f"Spatial-frequency limit {visible(found.eye or '')}: {wording.figure(found)}."
        for found, _ in wording.spatial_limits(saved.findings, saved.status)
    ]
    return member


def _results(saved: SavedSession) -> Iterator[Result]:
    waves = {}
    for cell in saved.cells:
        entry, wave = first_page.entry(cell, saved.findings), _wave(cell)
        entry.headline = f"{visible(cell.peak_name)} {entry.headline}" if entry.measured else entry.headline
        if cell.response:
            waves[cell.response.condition] = wave
            channel = cell.response.channel
            entry.lines += wording.further(
                channel.conventional.peaks if channel.detected else {}, channel.means
            )
        name = "/".join(filter(None, (cell.eye, cell.stimulus)))
        yield Result(name, entry, wave, is_notable=bool(entry.flags) or not entry.measured)
    status = saved.parts[-1].series.status if saved.parts else None
    if status and (pair := status.difference_wave):
        one, other = waves.get(pair.condition), waves.get(pair.other)
        entry = first_page.Entry("Difference wave", False, wording.further(pair.peaks, pair.means), [])
        yield Result(
            f"{pair.condition} minus {pair.other}", entry, one.less(other) if one and other else None
        )
    for each in status.steady_responses if status else []:
        size, interval = wording.amplitude(each)
        headline = f"{size} µV" if each.detected else "Not detected"
        yield Result(each.condition, first_page.Entry(headline, each.detected, [f"95%: {interval} µV"], []))


def _wave(cell: Cell) -> Wave | None:
    if cell.response is None:
        return None
    average = cell.response.average
    channels = {each.name: np.array(each.conventional.waveform) for each in average.channels}
    return Wave(average.k, cell.response.times_ms, channels, average.decide_channel)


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
