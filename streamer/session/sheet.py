"""The sheet of results: a row for each eye and stimulus, with its findings and the step behind it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streamer.inputs import Floats
from streamer.messages import Average, Decision, Finding
from streamer.results.filing import eyes_and_stimuli
from streamer.results.measures.latency import latency
from streamer.results.response import Response
from streamer.results.series import Condition, Series, find
from streamer.session.visit import Exam, Run, Step


@dataclass(frozen=True)
class Row:
    """`step` is None outside an examination. The response and the findings need an accepted trial."""

    eye: str
    stimulus: str
    peak_name: str
    step: Step | None
    condition: Condition | None
    response: Response | None = None
    latency: Finding | None = None
    amplitude: Finding | None = None
    asymmetry: Finding | None = None
    half_level: Finding | None = None
    threshold_level: Finding | None = None

    @property
    def average(self) -> Average | None:
        return self.condition.average if self.condition and self.response else None

    @property
    def decision(self) -> Decision | None:
        return self.condition.decision if self.condition else None

    @property
    def trials(self) -> int:
        return self.response.measured.k if self.response else 0

    @property
    def is_measured(self) -> bool:
        return self.latency is not None and self.latency.value is not None

    @property
    def is_unfinished(self) -> bool:
        return self.step is not None and self.step.state in ("unfinished", "running")

    @property
    def began_without_response(self) -> bool:
        """Whether a step was called empty, and its later trials then showed a response."""
        decision = self.decision if self.step else None
        return bool(decision and not decision.detected and self.response and self.response.measured.detected)

    @property
    def is_called_empty(self) -> bool:
        """Whether a verdict that found nothing is the result. `no_response` needs all of a step's runs."""
        verdict = self.decision.verdict if self.decision else None
        is_whole = self.step is None or self.step.state == "done"
        return verdict == "inconclusive" or (verdict == "no_response" and is_whole)

    @property
    def is_sound(self) -> bool:
        """Whether it has a latency that nothing speaks against."""
        is_flawed = self.is_unfinished or self.began_without_response
        return bool(self.latency and self.is_measured and not self.latency.doubts and not is_flawed)

    def runs(self) -> list[tuple[int, Floats]]:
        """The trials and the wave of each replicate: the runs or, without two, alternate trials."""
        if self.average is None:
            return []
        stored, channel = self.step.runs if self.step else [], self.average.deciding()
        if stored and self.trials > stored[-1].trials:
            stored = [*stored, Run(self.trials, channel.conventional.waveform)]
        if len(stored) < 2:
            return [(0, np.array(half)) for half in channel.replicates or ()]
        counts = np.diff([0, *(run.trials for run in stored)])
        sums = np.diff([run.trials * np.array(run.waveform) for run in stored], axis=0, prepend=0)
        return [(int(count), total / count) for count, total in zip(counts, sums, strict=True)]


def step_row(step: Step, exam: Exam, series: Mapping[int, Series], findings: Sequence[Finding]) -> Row:
    """Of any attempt. One that is not filed has its latency alone, which is held against no limit."""
    condition = series[step.series].conditions.get(step.condition) if step.series in series else None
    return _row(step.eye, step.pattern, exam.peak, step, condition, findings)


def session_rows(series: Series, events: Iterable[str], peak: str, findings: Sequence[Finding]) -> list[Row]:
    """Outside an examination."""
    filed = eyes_and_stimuli({name: each.label for name, each in series.conditions.items()}, events)
    return [
        _row(eye or "", stimulus, peak, None, series.conditions[name], findings)
        for name, (eye, stimulus) in filed.items()
    ]


def _row(
    eye: str,
    stimulus: str,
    peak: str,
    step: Step | None,
    condition: Condition | None,
    findings: Sequence[Finding],
) -> Row:
    if condition is None or (measured := condition.measurement()) is None:
        return Row(eye, stimulus, peak, step, condition)
    response = Response(eye or None, stimulus, measured, step.corrections_ms if step else {})
    measures = "latency", "amplitude", "asymmetry", "half_level", "threshold_level"
    filed, *sizes = (find(findings, measure, condition.name) for measure in measures)
    return Row(eye, stimulus, peak, step, condition, response, filed or latency(response), *sizes)
