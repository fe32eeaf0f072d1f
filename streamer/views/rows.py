"""A row of the sheet in words, alike in the terminal, on the dashboard and on every page."""

from dataclasses import dataclass

from streamer.errors import counted
from streamer.messages import Counts, Finding
from streamer.session.sheet import Row
from streamer.session.visit import Exam, Step
from streamer.views import comparisons, wording
from streamer.visible import visible


@dataclass
class Statement:
    """A figure in bold or why there is none, lines beneath it, and what a reader must not overlook."""

    headline: str
    measured: bool
    lines: list[str]
    flags: list[str]

    def add(self, text: str, *, flagged: bool) -> None:
        if text:
            (self.flags if flagged else self.lines).append(text)


def statement(row: Row, *, named: bool = False, sizes: bool = True) -> Statement:
    """`named` puts the peak's name before a latency. `sizes` adds the amplitude and the asymmetry."""
    if row.half_level and row.threshold_level and "not_detected" not in row.half_level.doubts:
        return _of_curve(row, row.half_level, row.threshold_level)
    said = Statement(_headline(row), row.is_measured, [], flags(row))
    if named and row.is_measured:
        said.headline = f"{visible(row.peak_name)} {said.headline}"
    if row.response is None or row.average is None:
        return said
    said.lines.append("; ".join(filter(None, (_certainty(row), counted(row.trials, "trial")))))
    said.add(wording.judgement(row.latency), flagged=wording.is_notable(row.latency))
    if sizes:
        for remark in comparisons.sizes(
            row.amplitude, row.asymmetry, lateral_named=row.average.lateral_named
        ):
            said.add(remark.text, flagged=remark.flagged)
    for name, moved_ms in row.response.corrections_ms.items():
        if name != row.peak_name:
            was = wording.time_of(automatic) if (automatic := row.response.automatic(name)) else "none"
            said.lines.append(
                f"{visible(name)} {wording.decimal(moved_ms)} ms {wording.CORRECTED} (automatic: {was})"
            )
    return said


def _of_curve(row: Row, half: Finding, threshold: Finding) -> Statement:
    value, interval = wording.apart(half)
    lines = ["; ".join(filter(None, (interval, counted(row.trials, "trial")))), wording.level(threshold)]
    said = Statement(f"{wording.LEVELS[half.measure]} {value}", half.value is not None, lines, flags(row))
    if row.average and row.average.level_curve and not (half.value and threshold.value):
        said.add(row.average.level_curve.detail.rstrip("."), flagged=half.value is None)
    return said


def flags(row: Row) -> list[str]:
    """What speaks against a row, beside its standings."""
    texts = wording.against(row.condition, row.half_level or row.latency) if row.condition else []
    if row.response and row.response.is_corrected and not row.response.measured.detected:
        texts.append("Nothing was detected, so this may be noise")
    if row.began_without_response:
        texts.append("An earlier run detected nothing, so the amplitude may be too small")
    if row.is_unfinished:
        counts = row.condition.counts if row.condition else Counts()
        why = f" (rejected: {wording.reasons(counts)})" if counts.rejected > counts.accepted else ""
        texts.append(f"Unfinished{why}")
    return texts


def saving(row: Row) -> str:
    if row.step is None or row.step.state != "done" or not row.trials or row.half_level:
        return ""
    return wording.step_saving(row.step.spent + row.trials)


def in_words(row: Row) -> str:
    if row.condition and row.condition.steady:
        return wording.sentences("recorded", *wording.against(row.condition))
    said = statement(row, named=True)
    facts = ", ".join(filter(None, (said.headline, *said.lines[:1], saving(row))))
    return wording.sentences(facts, *said.lines[1:], *said.flags)


def history(step: Step | None, exam: Exam | None) -> str:
    """What the operator did to a step that is filed. Unlike a flag, it says nothing against the result."""
    if step is None or exam is None:
        return ""
    if step.state in ("skipped", "waiting"):
        return "Skipped by the operator" if step.state == "skipped" else "Not recorded"
    begun = [each for each in exam.attempts(step) if each.state != "waiting"]
    if step is not begun[-1]:
        return "Its repeat was not finished, and is discarded"
    if step.spent and len(begun) == 2:
        return f"A first run of {step.spent} trials detected nothing, and is left out"
    return f"Repeated; {counted(len(begun) - 1, 'earlier attempt')} discarded" if begun[1:] else ""


def _headline(row: Row) -> str:
    """The latency with its unit or, without one, why."""
    if row.latency is None:
        if row.step and row.step.state == "skipped":
            return "Skipped"
        return "No accepted trial" if row.condition and row.condition.counts.rejected else "Not recorded"
    if row.is_measured:
        return wording.value(row.latency)
    if "not_detected" in row.latency.doubts:
        return wording.verdict(row.decision)[0] if row.decision and row.is_called_empty else "Not detected"
    if row.condition and row.condition.level_curve:
        return "Not filed"
    return "Not measured" if row.response and row.response.peak() else f"No {visible(row.peak_name)}"


def _certainty(row: Row) -> str:
    """The interval or, for a corrected peak, what it replaces."""
    if row.response and row.response.is_corrected:
        automatic = row.response.automatic(row.peak_name)
        return f"corrected; automatic: {wording.latency(automatic) if automatic else 'none'}"
    return f"95%: {wording.span(row.latency.interval)}" if row.latency and row.latency.interval else ""
