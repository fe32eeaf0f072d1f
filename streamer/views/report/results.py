"""A session folder's messages, boiled down to its results."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from streamer.messages import Average, Decision, Message, Status, Trial
from streamer.session.schema import Folder, Manifest, read_manifest, read_messages
from streamer.views.series import Series

_MOST_WARNINGS = 40

Key = tuple[str, int | None]


@dataclass
class Part:
    """One series, with the last average and the decision of every condition and block."""

    series: Series
    averages: dict[Key, Average] = field(default_factory=dict)
    decisions: dict[Key, Decision] = field(default_factory=dict)
    methods: Counter[str] = field(default_factory=Counter)
    onset_sources: Counter[str] = field(default_factory=Counter)


@dataclass
class Results:
    """`parts` are the series that had a stimulus, in order. A report is about the last."""

    manifest: Manifest
    parts: list[Part] = field(default_factory=list)
    status: Status | None = None
    # The latest status that named the streams, which a lost or stopped service may no longer do.
    connected: Status | None = None
    losses: int = 0
    warnings: dict[str, str] = field(default_factory=dict)

    @property
    def complete(self) -> bool:
        """Whether the service ended the session itself."""
        return self.status is not None and self.status.state == "stopped"

    def averages(self) -> Iterator[Average]:
        for part in self.parts:
            yield from part.averages.values()

    def add(self, message: Message) -> None:
        current = self.parts[-1] if self.parts and self.parts[-1].series.number == message.series else None
        if isinstance(message, Status):
            self._add_status(message)
        elif current is None:
            self.parts.append(current := Part(Series(message.series)))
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
        for text in status.warnings:
            # A warning that counts something is one warning, in its latest form.
            key = re.sub(r"(?<![\w'])[-+−]?\d[\d.,]*", "", text)
            if key in self.warnings or len(self.warnings) < _MOST_WARNINGS:
                self.warnings[key] = text


def read_results(folder: Folder, on_trial: Callable[[Trial], None] = lambda trial: None) -> Results:
    """Read the folder once. Trials are handed to `on_trial` and not kept."""
    results = Results(read_manifest(folder))
    for message in read_messages(folder):
        results.add(message)
        if isinstance(message, Trial):
            on_trial(message)
    return results
