"""A session folder's messages, boiled down to its results."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from streamer.messages import Average, Change, Decision, Finding, Message, Status, Trial
from streamer.results.filing import Filing
from streamer.results.gather import results, steady_results
from streamer.results.series import Series
from streamer.session.schema import (
    JOURNAL,
    Closed,
    Manifest,
    Opened,
    read_journal,
    read_manifest,
    read_messages,
)
from streamer.session.sheet import Row, session_rows, step_row
from streamer.session.visit import Visit, read_visit
from streamer.session.wall_clock import WallClock
from streamer.visible import visible

_MOST_WARNINGS = 40

Key = tuple[str, int | None]


@dataclass
class SavedSeries:
    """One series, with the last average and the decision of every condition and block."""

    series: Series
    averages: dict[Key, Average] = field(default_factory=dict)
    decisions: dict[Key, Decision] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    # By condition and the trial that found it. A status lists only the latest.
    changes: dict[Key, Change] = field(default_factory=dict)
    methods: Counter[str] = field(default_factory=Counter)
    onset_sources: Counter[str] = field(default_factory=Counter)
    # Of each condition's accepted trials.
    onsets_s: dict[str, list[float | None]] = field(default_factory=dict)

    def title(self, condition: str) -> str:
        return visible(self.series.conditions[condition].title)


@dataclass
class SavedSession:
    """`parts` are the series that had a stimulus, in order. A report is about the last."""

    folder: Path
    manifest: Manifest
    visit: Visit
    parts: list[SavedSeries] = field(default_factory=list)
    # The results to file, with the operator's corrections. A steady state has findings, and no rows.
    rows: list[Row] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    status: Status | None = None
    # The latest status that named the streams, which a lost or stopped service may no longer do.
    connected: Status | None = None
    _last_reason: str | None = None
    _has_jumped: bool = False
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
        cleared = [text for key, text in self._raised.items() if key not in map(without_figures, present)]
        return present + [f"Cleared before the end: {text}" for text in cleared]

    def losses(self) -> int:
        """How often the EEG broke off while it was needed. Markers end whenever their program does."""
        journal = read_journal(self.folder) if (self.folder / JOURNAL).exists() else ()
        own = [each for each in journal if isinstance(each, Opened | Closed) and each.role == "eeg"]
        count, exam = sum(isinstance(each, Closed) for each in own), self.visit.exam
        was_needed = self._last_reason == "no_data" or (exam is not None and exam.steps_left > 0)
        if own and isinstance(own[-1], Closed) and not was_needed:
            count -= 1
        # To resume, the service closes the streams of before.
        return max(count - (len(exam.interruptions) if exam else 0), 0)

    def time_of(self, part: SavedSeries, condition: str, trial: int) -> datetime | None:
        """The time of day of an accepted trial, counted from 1, if that can be known."""
        onsets_s = part.onsets_s.get(condition, [])
        is_known = 1 <= trial <= len(onsets_s) and not self._has_jumped
        return self._clock.time_of(onsets_s[trial - 1]) if is_known else None

    @cached_property
    def _clock(self) -> WallClock:
        return WallClock(self.folder)

    def add(self, message: Message) -> None:
        current = self.parts[-1] if self.parts and self.parts[-1].series.number == message.series else None
        if isinstance(message, Status):
            self._add_status(message)
        elif current is None:
            self.parts.append(current := SavedSeries(Series(message.series)))
        if current is None:
            return
        current.series.add(message)
        if isinstance(message, Status):
            current.changes |= {(each.condition, each.found_at_trial): each for each in message.changes}
        elif isinstance(message, Average):
            current.averages[message.condition, message.block] = message
        elif isinstance(message, Decision):
            current.decisions[message.condition, message.block] = message
        elif isinstance(message, Trial):
            self._last_reason = message.reason
            if message.accepted:
                current.methods[message.method] += 1
                current.onset_sources[message.onset_source] += 1
                current.onsets_s.setdefault(message.condition, []).append(message.onset)

    def _add_status(self, status: Status) -> None:
        self._has_jumped |= "jump" in status.warning_codes
        self.status = status
        if status.eeg is not None:
            self.connected = status
        for code, text in zip(status.warning_codes, status.warnings, strict=True):
            key = without_figures(text)
            if code != "doubt" and (key in self._raised or len(self._raised) < _MOST_WARNINGS):
                self._raised[key] = text


def without_figures(text: str) -> str:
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
    for message in read_messages(folder, exam.peak if exam else None):
        saved.add(message)
        if isinstance(message, Trial):
            on_trial(message)
    if not (exam or saved.parts):
        return saved
    filing = Filing(limits=limits, events=settings.event)
    if exam:
        filing = replace(filing, discarded=exam.discarded(), corrections_ms=exam.corrections_ms())
    for part in saved.parts:
        part.averages = {key: each for key, each in part.averages.items() if key[0] in part.series.conditions}
        part.findings = _results([part.series], filing)
        for condition in part.series.conditions.values():
            condition.discarded = condition.name in filing.discarded
            condition.changes = [each for each in part.changes.values() if each.condition == condition.name]
    if exam:
        # An examination goes on after another amplifier has begun a new series.
        series = {part.series.number: part.series for part in saved.parts}
        saved.findings = _results(list(series.values()), filing)
        saved.rows = [step_row(step, exam, series, saved.findings) for step in exam.filed()]
    else:
        saved.findings = saved.parts[-1].findings
        saved.rows = session_rows(saved.parts[-1].series, settings.event, limits.peak, saved.findings)
    if settings.frequency:
        saved.rows = []
    return saved


def _results(series: Sequence[Series], filing: Filing) -> list[Finding]:
    """With the figures that the service stored."""
    conditions = {
        name: (each, own) for own in series for name, each in own.conditions.items() if each.average
    }
    stored = [
        found
        for own in series
        for found in own.current_findings()
        if all(conditions[name][1] is own for name in (found.condition, found.other_condition) if name)
    ]
    measurements = filter(None, (each.measurement() for each, _ in conditions.values()))
    status = series[-1].status if series else None
    return results(measurements, filing, stored) + (steady_results(status, filing) if status else [])
