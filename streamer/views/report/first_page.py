"""The report's first page: one peak for each eye and stimulus, and what a reader needs to judge it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from streamer.errors import counted
from streamer.messages import Difference
from streamer.session.norms import ENOUGH_PEOPLE, P100, delay_measured
from streamer.session.visit import Exam, Visit
from streamer.settings import Settings
from streamer.views import wording
from streamer.views.cells import (
    CORRECTED,
    Cell,
    Gap,
    between_eyes,
    exam_cells,
    eye_title,
    gap,
    session_cells,
    stimulus_title,
)
from streamer.views.charts import waveforms
from streamer.views.charts.chart import Chart
from streamer.views.report import methods
from streamer.views.report.results import Results
from streamer.views.report.spreadsheet import Cell as Value
from streamer.views.report.tables import Table
from streamer.views.wording import NOTHING, decimal, visible

CORRECTED_NOTE = f"{CORRECTED} The operator moved this peak by hand, so it has no interval."
_MOST_EYES, _MOST_CHARTS = 4, 8
RESULT_HEADER = (
    *("subject", "age", "date", "condition", "eye", "stimulus", "trials", "channel", "detected", "peak"),
    *("latency_ms", "low_ms", "high_ms", "amplitude_uv", "corrected", "automatic_ms", "standing", "remarks"),
)


@dataclass
class Entry:
    """A cell of the table: a latency in bold or why there is none, lines beneath it, and flags."""

    headline: str
    measured: bool
    lines: list[str]
    flags: list[str]


@dataclass
class Grid:
    title: str
    header: list[str]
    rows: list[tuple[str, list[Entry | None]]]
    notes: list[str]


def filed_cells(results: Results, visit: Visit) -> list[Cell]:
    """None in steady state, which has no peaks."""
    if results.manifest.settings.frequency:
        return []
    if visit.exam:
        return exam_cells(
            visit.exam, {part.series.number: part.series for part in results.parts}, visit.limits
        )
    return session_cells(results.parts[-1].series, visit.limits) if results.parts else []


def entry(cell: Cell) -> Entry:
    peak, standing = cell.peak(), cell.standing()
    facts = [counted(cell.trials, "trial")] if cell.trials else []
    if peak and cell.peak_name == P100 and (trough := cell.peak("N75")):
        mark = f" {CORRECTED}" * (cell.is_corrected() or cell.is_corrected("N75"))
        facts.insert(0, f"N75–P100 {decimal(peak.amplitude_uv - trough.amplitude_uv)} µV{mark}")
    elif peak:
        facts.insert(0, f"{decimal(peak.amplitude_uv)} µV from baseline")
    lines = [cell.certainty(), "; ".join(facts)]
    for name in cell.peak_names():
        other, automatic = cell.peak(name), cell.automatic(name)
        if other and name != cell.peak_name and cell.is_corrected(name):
            was = decimal(automatic.latency_ms) if automatic else "none"
            lines.append(f"{visible(name)} {decimal(other.latency_ms)} ms {CORRECTED} (automatic: {was})")
    flags = cell.flags()
    if standing:
        limits = " of {:g} to {:g} ms".format(*cell.limits_ms) if cell.limits_ms else ""
        (lines if standing == "within" else flags).append(wording.standing(standing) + limits)
    return Entry(cell.headline(), peak is not None, list(filter(None, lines)), flags)


def grid(cells: list[Cell], exam: Exam | None) -> Grid | None:
    """Stimuli down and eyes across. Too many labels for that go down as well."""
    if not cells:
        return None
    eyes, stimuli = (
        list(dict.fromkeys(names)) for names in zip(*((c.eye, c.stimulus) for c in cells), strict=True)
    )
    name, found = visible(cells[0].peak_name), {(cell.eye, cell.stimulus): entry(cell) for cell in cells}
    rows: list[tuple[str, list[Entry | None]]]
    if len(eyes) > _MOST_EYES:
        header, rows = (
            [""],
            [(visible(f"{eye}/{stimulus}"), [each]) for (eye, stimulus), each in found.items()],
        )
    else:
        header = [eye_title(eye) for eye in eyes]
        rows = [(stimulus_title(each, exam), [found.get((eye, each)) for eye in eyes]) for each in stimuli]
    channel = next((f" on {visible(cell.channel.name)}" for cell in cells if cell.channel), "")
    notes = [f"Each is from the average of all its accepted trials{channel}."]
    notes += [CORRECTED_NOTE] * any(cell.step and cell.step.corrections for cell in cells)
    return Grid(f"{name} by eye and check size" if exam else name, header, rows, notes)


def differences(cells: list[Cell], results: Results, exam: Exam | None) -> Table:
    """Between the eyes or, where there are no labels, between each condition and the first."""
    pairs: Sequence[tuple[Cell, Cell, Gap | None]] = list(between_eyes(cells))
    header = ["Stimulus", "Eyes", "Difference\nms", "95% interval\nms", "Remarks"]
    table = Table("Between the eyes", header, "ttnnt")
    if not pairs and not exam and len(cells) <= _MOST_EYES:
        pairs = [(cell, cells[0], gap(cell, cells[0], cell.limits.difference_ms)) for cell in cells[1:]]
        table.title, header[:2] = "Between the conditions", ["Condition", "Minus"]
    published = [
        each for part in results.parts if part.series.status for each in part.series.status.differences
    ]
    for one, other, found in pairs:
        names = [stimulus_title(one.stimulus, exam), f"{visible(one.eye)} minus {visible(other.eye)}"]
        if one.stimulus != other.stimulus:
            names = [visible(cell.condition.name if cell.condition else "") for cell in (one, other)]
        if found is None:
            table.add([*names, NOTHING, NOTHING, f"Needs a {visible(one.peak_name)} of each"])
            continue
        limit_ms = one.limits.of(one.stimulus, one.peak_name)[1]
        remarks = [
            f"{wording.standing(found.standing, 'limit')} of {limit_ms:g} ms" if found.standing else ""
        ]
        remarks.append(
            "A peak is in doubt"
            if found.doubted
            else ""
            if found.corrected
            else _shift(one, other, published)
        )
        figures = decimal(found.difference_ms, signed=True) + f" {CORRECTED}" * found.corrected
        table.add(
            [*names, figures, wording.span(found.interval_ms, signed=True), ". ".join(filter(None, remarks))]
        )
    return table


def _shift(one: Cell, other: Cell, published: list[Difference]) -> str:
    names = [cell.condition.name for cell in (one, other) if cell.condition and cell.peak_name == P100]
    for item in reversed(published):
        if [item.condition, item.other] == names:
            return wording.shift(item)
        if [item.other, item.condition] == names:
            interval_ms = item.shift_interval_ms and (-item.shift_interval_ms[1], -item.shift_interval_ms[0])
            shift_ms = item.shift_ms and -item.shift_ms
            return wording.shift(replace(item, shift_ms=shift_ms, shift_interval_ms=interval_ms))
    return ""


def charts(cells: list[Cell], exam: Exam | None) -> list[Chart]:
    """In the table's order, on one scale: on a scale of its own, noise would look as large as a response."""
    order = list(dict.fromkeys(cell.stimulus for cell in cells))
    made = []
    for cell in sorted(cells, key=lambda cell: order.index(cell.stimulus)):
        made.append(chart := waveforms.cell_chart(cell))
        chart.title = ", ".join(filter(None, (eye_title(cell.eye), stimulus_title(cell.stimulus, exam))))
    ranges = [chart.y_range for chart in made if chart.y_range]
    for chart in made:
        chart.y_range = chart.y_range and (min(low for low, _ in ranges), max(high for _, high in ranges))
    return made if ranges and len(made) <= _MOST_CHARTS else []


