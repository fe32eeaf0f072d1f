"""Amplitudes, the hemispheres and what differs between the eyes, in words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamer.messages import Finding, Status
from streamer.results.series import find
from streamer.session.titles import stimulus_title
from streamer.session.visit import Exam
from streamer.views import wording
from streamer.visible import visible

_READINGS = {
    ("asymmetry", "left"): "Larger on the left",
    ("asymmetry", "right"): "Larger on the right",
    ("asymmetry_difference", "crossed"): "The larger side swaps with the eye",
    ("asymmetry_difference", "uncrossed"): "The same side is larger for both eyes",
    ("misrouting", "crossed"): "Left minus right reverses with the eye",
    ("misrouting", "uncrossed"): "Left minus right is alike for both eyes",
}


class Remark(NamedTuple):
    """One finding: what it is, its figure, and what to make of that."""

    names: str
    value: str
    standing: str
    flagged: bool

    @property
    def text(self) -> str:
        return f"{self.names}: " + ". ".join(filter(None, (self.value, self.standing)))


def sizes(amplitude: Finding | None, asymmetry: Finding | None, *, lateral_named: bool) -> list[Remark]:
    """Of one condition. Why an asymmetry is withheld matters only where it was asked for."""
    remarks = (
        _remark("Amplitude", amplitude, explained=False),
        _remark("Asymmetry", asymmetry, explained=lateral_named),
    )
    return list(filter(None, remarks))


def _of_pair(findings: Sequence[Finding], pair: Finding, *, lateral_named: bool = False) -> list[Remark]:
    """The ratio and the hemispheres of the two conditions that a finding compares."""
    ratio, swap, misrouting = (
        find(findings, measure, pair.condition, pair.other_condition)
        for measure in ("amplitude_ratio", "asymmetry_difference", "misrouting")
    )
    remarks = [
        _remark(f"Amplitude, {wording.pair(pair, word='over')}", ratio, explained=False),
        _remark("Difference in asymmetry", swap if swap and swap.reading else None, explained=False),
        _remark("Correlation of left minus right", misrouting, explained=lateral_named),
    ]
    return list(filter(None, remarks))


def between(
    findings: Sequence[Finding], exam: Exam | None = None, *, lateral_named: bool = False
) -> Iterator[Remark]:
    """What differs between the conditions. An examination has only that between the eyes."""
    names_stimulus = exam is not None or len({found.stimulus for found in findings}) > 1
    for found in findings:
        is_of_eyes = found.eye != found.other_eye
        if found.measure != "latency_difference" or (exam and not is_of_eyes):
            continue
        stimulus = f"{stimulus_title(found.stimulus or '', exam)}: " if names_stimulus else ""
        if found.value is not None or "other_wave" in found.doubts:
            names = f"{visible(found.peak or '')} of {wording.pair(found, whole=True)}"
            yield Remark(
                stimulus + wording.pair(found) if exam else names,
                "" if found.value is None else wording.figure(found),
                ". ".join(wording.remarks(found, findings)),
                wording.is_notable(found) or found.value is None,
            )
        for remark in _of_pair(findings, found, lateral_named=lateral_named) if is_of_eyes else ():
            yield remark._replace(names=stimulus + remark.names)


def spatial_limits(findings: Sequence[Finding], status: Status | None) -> Iterator[Remark]:
    for found, detail in wording.spatial_limits(findings, status):
        eye = f" of {visible(found.eye)}" if found.eye else ""
        yield Remark(f"Spatial-frequency limit{eye}", wording.figure(found), detail, found.value is None)


def levels(findings: Sequence[Finding]) -> Iterator[Remark]:
    for found in findings:
        if name := wording.LEVELS.get(found.measure):
            yield Remark(
                f"{name} of {visible(found.condition or '')}",
                wording.figure(found),
                ". ".join(wording.problems(found.doubts)),
                not found.value,
            )


def lines(status: Status) -> Iterator[str]:
    """The findings that are of several conditions or levels, for a terminal."""
    for remark in (
        *between(status.findings),
        *spatial_limits(status.findings, status),
        *levels(status.findings),
    ):
        yield f"{remark.text.rstrip('.')}."
    if wave := status.difference_wave:
        names = f"{visible(wave.condition)} minus {visible(wave.other)}, {visible(wave.channel)}"
        yield from (f"{names}: {text}" for text in wording.further(wave.peaks, wave.means))


def _remark(names: str, found: Finding | None, *, explained: bool) -> Remark | None:
    if found is None:
        return None
    if found.value is None and found.low is None and found.high is None:
        causes = [wording.WITHHELD[code] for code in found.doubts if code in wording.WITHHELD]
        if not (explained and causes):
            return None
        return Remark(names, f"not given, because {causes[0]}", "", "bad_electrode" in found.doubts)
    texts = _READINGS.get((found.measure, found.reading or "")), wording.judgement(found, brief=True)
    if "delayed_eye" in found.doubts:
        texts = "A delay of one eye distorts it", ""
    flagged = wording.is_notable(found) or found.reading == "crossed"
    return Remark(names, wording.figure(found), ". ".join(filter(None, texts)), flagged)
