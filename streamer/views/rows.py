"""One step's result in words, for where there is no room for the table."""

from dataclasses import dataclass

from streamer.errors import counted
from streamer.messages import Finding
from streamer.session.sheet import Row
from streamer.views import comparisons, wording
from streamer.views.results_table import cells
from streamer.views.results_table.notes import flags
from streamer.visible import visible


@dataclass
class Statement:
    """A figure in bold or why there is none, lines beneath it, and what a reader must not overlook."""

    headline: str
    lines: list[str]
    flags: list[str]

    def add(self, text: str, *, flagged: bool) -> None:
        if text:
            (self.flags if flagged else self.lines).append(text)


def statement(row: Row, *, named: bool = False) -> Statement:
    """`named` puts the peak's name before a latency."""
    if row.half_level and row.threshold_level and "not_detected" not in row.half_level.doubts:
        return _of_curve(row, row.half_level, row.threshold_level)
    main = cells.main_result(row, None)
    said = Statement(
        main.word if row.is_called_empty and main.standing == "inconclusive" else main.value, [], flags(row)
    )
    if named and row.is_measured:
        said.headline = f"{visible(row.peak_name)} {said.headline}"
    if row.response is None or row.average is None:
        return said
    said.lines.append("; ".join(filter(None, (_certainty(row), counted(row.trials, "trial")))))
    said.add(wording.judgement(row.latency), flagged=wording.is_notable(row.latency))
    for remark in comparisons.sizes(row.amplitude, row.asymmetry, lateral_named=row.average.lateral_named):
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
    said = Statement(f"{wording.LEVELS[half.measure]} {value}", lines, flags(row))
    if row.average and row.average.level_curve and not (half.value and threshold.value):
        said.add(row.average.level_curve.detail.rstrip("."), flagged=half.value is None)
    return said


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


def _certainty(row: Row) -> str:
    """The interval or, for a corrected peak, what it replaces."""
    if row.response and row.response.is_corrected:
        automatic = row.response.automatic(row.peak_name)
        return f"corrected; automatic: {wording.latency(automatic) if automatic else 'none'}"
    return f"95%: {wording.span(row.latency.interval)}" if row.latency and row.latency.interval else ""
