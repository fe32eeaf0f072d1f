"""The result to file for one eye and stimulus: one peak, from all its trials or from the operator."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from streamer.analysis.decision import comparison
from streamer.errors import counted
from streamer.inputs import Floats
from streamer.messages import AverageChannel, Interval, Peak, Standing
from streamer.session.norms import P100, Limits
from streamer.session.visit import Exam, Run, Step
from streamer.views import wording
from streamer.views.series import Condition, Series
from streamer.views.wording import decimal, visible

CORRECTED = "✎"


@dataclass
class Cell:
    """`step` is None outside an examination, and `condition` before its first trial."""

    eye: str
    stimulus: str
    condition: Condition | None
    step: Step | None = None
    peak_name: str = P100
    limits: Limits = field(default_factory=Limits)
    notes: list[str] = field(default_factory=list)

    @property
    def channel(self) -> AverageChannel | None:
        return self.condition.channel() if self.condition else None

    @property
    def trials(self) -> int:
        return self.condition.average.k if self.condition and self.condition.average else 0

    @property
    def limits_ms(self) -> Interval | None:
        return self.limits.of(self.stimulus, self.peak_name)[0]

    def times_ms(self) -> Floats:
        assert self.condition and self.condition.average and self.channel
        average = self.condition.average
        return average.t0_ms + average.dt_ms * np.arange(len(self.channel.conventional.waveform), dtype=float)

    def peak_names(self) -> list[str]:
        """The peaks that have cursors."""
        if self.channel is None or (self.condition and self.condition.steady):
            return []
        return [*(("N75", P100, "N135") if self.peak_name == P100 else ()), *self.channel.conventional.peaks]

    def automatic(self, name: str) -> Peak | None:
        """The service's peak, if a detection backs it."""
        if (channel := self.channel) is None or not channel.detected:
            return None
        return channel.conventional.peak(name)

    def is_corrected(self, name: str | None = None) -> bool:
        return bool(self.step and self.channel and (name or self.peak_name) in self.step.corrections)

    def peak(self, name: str | None = None) -> Peak | None:
        """The peak to file. A corrected one has no interval."""
        name = name or self.peak_name
        if not (self.step and self.channel and self.is_corrected(name)):
            return self.automatic(name)
        latency_ms = self.step.corrections[name].latency_ms
        return Peak(
            latency_ms, float(np.interp(latency_ms, self.times_ms(), self.channel.conventional.waveform))
        )

    def doubts(self) -> list[str]:
        """What speaks against the automatic peak. The service's doubts are about its main peak alone."""
        return (
            wording.doubts(self.channel, self.peak_name)
            if self.channel and self.peak_name == self.limits.peak
            else []
        )

    def standing(self) -> Standing | None:
        if (peak := self.peak()) is None or self.channel is None:
            return None
        if self.is_corrected():
            return comparison.standing((peak.latency_ms, peak.latency_ms), self.limits_ms)
        if self.peak_name == self.limits.peak and not self.limits.afterwards:
            return self.channel.standing
        return None if self.doubts() else comparison.standing(peak.interval_ms, self.limits_ms)

    def runs(self) -> list[tuple[int, Floats]]:
        """The trials and the wave of each replicate: the runs or, without two, alternate trials."""
        stored = self.step.runs if self.step and self.channel else []
        if self.channel and stored and self.trials > stored[-1].trials:
            stored = [*stored, Run(self.trials, self.channel.conventional.waveform)]
        if len(stored) < 2:
            halves = self.channel.replicates if self.channel else None
            return [(0, np.array(half)) for half in halves or ()]
        counts = np.diff([0, *(run.trials for run in stored)])
        sums = np.diff([run.trials * np.array(run.waveform) for run in stored], axis=0, prepend=0)
        return [(int(count), total / count) for count, total in zip(counts, sums, strict=True)]

    def headline(self) -> str:
        """The latency with its unit or, without one, why."""
        if peak := self.peak():
            return f"{decimal(peak.latency_ms)} ms" + f" {CORRECTED}" * self.is_corrected()
        if self.channel is None:
            if self.condition and self.condition.counts.rejected:
                return "No accepted trial"
            return "Skipped" if self.step and self.step.state == "skipped" else "Not recorded"
        if self.channel.detected:
            return f"No {visible(self.peak_name)}"
        decision = self.condition.decision if self.condition else None
        return "No response" if decision and decision.verdict == "no_response" else "Not detected"

    def certainty(self) -> str:
        """The interval or, for a corrected peak, what it replaces."""
        if self.is_corrected():
            automatic = self.automatic(self.peak_name)
            return f"corrected; automatic: {wording.latency(automatic) if automatic else 'none'}"
        peak = self.peak()
        return f"95%: {wording.span(peak.interval_ms)}" if peak and peak.interval_ms else ""

    def flags(self) -> list[str]:
        """What a reader must not overlook."""
        flags = [*self.doubts(), *self.notes]
        if self.is_corrected() and self.channel and not self.channel.detected:
            flags.append("No response was detected, so this may be noise")
        if self.step and self.step.state in ("unfinished", "running") and self.condition:
            counts = self.condition.counts
            why = f" (rejected: {wording.reasons(counts)})" if counts.rejected > counts.accepted else ""
            flags.append(f"Unfinished{why}")
        return flags

    def in_words(self) -> str:
        if self.condition and self.condition.steady:
            return "recorded."
        name = f"{self.peak_name} " if self.peak() else ""
        facts = filter(None, (name + self.headline(), self.certainty(), counted(self.trials, "trial")))
        return (
            ". ".join(filter(None, (", ".join(facts), wording.standing(self.standing()), *self.flags())))
            + "."
        )


