"""From the sheet's rows and the findings to the table."""

from collections.abc import Callable, Iterator, Sequence

from streamer.messages import Finding
from streamer.results.series import Series, find
from streamer.session.sheet import Row
from streamer.session.titles import eye_title, short_title
from streamer.session.visit import Exam
from streamer.views import wording
from streamer.views.results_table import cells
from streamer.views.results_table.description import MeasureRow, Result, ResultsTable, Section
from streamer.views.results_table.headline import add_headline
from streamer.visible import visible

_MOST_COLUMNS = 4
_SAID_BY_LATENCY = {("absent", "outside"), ("absent", "borderline"), ("inconclusive", "borderline")}
_CAPTIONS = {
    "misrouting": "The correlation is of the eyes' left-minus-right traces. Below zero, they are crossed.",
    "asymmetry": "Asymmetry runs from −1, all on the left, to +1, all on the right.",
    "half_level": "The half level gives half of the largest response, and the threshold level a tenth.",
    "spatial_limit": "The limit is where the response falls to zero. It is not a letter chart's acuity.",
}

# A section's title, and its row in each column.
Group = tuple[str, list[Row | None]]


def results_table(
    rows: Sequence[Row],
    findings: Sequence[Finding],
    exam: Exam | None,
    series: Series | None = None,
    alarms: Sequence[str] = (),
) -> ResultsTable:
    """`rows` are the filed ones, recorded or not. A steady state needs none, and its `series` instead.

    `alarms` are sentences on the changes of a response, which come before all else.
    """
    is_steady = any(each.block_cycles for each in exam.patterns.values()) if exam else not rows
    table = _of_steady(findings, exam, series) if is_steady else _of_transient(rows, findings, exam)
    measures = {row.measure for section in table.sections for row in section.rows}
    captions = [text for measure, text in _CAPTIONS.items() if measure in measures]
    if exam and "half_level" in measures:
        captions.append("A level is a Michelson contrast.")
    if any(result.interval for result in table.results()):
        captions.insert(0, "The small figures are 95% intervals.")
    table.caption = " ".join(captions)
    table.number_notes()
    add_headline(table, rows, exam, alarms)
    # An examination's titles are our own words. Any other is a user's name for a condition.
    for section in table.sections if exam else ():
        section.title = section.title[:1].upper() + section.title[1:]
    return table


def _of_transient(rows: Sequence[Row], findings: Sequence[Finding], exam: Exam | None) -> ResultsTable:
    columns, groups = _arranged(rows, exam)
    pairs = [each for each in findings if each.measure == "latency_difference"]
    places = {row.condition.name: title for title, own in groups for row in own if row and row.condition}
    across = [
        each for each in pairs if places.get(each.condition or "") == places.get(each.other_condition or "")
    ]
    if len({(each.eye, each.other_eye) for each in across}) != 1:
        across = []
    table = ResultsTable(columns, [])
    for title, own in groups:
        pair = next((each for each in across if places.get(each.condition or "") == title), None)
        table.sections.append(Section(title, list(_measures(own, pair, findings, exam))))
    if across:
        names = wording.pair(across[0], word="against")
        table.between = names[0].upper() + names[1:] if exam else names
    # An examination asks only what differs between the eyes.
    others = [each for each in pairs if each not in across and (each.eye != each.other_eye or not exam)]
    if compared := [row for pair in others for row in _of_pair(pair, findings, len(columns))]:
        table.sections.append(Section("Between the conditions", compared))
        table.between = table.between or "Difference"
    return table


def _arranged(rows: Sequence[Row], exam: Exam | None) -> tuple[list[str], list[Group]]:
    """Stimuli down and eyes across. Too many labels for that, or two for one eye, go down as well."""
    eyes, found = list(dict.fromkeys(row.eye for row in rows)), {(row.eye, row.stimulus): row for row in rows}
    if len(eyes) > _MOST_COLUMNS or len(found) < len(rows):
        return [""], [(visible(row.condition.name if row.condition else row.eye), [row]) for row in rows]
    return [eye_title(eye) or ("No label" if eyes[1:] else "") for eye in eyes], [
        (short_title(stimulus, exam), [found.get((eye, stimulus)) for eye in eyes])
        for stimulus in dict.fromkeys(row.stimulus for row in rows)
    ]