def facts(results: Results, visit: Visit) -> list[tuple[str, str]]:
    """Headings with their text."""
    settings, exam = results.manifest.settings, visit.exam
    part = results.parts[-1] if results.parts else None
    fixed = f"; runs of a fixed {exam.trials} trials" if exam and exam.trials else ""
    entries = [
        ("Stimulus", _stimulus(exam) if exam else ""),
        (
            "Recording",
            f"{methods.derivation(settings, part)}; {methods.filters(settings)}{fixed}" if exam else "",
        ),
        ("Limits", "" if settings.frequency else _limits(visit)),
        ("Departures from usual practice", "; ".join(_departures(exam, settings)) or "none" if exam else ""),
    ]
    entries[-1] = entries[-1][0], entries[-1][1][:1].upper() + entries[-1][1][1:]
    return [(heading, visible(f"{text}.")) for heading, text in entries if text]


def _stimulus(exam: Exam) -> str:
    display, patterns = exam.display, list(exam.patterns.values())
    first = patterns[0]
    timing = f"reversal, {first.rate_hz:.3g} a second"
    if first.on_frames:
        on_ms = 1000 * first.on_frames / display.refresh_hz
        timing = f"onset from grey, {first.rate_hz:.3g} a second, for {on_ms:.0f} ms"
    sizes = ", ".join(
        f"{each.check_deg:.3g}°" if each.check_deg < 0.1 else f"{each.check_deg:.2f}°" for each in patterns
    )
    field = "{:.0f}° by {:.0f}°".format(*min(each.field_deg for each in patterns))
    luminance = f", mean {display.luminance_cd_m2:g} cd/m²" if display.luminance_cd_m2 else ""
    return (
        f"Pattern {timing}; checks of {sizes} in a field of {field}; "
        f"contrast {first.contrast:.0%} at a gamma of {display.gamma:g}{luminance}; "
        f"seen from {display.distance_cm:g} cm; {display.refresh_hz:.0f} frames a second"
    )


