"""The parts of the page that an examination adds or replaces, and the live trace."""

from typing import Any

from streamer.client.trace import Electrode, Trace
from streamer.errors import counted
from streamer.findings.response import Response
from streamer.messages import Finding
from streamer.session.visit import Exam, Progress
from streamer.views import comparisons, wording
from streamer.views.cells import (
    Cell,
    exam_cells,
    eye_title,
    step_cell,
    step_title,
    stimulus_title,
)
from streamer.views.charts import hemispheres, waveforms
from streamer.views.series import Series
from streamer.views.wording import decimal, visible

_ADVICE = {
    "no data": "no data",
    "railed": "at its rail: reattach",
    "flat": "flat: not connected?",
    "noisy": "noisy: relax, or reattach",
    "mains": "strong mains: reattach",
}


def trace_part(trace: Trace) -> dict[str, Any]:
    return {"seconds": trace.seconds, "rows": [_electrode(each) for each in trace.electrodes]}


def _electrode(item: Electrode) -> dict[str, Any]:
    figures = (
        "reference" if item.noise_uv is None else f"noise {item.noise_uv:.0f}, mains {item.mains_uv:.0f} µV"
    )
    return {
        "name": visible(item.name),
        "fault": item.fault is not None,
        "verdict": _ADVICE[item.fault] if item.fault else "good",
        "figures": figures,
        "samples": item.samples_uv,
    }


def parts(progress: Progress, series: Series, chosen: str | None, channel: str | None) -> dict[str, Any]:
    """The step in focus is the chosen one, else the one that runs, else the last that did."""
    exam, known = progress.exam, {series.number: series}
    cells = {step.condition: step_cell(step, exam, known, progress.limits) for step in exam.steps}
    recorded = [name for name in series.conditions if name in cells]
    running = [step.condition for step in exam.steps if step.state == "running"]
    name = chosen if chosen in cells else [*cells, *recorded, *running][-1 if recorded or running else 0]
    (filed, findings), focus = exam_cells(exam, known, progress.limits), cells[name]
    titles = visible(progress.subject or ""), visible(exam.protocol), "SIMULATED" if exam.simulated else ""
    found: dict[str, Any] = {
        "exam": {
            "title": " · ".join(filter(None, titles)),
            "prompt": progress.prompt,
            "start": progress.start,
            "steps": [
                _step(cell, progress, findings, cell is focus, name == chosen) for cell in cells.values()
            ],
        },
        "cursors": None,
    } | {f"chart{place}": None for place in range(2, 6)}
    if exam.patterns[focus.stimulus].block_cycles:
        return found
    assert focus.step
    chart = waveforms.cell_chart(focus, channel)
    chart.title = step_title(focus.step, exam)
    eyes = {eye_title(cell.eye): cell for cell in filed if cell.stimulus == focus.stimulus}
    compared = waveforms.cells_chart(
        f"The eyes compared: {stimulus_title(focus.stimulus, exam)}", eyes, channel
    )
    response, is_filed = focus.response, name not in exam.discarded()
    if (
        is_filed
        and focus.step.state in ("done", "unfinished")
        and response
        and channel == response.channel.name
    ):
        found["cursors"] = {
            "step": name,
            "peaks": [_cursor(response, peak) for peak in response.peak_names()],
        }
    if is_lateral := hemispheres.has_hemispheres(focus):
        found["chart2"] = hemispheres.left_minus_right(eyes)
        found |= {f"chart{place}": each for place, each in enumerate(hemispheres.side_by_side(focus), 3)}
    between = differences(findings, exam, lateral_named=is_lateral)
    return found | {"chart0": chart, "chart1": compared, "differences": between}


def differences(
    findings: list[Finding], exam: Exam | None, *, lateral_named: bool = False
) -> list[dict[str, Any]]:
    """In an examination, only those between the eyes."""
    items = []
    for found in findings:
        if found.measure != "latency_difference" or (exam and found.eye == found.other_eye):
            continue
        remarks = []
        if found.value is not None or "other_wave" in found.doubts:
            figure = "" if found.value is None else wording.figure(found)
            standing = ". ".join(wording.remarks(found, findings))
            flagged = wording.is_notable(found) or found.value is None
            remarks.append(
                comparisons.Remark(wording.pair(found, whole=exam is None), figure, standing, flagged)
            )
        if found.eye != found.other_eye:
            remarks += comparisons.of_pair(findings, found, lateral_named=lateral_named)
        stimulus = f"{stimulus_title(found.stimulus or '', exam)}: " if exam else ""
        items += [each._replace(names=stimulus + each.names)._asdict() for each in remarks]
    return items


def _step(
    cell: Cell, progress: Progress, findings: list[Finding], focused: bool, pinned: bool
) -> dict[str, Any]:
    step, exam = cell.step, progress.exam
    assert step
    attempts = exam.attempts(step)
    replaced = step is not attempts[-1] and step.condition in exam.discarded()
    state = "replaced" if replaced else step.state
    text, share = state.capitalize(), float(step.state in ("done", "unfinished"))
    steady = exam.patterns[step.pattern].block_cycles
    if step.state == "running" and not steady:
        before = step.runs[-1].trials if step.runs else 0
        length = max(progress.most_trials - before, 1)
        rejected = cell.condition.counts.rejected if cell.condition else 0
        at_most = "" if exam.trials or (step.runs and not exam.shared_runs) else "at most "
        text = (
            f"Run {min(len(step.runs) + 1, exam.runs)}: {max(cell.trials - before, 0)} of {at_most}{length}"
        )
        text += f", {rejected} rejected" if rejected else ""
        share = (len(step.runs) + (cell.trials - before) / length) / exam.runs
    elif cell.trials and not steady:
        text = ", ".join(
            filter(None, (text, counted(cell.trials, "trial"), "" if replaced else cell.saving()))
        )
    shown = bool(cell.condition) and not steady
    result = f"{visible(cell.peak_name)} {cell.headline()}" if cell.is_measured else cell.headline()
    lines, flags = [cell.certainty()], cell.flags()
    (flags if wording.is_notable(cell.latency) else lines).append(wording.judgement(cell.latency))
    for remark in cell.sizes(findings):
        (flags if remark.flagged else lines).append(remark.text)
    return {
        "id": step.condition,
        "name": step_title(step, exam),
        "state": state,
        "progress": text,
        "share": None if steady and step.state == "running" else share,
        "result": result if shown else "",
        "certainty": ". ".join(filter(None, lines)),
        "flags": flags if shown and step.state != "running" else [],
        "current": step.condition == progress.current,
        "focused": focused,
        "pinned": focused and pinned,
        "can_skip": step.state in ("waiting", "running") and len(step.runs) < exam.runs,
        "can_repeat": step is attempts[-1] and step.state != "waiting",
    }


def _cursor(response: Response, name: str) -> dict[str, Any]:
    peak, automatic = response.peak(name), response.automatic(name)
    was = f"{decimal(automatic.latency_ms)} ms" if automatic else "none"
    return {
        "name": name,
        "latency_ms": round(peak.latency_ms, 1) if peak else None,
        "corrected": name in response.corrections_ms,
        "automatic": f"corrected; automatic: {was}",
    }