@dataclass
class Gap:
    """One latency less another. There is no interval if either was corrected."""

    difference_ms: float
    interval_ms: Interval | None
    standing: Standing | None = None
    corrected: bool = False
    doubted: bool = False

    def in_words(self) -> str:
        interval = f" (95%: {wording.span(self.interval_ms, signed=True)})" if self.interval_ms else ""
        marks = f" {CORRECTED}" * self.corrected + interval + ", in doubt" * self.doubted
        return f"{decimal(self.difference_ms, signed=True)} ms{marks}"


def gap(one: Cell, other: Cell, limit_ms: float | None = None) -> Gap | None:
    first, second = one.peak(), other.peak()
    if first is None or second is None:
        return None
    found = gap_of_peaks(first, second)
    found.corrected = one.is_corrected() or other.is_corrected()
    assert one.channel and other.channel
    if not (found.corrected or comparison.is_same_component(one.channel, other.channel, one.peak_name)):
        return None
    found.doubted = any(cell.doubts() and not cell.is_corrected() for cell in (one, other))
    if limit_ms is not None and not found.doubted and one.channel and one.channel.name != "combined":
        interval_ms = found.interval_ms or (found.difference_ms, found.difference_ms)
        found.standing = comparison.standing(interval_ms, (-limit_ms, limit_ms))
    return found


def gap_of_peaks(one: Peak, other: Peak) -> Gap:
    return Gap(*comparison.peak_difference(one, other) or (one.latency_ms - other.latency_ms, None))


def between_eyes(cells: list[Cell]) -> Iterator[tuple[Cell, Cell, Gap | None]]:
    """Each later eye against the first, for each stimulus."""
    firsts: dict[str, Cell] = {}
    for cell in cells:
        if (first := firsts.setdefault(cell.stimulus, cell)) is not cell:
            yield cell, first, gap(cell, first, cell.limits.of(cell.stimulus, cell.peak_name)[1])


def step_cell(step: Step, exam: Exam, series: Mapping[int, Series], limits: Limits) -> Cell:
    condition = series[step.series].conditions.get(step.condition) if step.series in series else None
    return Cell(step.eye, step.pattern, condition, step, exam.peak, limits)


def exam_cells(exam: Exam, series: Mapping[int, Series], limits: Limits) -> list[Cell]:
    """Of a step's attempts, the last that was finished or, if none was, the last with an average."""
    attempts: dict[tuple[str, str], list[Cell]] = {}
    for step in exam.steps:
        attempts.setdefault((step.eye, step.pattern), []).append(step_cell(step, exam, series, limits))
    cells = []
    for each in attempts.values():
        cell = max(
            reversed(each), key=lambda cell: (bool(cell.step and cell.step.state == "done"), cell.trials > 0)
        )
        if cell is not each[-1]:
            cell.notes.append("Its repeat was not finished")
        cells.append(cell)
    return cells


def session_cells(series: Series, limits: Limits) -> list[Cell]:
    """Outside an examination a label stands for the eye, and the rest of a name for the stimulus."""
    cells = []
    for condition in series.conditions.values():
        message = condition.average or condition.trial
        label = (message.label if message else None) or ""
        name = condition.name.removeprefix(f"{label}/") if label else condition.name
        cells.append(Cell(label, name, condition, None, P100, limits))
    return cells


def concerns(exam: Exam | None, warning: str) -> bool:
    """Where another peak is filed, the service's advice about a doubted P100 would mislead."""
    return exam is None or exam.peak == P100 or not warning.startswith("The P100 of ")


def eye_title(eye: str) -> str:
    return f"{eye.capitalize()} eye" if eye.lower() in ("left", "right") else visible(eye)


def stimulus_title(name: str, exam: Exam | None) -> str:
    return f"{exam.patterns[name].wanted_deg:g}° checks" if exam else visible(name)


def step_title(step: Step, exam: Exam) -> str:
    return f"{eye_title(step.eye)}, {stimulus_title(step.pattern, exam)}{step.label.removeprefix(step.eye)}"
