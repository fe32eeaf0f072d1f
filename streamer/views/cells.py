"""The result for one eye and stimulus, in words: its finding, with the step and the trials behind it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streamer.errors import counted
from streamer.findings.gather import gather
from streamer.findings.latency import latency
from streamer.findings.limits import Limits
from streamer.findings.response import Response, eyes_and_stimuli, responses_of
from streamer.findings.shift import published_shifts
from streamer.inputs import Floats
from streamer.messages import Counts, Finding
from streamer.session.visit import Exam, Run, Step
from streamer.views import comparisons, wording
from streamer.views.series import Condition, Series, find
from streamer.views.wording import visible


@dataclass
class Cell:
    """`step` is None outside an examination. There is no `response` or `latency` before an accepted trial."""

    eye: str
    stimulus: str
    peak_name: str
    condition: Condition | None
    response: Response | None
    latency: Finding | None
    step: Step | None = None
    # What the operator did to the step. Unlike a flag, it says nothing against the result.
    history: str = ""

    @property
    def trials(self) -> int:
        return self.response.average.k if self.response else 0

    @property
    def is_measured(self) -> bool:
        return self.latency is not None and self.latency.value is not None

    def runs(self) -> list[tuple[int, Floats]]:
        """The trials and the wave of each replicate: the runs or, without two, alternate trials."""
        if self.response is None:
            return []
        stored, channel = self.step.runs if self.step else [], self.response.channel
        if stored and self.trials > stored[-1].trials:
            stored = [*stored, Run(self.trials, channel.conventional.waveform)]
        if len(stored) < 2:
            return [(0, np.array(half)) for half in channel.replicates or ()]
        counts = np.diff([0, *(run.trials for run in stored)])
        sums = np.diff([run.trials * np.array(run.waveform) for run in stored], axis=0, prepend=0)
        return [(int(count), total / count) for count, total in zip(counts, sums, strict=True)]

    def headline(self) -> str:
        """The latency with its unit or, without one, why."""
        if self.latency is None:
            if self.step and self.step.state == "skipped":
                return "Skipped"
            return (
                "No accepted trial" if self.condition and self.condition.counts.rejected else "Not recorded"
            )
        if self.is_measured:
            return wording.value(self.latency)
        if "not_detected" not in self.latency.doubts:
            return "Not measured" if "edge" in self.latency.doubts else f"No {visible(self.peak_name)}"
        decision = self.condition.decision if self.condition else None
        is_absent = decision is not None and decision.verdict == "no_response"
        if self.step:
            # In an examination it takes every run to show that.
            is_absent = self.step.state == "done" and (is_absent or self.step.spent > 0)
        return "No response" if is_absent else "Not detected"

    def certainty(self) -> str:
        """The interval or, for a corrected peak, what it replaces."""
        if self.response and self.response.is_corrected:
            automatic = self.response.automatic(self.peak_name)
            return f"corrected; automatic: {wording.latency(automatic) if automatic else 'none'}"
        return f"95%: {wording.span(self.latency.interval)}" if self.latency and self.latency.interval else ""

    def flags(self) -> list[str]:
        """What a reader must not overlook, beside the standing."""
        flags = []
        if self.response:
            flags += wording.doubts(self.response.channel, self.peak_name) + wording.changed(
                self.response.average
            )
            if self.response.is_corrected and not self.response.channel.detected:
                flags.append("No response was detected, so this may be noise")
            decision = self.condition.decision if self.condition else None
            if self.step and decision and not decision.detected and self.response.channel.detected:
                flags.append("An earlier run showed no response, so the amplitude may be too small")
        if self.step and self.step.state in ("unfinished", "running"):
            counts = self.condition.counts if self.condition else Counts()
            why = f" (rejected: {wording.reasons(counts)})" if counts.rejected > counts.accepted else ""
            flags.append(f"Unfinished{why}")
        return flags

    def sizes(self, findings: Sequence[Finding]) -> list[comparisons.Remark]:
        """Its amplitude and asymmetry."""
        if self.response is None:
            return []
        average = self.response.average
        return comparisons.of_condition(findings, average.condition, lateral_named=average.lateral_named)

    def saving(self) -> str:
        if self.step is None or self.step.state != "done" or not self.trials:
            return ""
        return wording.step_saving(self.step.spent + self.trials)

    def in_words(self) -> str:
        if self.condition and self.condition.steady:
            return "recorded."
        headline = f"{self.peak_name} {self.headline()}" if self.is_measured else self.headline()
        facts = ", ".join(
            filter(None, (headline, self.certainty(), counted(self.trials, "trial"), self.saving()))
        )
        return wording.sentences(facts, wording.judgement(self.latency), *self.flags())


def history(step: Step, exam: Exam) -> str:
    """Of an attempt that is filed."""
    if step.state in ("skipped", "waiting"):
        return "Skipped by the operator" if step.state == "skipped" else "Not recorded"
    begun = [each for each in exam.attempts(step) if each.state != "waiting"]
    if step is not begun[-1]:
        return "Its repeat was not finished, and is discarded"
    if step.spent and len(begun) == 2:
        return f"A first run of {step.spent} trials showed no response, and is left out"
    return f"Repeated; {counted(len(begun) - 1, 'earlier attempt')} discarded" if begun[1:] else ""


def step_cell(step: Step, exam: Exam, series: Mapping[int, Series], limits: Limits) -> Cell:
    """Of any attempt, whether it is filed or not."""
    condition = series[step.series].conditions.get(step.condition) if step.series in series else None
    response = found = None
    if condition and condition.average and not condition.steady:
        response = Response(step.eye, step.pattern, condition.average, step.corrections_ms)
        found = latency(response, limits)
    return Cell(step.eye, step.pattern, exam.peak, condition, response, found, step)


def exam_cells(exam: Exam, series: Mapping[int, Series], limits: Limits) -> tuple[list[Cell], list[Finding]]:
    """The cells to file, and all the findings."""
    cells = [step_cell(step, exam, series, limits) for step in exam.filed()]
    for cell, step in zip(cells, exam.filed(), strict=True):
        cell.history = history(step, exam)
    averages = [each.average for own in series.values() for each in own.conditions.values() if each.average]
    corrections_ms = {step.condition: step.corrections_ms for step in exam.steps}
    return cells, _findings(
        responses_of(averages, (), exam.discarded(), corrections_ms), series.values(), limits
    )


def session_cells(series: Series, events: Iterable[str], limits: Limits) -> tuple[list[Cell], list[Finding]]:
    """The same outside an examination."""
    conditions = series.conditions.values()
    responses = responses_of([each.average for each in conditions if each.average], events)
    findings, cells = _findings(responses, [series], limits), []
    by_name = {response.average.condition: response for response in responses}
    for name, (eye, stimulus) in eyes_and_stimuli(
        {each.name: each.label for each in conditions}, events
    ).items():
        latency_ms = find(findings, "latency", name)
        cells.append(
            Cell(eye or "", stimulus, limits.peak, series.conditions[name], by_name.get(name), latency_ms)
        )
    return cells, findings


def _findings(responses: list[Response], series: Iterable[Series], limits: Limits) -> list[Finding]:
    statuses = [each.status for each in series if each.status]
    shifts = published_shifts(difference for status in statuses for difference in status.differences)
    known = [finding for status in statuses for finding in status.findings]
    return gather(responses, limits, shifts, statuses[-1] if statuses else None, known)


def eye_title(eye: str) -> str:
    if eye.lower() == "both":
        return "Both eyes"
    return f"{eye.capitalize()} eye" if eye.lower() in ("left", "right") else visible(eye)


def stimulus_title(name: str, exam: Exam | None) -> str:
    if exam is None or name not in exam.patterns:
        return visible(name)
    pattern = exam.patterns[name]
    if pattern.kind == "flash":
        return "flash"
    checks = f"{pattern.wanted_deg:g}° checks"
    return f"{checks} in the {pattern.half_field} half field" if pattern.half_field else checks


def varied(exam: Exam) -> str:
    """What tells an examination's steps apart."""
    if exam.is_flash:
        return "eye"
    has_halves = any(each.half_field for each in exam.patterns.values())
    return "eye and half field" if has_halves else "eye and check size"


def step_title(step: Step, exam: Exam) -> str:
    return f"{eye_title(step.eye)}, {stimulus_title(step.pattern, exam)}{step.label.removeprefix(step.eye)}"
