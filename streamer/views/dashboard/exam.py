"""The parts of the page that an examination adds or replaces, and the live trace."""

from typing import Any

from streamer.client.trace import Electrode, Trace
from streamer.errors import counted
from streamer.results.response import Response
from streamer.results.series import Series
from streamer.session.sheet import Row, step_row
from streamer.session.titles import eye_title, step_title, stimulus_title
from streamer.session.visit import Progress, Step
from streamer.views import comparisons
from streamer.views.charts import hemispheres, waveforms
from streamer.views.charts.levels import level_chart
from streamer.views.rows import saving, statement
from streamer.views.wording import decimal
from streamer.visible import visible

_ADVICE = {
    "no data": "no data",
    "railed": "at its rail: reattach",
    "flat": "flat: not connected?",
    "noisy": "noisy: relax, or reattach",
    "mains": "strong mains: reattach",
    "quiet": "too quiet for EEG: reattach",
    "bridged": "bridged: wipe off the gel",
    "flagged": "flagged by the amplifier",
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
        "verdict": _ADVICE.get(item.fault, visible(item.fault)) if item.fault else "good",
        "figures": figures,
        "samples": item.samples_uv,
    }


def step_in_focus(progress: Progress, series: Series, chosen: str | None) -> Step:
    """The chosen one, else the one that runs, else the last that did."""
    steps = {step.condition: step for step in progress.exam.steps}
    recorded = [name for name in series.conditions if name in steps]
    running = [name for name, step in steps.items() if step.state == "running"]
    return steps[
        chosen if chosen in steps else [*steps, *recorded, *running][-1 if recorded or running else 0]
    ]


def parts(progress: Progress, series: Series, chosen: str | None, channel: str | None) -> dict[str, Any]:
    exam, known = progress.exam, {series.number: series}
    findings = series.status.findings if series.status else []
    rows = {step.condition: step_row(step, exam, known, findings) for step in exam.steps}
    name = step_in_focus(progress, series, chosen).condition
    filed, focus = [rows[step.condition] for step in exam.filed()], rows[name]
    titles = visible(progress.subject or ""), visible(exam.protocol), "SIMULATED" if exam.simulated else ""
    found: dict[str, Any] = {
        "exam": {
            "title": " · ".join(filter(None, titles)),
            "prompt": progress.prompt,
            "start": progress.start,
            "is_deliberate": progress.is_deliberate,
            "steps": [_step(row, progress, row is focus, name == chosen) for row in rows.values()],
        },
        "cursors": None,
    } | {f"chart{place}": None for place in range(2, 6)}
    if exam.patterns[focus.stimulus].block_cycles:
        return found
    assert focus.step
    chart = waveforms.row_chart(focus, channel)
    chart.title = step_title(focus.step, exam)
    if curve := level_chart(focus.condition):
        curve.title += f": {chart.title}"
        return found | {"chart0": curve, "chart1": chart, "differences": []}
    eyes = {eye_title(row.eye): row for row in filed if row.stimulus == focus.stimulus}
    compared = waveforms.rows_chart(
        f"The eyes compared: {stimulus_title(focus.stimulus, exam)}", eyes, channel
    )
    response, is_filed = focus.response, name not in exam.discarded()
    if (
        is_filed
        and focus.step.state in ("done", "unfinished")
        and response
        and channel == response.measured.channel
    ):
        found["cursors"] = {
            "step": name,
            "peaks": [_cursor(response, peak) for peak in response.measured.peak_names()],
        }
    if is_lateral := hemispheres.has_hemispheres(focus):
        found["chart2"] = hemispheres.left_minus_right(eyes)
        found |= {f"chart{place}": each for place, each in enumerate(hemispheres.side_by_side(focus), 3)}
    between = [each._asdict() for each in comparisons.between(findings, exam, lateral_named=is_lateral)]
    return found | {"chart0": chart, "chart1": compared, "differences": between}


def _step(row: Row, progress: Progress, focused: bool, pinned: bool) -> dict[str, Any]:
    step, exam = row.step, progress.exam
    assert step
    attempts = exam.attempts(step)
    replaced = step is not attempts[-1] and step.condition in exam.discarded()
    state = "replaced" if replaced else step.state
    text, share = state.capitalize(), float(step.state in ("done", "unfinished"))
    steady = exam.patterns[step.pattern].block_cycles
    if step.state == "running" and not steady:
        before = step.runs[-1].trials if step.runs else 0
        length = max(progress.most_trials - before, 1)
        rejected = row.condition.counts.rejected if row.condition else 0
        at_most = "" if exam.trials or (step.runs and not exam.shared_runs) else "at most "
        text = f"Run {min(len(step.runs) + 1, exam.runs)}: {max(row.trials - before, 0)} of {at_most}{length}"
        text += f", {rejected} rejected" if rejected else ""
        share = (len(step.runs) + (row.trials - before) / length) / exam.runs
    elif row.trials and not steady:
        text = ", ".join(filter(None, (text, counted(row.trials, "trial"), "" if replaced else saving(row))))
    shown = bool(row.condition) and not steady
    said = statement(row, named=True)
    return {
        "id": step.condition,
        "name": step_title(step, exam),
        "state": state,
        "progress": text,
        "share": None if steady and step.state == "running" else share,
        "result": said.headline if shown else "",
        "certainty": ". ".join(said.lines),
        "flags": said.flags if shown and step.state != "running" else [],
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