def _limits(visit: Visit) -> str:
    limits, exam = visit.limits, visit.exam
    if limits.title is None:
        given = limits.latency_ms or limits.difference_ms is not None
        return "As given for this session" if given else "None were given" if exam else ""
    if limits.obstacle:
        rest = (
            " Only the difference between the eyes is judged"
            if any(e.difference_ms for e in limits.entries)
            else ""
        )
        return f"{limits.warning}{rest}".rstrip(".")
    people = min((each.people for each in limits.entries if each.people), default=None)
    few = f"; provisional, from {people} people" if people and people < ENOUGH_PEOPLE else ""
    lacking = [name for name in exam.patterns if not limits.of(name, exam.peak)[0]] if exam else []
    return limits.title + few + (f"; it has no latency limits for {', '.join(lacking)}" if lacking else "")


def _departures(exam: Exam, settings: Settings) -> Iterator[str]:
    """From what clinics usually do. That is no standard, and none is claimed."""
    display, patterns = exam.display, list(exam.patterns.values())
    first, done = patterns[0], [step for step in exam.steps if step.runs]
    if not first.block_cycles:
        if settings.no_filter or settings.band != (1, 100):
            yield (
                "no filter" if settings.no_filter else "a band of {:g} to {:g} Hz".format(*settings.band)
            ) + " (usually 1 to 100 Hz)"
        if (fewest := min((step.runs[0].trials for step in done), default=50)) < 50:
            yield f"runs of as few as {counted(fewest, 'trial')} (usually 50 or more)"
        if any(len(step.runs) < 2 for step in done):
            yield "not every step was run twice"
        if (settings.reference or "").strip().casefold() != "fz":
            yield f"the reference is {settings.reference or 'the amplifier’s own'} (usually Fz)"
        if (field_deg := min(min(each.field_deg) for each in patterns)) < 14.5:
            yield f"a field of {field_deg:.0f}° (usually 15° or more)"
        if first.contrast < 0.8:
            yield f"a contrast of {first.contrast:.0%} (usually 80% or more)"
        if first.kind == "reversal" and abs(first.rate_hz - 2) > 0.2:
            yield f"{first.rate_hz:.3g} reversals a second (usually 2)"
        if not delay_measured(settings):
            yield "the display's delay was not measured, and is part of every latency"
    for each in patterns:
        if abs(each.check_deg / each.wanted_deg - 1) > 0.1:
            yield f"the {each.wanted_deg:g}° checks were {each.check_deg:.2g}°, to be whole pixels"
    if display.luminance_cd_m2 is None:
        yield "the luminance was not measured"
    if not display.full_screen:
        yield "shown in a window"
    if not display.synchronised:
        yield "the display had no steady vertical sync"
    if dropped := sum(step.dropped_frames for step in exam.steps):
        yield counted(dropped, "dropped frame")


def result_rows(cells: list[Cell], visit: Visit) -> Iterator[Sequence[Value]]:
    """results.csv: the filed peak of each cell, and any other that was corrected."""
    for cell in cells:
        channel = cell.channel
        start = (
            visit.subject,
            visit.age,
            visit.started.isoformat(),
            cell.condition.name if cell.condition else None,
        )
        source = (
            cell.eye,
            cell.stimulus,
            cell.trials,
            channel.name if channel else None,
            bool(channel and channel.detected),
        )
        for name in dict.fromkeys([cell.peak_name, *filter(cell.is_corrected, cell.peak_names())]):
            peak, automatic = cell.peak(name), cell.automatic(name)
            figures = (
                (peak.latency_ms, *(peak.interval_ms or (None, None)), round(peak.amplitude_uv, 4))
                if peak
                else (None,) * 4
            )
            judged = (cell.standing() if name == cell.peak_name else None, ". ".join(cell.flags()))
            yield (
                *start,
                *source,
                name,
                *figures,
                cell.is_corrected(name),
                automatic.latency_ms if automatic else None,
                *judged,
            )