def _measures(
    own: list[Row | None], pair: Finding | None, findings: Sequence[Finding], exam: Exam | None
) -> Iterator[MeasureRow]:
    """Of one stimulus. The hemispheres are left out unless the protocol, or --lateral, asks for them."""
    present = list(filter(None, own))
    pattern, peak = exam.patterns[present[0].stimulus] if exam else None, visible(present[0].peak_name)

    def measure_row(
        measure: str, name: str, of_two: str = "", cell: Callable[[Finding], Result] = cells.of_finding
    ) -> MeasureRow:
        of_eyes: list[Finding | None] = [getattr(row, measure, None) for row in own]
        made = MeasureRow(measure, name, [cell(found) if found else None for found in of_eyes])
        made.limits = " / ".join(dict.fromkeys(filter(None, map(cells.limits_of, of_eyes))))
        if pair and (found := find(findings, of_two, pair.condition, pair.other_condition)):
            made.difference, made.difference_limits = cell(found), cells.limits_of(found)
        return made

    mains = [cells.main_result(row, exam) if row else None for row in own]
    if any(row.half_level for row in present) or (pattern and pattern.variants):
        levels = [
            cells.of_level(row, row.threshold_level) if row and row.threshold_level else None for row in own
        ]
        yield MeasureRow("half_level", wording.LEVELS["half_level"], mains)
        yield MeasureRow("threshold_level", wording.LEVELS["threshold_level"], levels)
        return
    is_lateral = any(row.average and row.average.lateral_named for row in present)
    is_whole_field = not (pattern and pattern.half_field)
    if is_lateral and is_whole_field and pair:
        yield measure_row("misrouting", "Correlation", "misrouting", cells.of_misrouting)
    latency = measure_row("latency", f"{peak} latency", "latency_difference")
    latency.results = mains
    yield latency
    amplitude = measure_row("amplitude", f"{peak} amplitude", "amplitude_ratio")
    for main, size in zip(mains, amplitude.results, strict=True):
        # Without a response, a bound says how large a one could have been missed. Its standing adds little.
        if main and size and (main.standing, size.standing) in _SAID_BY_LATENCY:
            size.standing, size.word = None, ""
    yield amplitude
    if is_lateral and any(main and main.is_measured for main in mains):
        of_two = "asymmetry_difference" if is_whole_field else ""
        yield measure_row("asymmetry", "Asymmetry", of_two, cells.of_asymmetry)


def _of_pair(pair: Finding, findings: Sequence[Finding], columns: int) -> Iterator[MeasureRow]:
    for measure, word in (("latency_difference", "minus"), ("amplitude_ratio", "over")):
        found = find(findings, measure, pair.condition, pair.other_condition)
        if found and (cell := cells.of_finding(found)).value != wording.NOTHING:
            name = wording.pair(found, whole=True, word=word)
            yield MeasureRow(measure, name, [None] * columns, "", cell, cells.limits_of(found))


def _of_steady(findings: Sequence[Finding], exam: Exam | None, series: Series | None) -> ResultsTable:
    status = series.status if series else None
    details = {each.label or "": each.detail for each in status.spatial_limits} if status else {}
    found = {(each.measure, each.eye or ""): each for each in findings}
    eyes = [eye for measure, eye in found if measure == "spatial_limit"]
    if not eyes:
        return _of_responses(series)
    eyes = list(dict.fromkeys([*(step.eye for step in exam.steps), *eyes] if exam else eyes))
    limits: list[Result | None] = [
        cells.of_spatial_limit(limit, details.get(eye, ""))
        if (limit := found.get(("spatial_limit", eye)))
        else cells.result(cells.NOT_RECORDED)
        for eye in eyes
    ]
    made = [MeasureRow("spatial_limit", "Spatial-frequency limit", limits)]
    if any(acuities := [found.get(("logmar", eye)) for eye in eyes]):
        results = [cells.of_finding(each) if each else None for each in acuities]
        made.append(MeasureRow("logmar", "By your lab's factor", results))
    return ResultsTable([eye_title(eye) for eye in eyes], [Section("", made)])


def _of_responses(series: Series | None) -> ResultsTable:
    """A steady state that has no spatial-frequency limit."""
    if series is None or series.status is None:
        return ResultsTable([], [])
    sections = []
    for each in [each for each in series.status.steady_responses if not each.discarded]:
        cell = cells.of_steady(each, series.conditions.get(each.condition))
        row = MeasureRow("steady_amplitude", f"Amplitude at {each.frequency_hz:g} Hz", [cell])
        sections.append(Section(visible(each.condition), [row]))
    return ResultsTable([""], sections)
