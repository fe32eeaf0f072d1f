"""The parts of the page that an examination adds or replaces."""

import re
from typing import Any

from msgspec.structs import replace

from streamer.errors import counted
from streamer.results.response import Response
from streamer.results.series import Condition, Series
from streamer.session.sheet import Row, step_row
from streamer.session.titles import FINISH, eye_title, short_title
from streamer.session.visit import Progress, Step
from streamer.views.charts import hemispheres, waveforms
from streamer.views.charts.chart import Chart, Key
from streamer.views.charts.levels import level_chart
from streamer.views.charts.spatial import spatial_chart
from streamer.views.charts.steady import blocks_chart, harmonic_charts
from streamer.views.dashboard.plots import Plots
from streamer.views.results_table.build import results_table
from streamer.views.results_table.description import WORDS, Result
from streamer.views.rows import statement
from streamer.views.wording import decimal
from streamer.visible import visible

_BASELINE_MS = 20.0
# The trials in a key such as "run 1 (16)" or "all 32".
_COUNT = re.compile(r" \(\d+\)$|(?<=^all) [\d,]+$")


class ExamPage:
    """At one moment. `step` is the chosen one, else the one that runs, else the last that did."""

    def __init__(self, progress: Progress, series: Series, chosen: str | None) -> None:
        self._progress, self._series, self._chosen = progress, series, chosen
        self._exam = exam = progress.exam
        findings = series.status.findings if series.status else []
        self._rows = {
            step.condition: step_row(step, exam, {series.number: series}, findings) for step in exam.steps
        }
        self._filed = exam.filed()
        self.table = results_table(
            [self._rows[step.condition] for step in self._filed], findings, exam, series
        )
        likeliest = [
            *(step for step in exam.steps if step.condition == chosen),
            *(step for step in exam.steps if step.state == "running"),
            *reversed(self._recorded()),
        ]
        self.step = (likeliest or exam.steps)[0]
        self.title = self._title(self.step)
        self._is_steady = bool(exam.patterns[self.step.pattern].block_cycles)

    @property
    def stage(self) -> str:
        states = {step.state for step in self._exam.steps}
        if not states & {"waiting", "running"}:
            return "review"
        return "setup" if states <= {"waiting", "skipped"} else "recording"

    def conditions_over(self) -> set[str]:
        steps = [step for step in self._exam.steps if step.state != "running"]
        return {name for step in steps for name in self._exam.conditions(step)}

    def condition(self, active: str | None) -> Condition:
        """The step's. Of a sweep's several, the `active` one."""
        names = sorted(self._exam.conditions(self.step), key=lambda name: name != active)
        return next(filter(None, map(self._series.conditions.get, names)), Condition("", 0))

    def part(self, view: str) -> dict[str, Any]:
        exam, progress = self._exam, self._progress
        return {
            "title": " · ".join([visible(exam.protocol), *["SIMULATED"] * exam.simulated]),
            "prompt": progress.prompt,
            "start": progress.start,
            "is_deliberate": progress.is_deliberate,
            "finishes": progress.start == FINISH,
            "signed": {"operator": exam.operator, "comment": exam.comment},
            "is_steady": self._is_steady,
            "has_begun": any(step.stimuli or step.state == "running" for step in exam.steps),
            "steps": [self._step(step, step is self._shown(view)) for step in exam.steps],
        }

    def recording(self, condition: Condition, channel: str) -> Plots:
        """The step's own chart leads."""
        if self._is_steady:
            blocks = blocks_chart(condition, channel)
            blocks.title += f": {visible(condition.name) or self.title}"
            curve = spatial_chart(self._series.status)
            return Plots([*filter(None, [curve]), blocks, harmonic_charts([condition], channel)[0]])
        chart = self._wave(self.step, channel)
        if curve := self._curve(self.step):
            return Plots([curve, chart] if curve.x_range else [chart])
        charts = [chart, self._eyes_compared(channel)]
        if hemispheres.has_hemispheres(self._rows[self.step.condition]):
            charts.append(hemispheres.left_minus_right(self._eyes()))
        return Plots(charts, steps=[self.step.condition])

    def review(self, channel: str) -> Plots:
        """Every filed step on one scale, with the eyes side by side as in the table."""
        if self._is_steady:
            return Plots([spatial_chart(self._series.status) or waveforms.time_chart(self.title)])
        patterns = list(self._exam.patterns)
        steps = sorted(self._filed, key=lambda step: patterns.index(step.pattern))
        charts, names = [self._wave(step, channel) for step in steps], [step.condition for step in steps]
        if any(curves := [self._curve(step) for step in steps]):
            charts = [curve or chart for curve, chart in zip(curves, charts, strict=True)]
            return Plots(charts, "grid" if charts[2:] else "column", names)
        waveforms.share_scale(charts)
        legend = _make_room(charts)
        if len(patterns) == 1 and len(steps) > 1:
            charts.append(self._eyes_compared(channel))
            if any(hemispheres.has_hemispheres(self._rows[name]) for name in names):
                charts.append(hemispheres.left_minus_right(self._eyes()))
        return Plots(charts, "grid" if charts[2:] else "column", names, share_scale=True, legend=legend)

    def cursors(self, drawn: Plots, channel: str) -> dict[str, Any] | None:
        """Of the step in focus, if its wave is drawn and its peaks may be corrected."""
        step = self.step if self.step.condition in drawn.steps else self._shown("review")
        response = self._rows[step.condition].response
        if step.condition not in drawn.steps or not self._can_correct(step) or response is None:
            return None
        if channel != response.measured.channel or response.measured.level_curve:
            return None
        return {
            "step": step.condition,
            "place": drawn.steps.index(step.condition),
            "peaks": [_cursor(response, peak) for peak in response.measured.peak_names()],
        }

    def _title(self, step: Step) -> str:
        attempt = visible(step.label.removeprefix(step.eye))
        return f"{eye_title(step.eye)}, {short_title(step.pattern, self._exam)}{attempt}"

    def _recorded(self) -> list[Step]:
        """In the order of their first trials."""
        steps = {name: step for step in self._exam.steps for name in self._exam.conditions(step)}
        return [steps[name] for name in self._series.conditions if name in steps]

    def _shown(self, view: str) -> Step:
        """The review has only the attempts that are filed."""
        attempts = self._exam.attempts(self.step)
        return next(step for step in self._filed if step in attempts) if view == "review" else self.step

    def _can_correct(self, step: Step) -> bool:
        return step.state in ("done", "unfinished") and step in self._filed

    def _eyes(self) -> dict[str, Row]:
        return {
            eye_title(step.eye): self._rows[step.condition]
            for step in self._filed
            if step.pattern == self.step.pattern
        }

    def _eyes_compared(self, channel: str) -> Chart:
        chart = waveforms.rows_chart("The eyes compared", self._eyes(), channel)
        if chart.lines:
            chart.caption += f"; {short_title(self.step.pattern, self._exam)}"
        return chart

    def _wave(self, step: Step, channel: str) -> Chart:
        row = self._rows[step.condition]
        chart = waveforms.row_chart(row, channel)
        chart.title = self._title(step)
        if chart.y_range and hemispheres.has_hemispheres(row) and channel == self._series.decide_channel:
            hemispheres.add_sides(chart, row)
        return chart

    def _curve(self, step: Step) -> Chart | None:
        if curve := level_chart(self._rows[step.condition].condition):
            curve.title += f": {self._title(step)}"
        return curve

    def _step(self, step: Step, focused: bool) -> dict[str, Any]:
        exam, row = self._exam, self._rows[step.condition]
        attempts = exam.attempts(step)
        replaced = step is not attempts[-1] and step.condition in exam.discarded()
        state = "replaced" if replaced else step.state
        text, share = state.capitalize(), None
        if step.state == "running" and not self._is_steady:
            text, share = self._run(step, row)
        elif row.trials:
            text += f", {counted(row.trials, 'trial')}"
        shown = bool(row.condition) and not self._is_steady
        said = statement(row, named=True)
        return {
            "id": step.condition,
            "name": self._title(step),
            "state": state,
            "progress": text,
            "share": share,
            "result": said.headline if shown else "",
            "standing": self._gravest(step) if shown and step.state != "running" else None,
            "certainty": next(iter(said.lines), ""),
            "flags": said.flags if shown and step.state != "running" else [],
            "current": step.condition == self._progress.current,
            "focused": focused,
            "pinned": step.condition == self._chosen,
            "can_skip": step.state in ("waiting", "running") and len(step.runs) < exam.runs,
            "can_repeat": step is attempts[-1] and step.state != "waiting",
            "can_correct": self._can_correct(step),
        }

    def _gravest(self, step: Step) -> Result | None:
        """Of its own results in the table, if any is not within its limits."""
        rows = (row for section in self.table.sections for row in section.rows)
        own = [each for row in rows for each in row.results if each and each.condition == step.condition]
        grave = (
            each for standing in WORDS if standing != "within" for each in own if each.standing == standing
        )
        return next(grave, None)

    def _run(self, step: Step, row: Row) -> tuple[str, float]:
        """How far it has got, in words and as a share."""
        exam, before = self._exam, step.runs[-1].trials if step.runs else 0
        length = max(self._progress.most_trials - before, 1)
        rejected = row.condition.counts.rejected if row.condition else 0
        at_most = "" if exam.trials or (step.runs and not exam.shared_runs) else "at most "
        text = f"Run {min(len(step.runs) + 1, exam.runs)}: {max(row.trials - before, 0)} of {at_most}{length}"
        text += f", {rejected} rejected" if rejected else ""
        return text, (len(step.runs) + (row.trials - before) / length) / exam.runs


def _make_room(charts: list[Chart]) -> list[Key]:
    """Leave small charts little but their waves. Gives one legend for them all."""
    keys: dict[str, Key] = {}
    for chart in charts:
        for key in chart.legend:
            label = _COUNT.sub("", key.label)
            keys.setdefault(label, replace(key, label=label))
        chart.legend, chart.x_label = [], ""
        chart.caption = chart.caption.replace(", so this may be noise", "")
        chart.x_range = chart.x_range and (max(chart.x_range[0], -_BASELINE_MS), chart.x_range[1])
    return [*keys.values(), Key("time in ms", "", "none")] if keys else []


def _cursor(response: Response, name: str) -> dict[str, Any]:
    peak, automatic = response.peak(name), response.automatic(name)
    was = f"{decimal(automatic.latency_ms)} ms" if automatic else "none"
    return {
        "name": name,
        "latency_ms": round(peak.latency_ms, 1) if peak else None,
        "corrected": name in response.corrections_ms,
        "automatic": f"corrected; automatic: {was}",
    }
