"""A session folder's messages, boiled down to its results."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamer.messages import Average, Decision, Finding, Message, Status, Trial
from streamer.session.schema import Manifest, read_manifest, read_messages
from streamer.session.upgrade import Upgrade
from streamer.session.visit import Visit, read_visit
from streamer.views.cells import Cell, exam_cells, session_cells
from streamer.views.series import Series
from streamer.views.wording import visible

_MOST_WARNINGS = 40

Key = tuple[str, int | None]


@dataclass
class SavedSeries:
    """One series, with the last average and the decision of every condition and block."""

    series: Series
    averages: dict[Key, Average] = field(default_factory=dict)
    decisions: dict[Key, Decision] = field(default_factory=dict)
    methods: Counter[str] = field(default_factory=Counter)
    onset_sources: Counter[str] = field(default_factory=Counter)

    def title(self, condition: str) -> str:
        return visible(self.series.conditions[condition].title)


@dataclass
class SavedSession:
    """`parts` are the series that had a stimulus, in order. A report is about the last."""

    folder: Path
    manifest: Manifest
    visit: Visit
    parts: list[SavedSeries] = field(default_factory=list)
    # The results to file, with the operator's corrections. A steady state has findings, and no cells.
    cells: list[Cell] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    status: Status | None = None
    # The latest status that named the streams, which a lost or stopped service may no longer do.
    connected: Status | None = None
    losses: int = 0
    _raised: dict[str, str] = field(default_factory=dict)

    @property
    def complete(self) -> bool:
        """Whether the service ended the session itself."""
        return self.status is not None and self.status.state == "stopped"

    @property
    def channel(self) -> str | None:
        """The one that decided."""
        return self.parts[-1].series.decide_channel if self.parts else None

    def averages(self) -> Iterator[Average]:
        for part in self.parts:
            yield from part.averages.values()

    def warnings(self) -> list[str]:
        """Those in force at the end, and then those that had cleared, except for doubts."""
        present = self.status.warnings if self.status else []
        cleared = [text for key, text in self._raised.items() if key not in map(_without_figures, present)]
        return present + [f"Cleared before the end: {text}" for text in cleared]

    def add(self, message: Message) -> None:
        current = self.parts[-1] if self.parts and self.parts[-1].series.number == message.series else None
        if isinstance(message, Status):
            self._add_status(message)
        elif current is None:
            self.parts.append(current := SavedSeries(Series(message.series)))
        if current is None:
            return
        current.series.add(message)
        if isinstance(message, Average):
            current.averages[message.condition, message.block] = message
        elif isinstance(message, Decision):
            current.decisions[message.condition, message.block] = message
        elif isinstance(message, Trial) and message.accepted:
            current.methods[message.method] += 1
            current.onset_sources[message.onset_source] += 1

    def _add_status(self, status: Status) -> None:
        self.losses += status.state == "lost" and (self.status is None or self.status.state != "lost")
        self.status = status
        if status.eeg is not None:
            self.connected = status
        for code, text in zip(status.warning_codes, status.warnings, strict=True):
            key = _without_figures(text)
            if code != "doubt" and (key in self._raised or len(self._raised) < _MOST_WARNINGS):
                self._raised[key] = text


def _without_figures(text: str) -> str:
    """A warning that counts something is one warning, in its latest form."""
    return re.sub(r"(?<![\w'])[-+−]?\d[\d.,]*", "", text)


def read_session(
    folder: Path,
    given: Mapping[str, Any] | None = None,
    on_trial: Callable[[Trial], None] = lambda trial: None,
) -> SavedSession:
    """Read the folder once. `given` is as for `read_visit`. Trials are handed to `on_trial` and not kept."""
    saved = SavedSession(folder, read_manifest(folder), read_visit(folder, given))
    settings, exam, limits = saved.manifest.settings, saved.visit.exam, saved.visit.limits
    upgrade = Upgrade(exam.peak if exam else settings.main_peak, settings.main_peak)
    for message in read_messages(folder):
        upgrade(message)
        saved.add(message)
        if isinstance(message, Trial):
            on_trial(message)
    if exam:
        for condition in (each for part in saved.parts for each in part.series.conditions.values()):
            condition.discarded = condition.name in exam.discarded()
        saved.cells, saved.findings = exam_cells(
            exam, {each.series.number: each.series for each in saved.parts}, limits
        )
    elif saved.parts:
        saved.cells, saved.findings = session_cells(saved.parts[-1].series, settings.event, limits)
    if settings.frequency:
        saved.cells = []
    return saved
