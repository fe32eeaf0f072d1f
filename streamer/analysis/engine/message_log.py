"""Numbers the messages, and keeps what a late joiner needs: counts, latest averages and decisions."""

from collections import deque
from collections.abc import Callable, Iterable

from streamer.analysis.engine.conditions import Conditions
from streamer.analysis.refusal import Refusal
from streamer.analysis.timing.stimulus import Stimulus
from streamer.analysis.waves import Waves
from streamer.messages import (
    Average,
    Change,
    Counts,
    Decision,
    Interval,
    Message,
    Trial,
    TrialChannel,
)
from streamer.results.measurement import Measurement

_MOST_DECISIONS, _MOST_CHANGES = 1000, 100


class MessageLog:
    def __init__(self, session: str, emit: Callable[[Message], None], as_waves: Waves) -> None:
        self.session, self.as_waves = session, as_waves
        self.seq = 0
        self.series = -1
        self._emit = emit
        self._index = self._blocks = 0
        self.start_series()

    def start_series(self) -> None:
        self.series += 1
        self.accepted = self.rejected = 0
        self.conditions = Conditions()
        self.averages: dict[str, Average] = {}
        self.measurements: dict[str, Measurement] = {}
        self.changes: list[Change] = []
        self.decisions: deque[Decision] = deque(maxlen=_MOST_DECISIONS)

    def send(self, message: Message) -> None:
        message.session, message.seq, message.series = self.session, self.seq, self.series
        self.seq += 1
        if isinstance(message, Average):
            self.averages[message.condition] = message
        elif isinstance(message, Decision):
            self.decisions.append(message)
        self._emit(message)

    def add_change(self, change: Change) -> None:
        """The oldest that is over makes room for it."""
        if len(self.changes) >= _MOST_CHANGES and (over := [each for each in self.changes if not each.lasts]):
            self.changes.remove(over[0])
        self.changes.append(change)

    def next_block(self) -> int:
        self._blocks += 1
        return self._blocks - 1

    def refused(
        self,
        stimulus: Stimulus,
        refusal: Refusal,
        dt_ms: float,
        raws: Iterable[tuple[str, list[float]]] = (),
        block: int | None = None,
    ) -> None:
        """Publish a rejected trial, with each channel's name and samples if it got that far."""
        self.trial(
            stimulus, dt_ms, [TrialChannel(name, raw, []) for name, raw in raws], "none", block, refusal
        )

    def trial(
        self,
        stimulus: Stimulus,
        dt_ms: float,
        channels: list[TrialChannel],
        method: str,
        block: int | None = None,
        refusal: Refusal | None = None,
        size: tuple[float, Interval] | None = None,
        shift: tuple[float, Interval] | None = None,
    ) -> None:
        """Publish a trial, and count it."""
        counts = self.conditions.counts.get(stimulus.condition) or Counts()
        if block is not None and not (refusal and refusal.reason == "incomplete"):
            # One marker is all that a steady-state block needs, if the block lasts for a trial.
            self.conditions.prove(stimulus)
        if refusal:
            self.rejected += 1
            counts.rejected += 1
            counts.reasons[refusal.reason] = counts.reasons.get(refusal.reason, 0) + 1
        else:
            self.accepted += 1
            counts.accepted += 1
        self._index += 1
        self.send(
            Trial(
                condition=stimulus.condition,
                label=stimulus.label,
                marker=stimulus.marker,
                level=stimulus.level,
                index=self._index - 1,
                block=block,
                onset=stimulus.onset_s,
                onset_source=stimulus.source,
                marker_lag_ms=stimulus.lag_ms,
                accepted=refusal is None,
                reason=refusal.reason if refusal else None,
                detail=refusal.detail if refusal else None,
                method=method,
                t0_ms=0.0,
                dt_ms=dt_ms,
                channels=channels,
                relative_amplitude=size[0] if size else None,
                relative_interval=size[1] if size else None,
                shift_ms=shift[0] if shift else None,
                shift_interval_ms=shift[1] if shift else None,
            )
        )
