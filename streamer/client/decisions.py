"""Which decisions stand, worked out from messages and snapshots that may arrive in any order."""

from collections import deque

import msgspec

from streamer.messages import Decision, Envelope, Status


class TrialHead(Envelope, kw_only=True, tag="trial"):
    """A trial without its waveforms, whose decoding would hold up a frame loop's interpreter."""

    condition: str
    block: int | None = None


class AverageHead(TrialHead, kw_only=True, tag="average"):
    """An average without its waveforms."""

    label: str | None = None
    next_level: float | None = None


class SnapshotHead(msgspec.Struct):
    """A snapshot without its waveforms."""

    status: Status
    averages: list[AverageHead]
    decisions: list[Decision]


Entry = TrialHead | AverageHead | Decision | Status
decode_entry = msgspec.json.Decoder(Entry).decode


class Decisions:
    """The service's status and decisions in its present session and series."""

    def __init__(self) -> None:
        self.session: str | None = None
        self.series = 0
        self.status: Status | None = None
        # The latest steady-state block of each condition.
        self.blocks: dict[str, int] = {}
        self._decisions: dict[str, Decision] = {}
        self._averages: dict[str, AverageHead] = {}
        self._newest_block: TrialHead | Decision | None = None
        self._past_sessions: deque[str | None] = deque(maxlen=16)

    def enter(self, entry: Entry) -> bool:
        """Take in one message. False means that it is from an earlier session or series."""
        if entry.session != self.session:
            if entry.session in self._past_sessions:
                return False
            self._past_sessions.append(self.session)
            self.session, self.status = entry.session, None
            self._start_series(entry.series)
        elif entry.series < self.series:
            return False
        elif entry.series > self.series:
            self._start_series(entry.series)

        if isinstance(entry, Status):
            if self.status is None or entry.seq >= self.status.seq:
                self.status = entry
            return True
        if entry.block is not None and entry.block >= self.blocks.get(entry.condition, entry.block):
            self.blocks[entry.condition] = entry.block
            if self._newest_block is None or entry.seq > self._newest_block.seq:
                self._newest_block = entry
        if isinstance(entry, Decision):
            known = self._decisions.get(entry.condition)
            if known is None or entry.seq > known.seq:
                self._decisions[entry.condition] = entry
        elif isinstance(entry, AverageHead) and entry.seq >= self._averages.get(entry.condition, entry).seq:
            self._averages[entry.condition] = entry
        return True

    def enter_snapshot(self, snapshot: SnapshotHead) -> bool:
        """Take in a snapshot, like `enter`."""
        current = self.enter(snapshot.status)
        for average in snapshot.averages:
            self.enter(average)
        for decision in snapshot.decisions:
            self.enter(decision)
        return current

    def decisions(self, label: str | None, past_blocks: dict[str, int]) -> dict[str, Decision]:
        """The decisions under `label`, oldest first, by condition without the label.

        In steady state only the latest block's counts, and only if it came after `past_blocks`.
        """
        prefix = f"{label}/" if label else ""
        return {
            decision.condition.removeprefix(prefix): decision
            for decision in sorted(self._decisions.values(), key=lambda decision: decision.seq)
            if decision.label == label and self._is_current(decision, past_blocks)
        }

    def next_levels(self, label: str | None) -> dict[str, float]:
        """The latest advice under `label`, by condition without the label."""
        return {
            name.removeprefix(f"{label}/" if label else ""): average.next_level
            for name, average in self._averages.items()
            if average.label == label and average.next_level is not None
        }

    def _is_current(self, decision: Decision, past_blocks: dict[str, int]) -> bool:
        newest = self._newest_block
        if decision.block is None or newest is None:
            return True
        is_newest = (decision.condition, decision.block) == (newest.condition, newest.block)
        return is_newest and decision.block > past_blocks.get(decision.condition, -1)

    def _start_series(self, series: int) -> None:
        self.series = series
        self.blocks = {}
        self._decisions, self._averages = {}, {}
        self._newest_block = None
