"""What the dashboard knows: the present series of the present session, and how fresh it is."""

import time
from collections import deque

from streamer.messages import Change, Message, Snapshot, Status, Trial
from streamer.results.series import Series

# Conditions that take turns must not make the plots jump with every trial.
_PATIENCE = 8


class LiveState:
    """Fed from the sockets' threads and read from the server's, under the subscription's lock."""

    def __init__(self) -> None:
        self.session: str | None = None
        self.series = Series()
        # Unlike the series' status, this one outlasts a reset.
        self.status: Status | None = None
        self.heard_s: float | None = None
        self.trial_s: float | None = None
        self.begun_s: float | None = None
        self.restarted_s: float | None = None
        self.active: str | None = None
        self.seq = 0
        self._elsewhere = 0
        self._change_times: dict[tuple[str, int], tuple[float, bool]] = {}
        self._past_sessions: deque[str] = deque(maxlen=16)

    def add(self, message: Message, now_s: float) -> None:
        """Take in a published message."""
        if message.session in self._past_sessions:
            return
        if message.session != self.session:
            if self.session is not None:
                self._past_sessions.append(self.session)
                # A service that goes on to another subject, or to none, ends the session by standing by.
                self.restarted_s = None if self.status and self.status.standby else now_s
            self.session, self.status, self.begun_s = message.session, None, now_s
            self._start(message.series)
        self.heard_s, self.seq = now_s, message.seq
        is_new = isinstance(message, Trial) and message.condition not in self.series.conditions
        if self._enter(message) and isinstance(message, Trial):
            self.trial_s = now_s
            self._follow(message, is_new=is_new)

    @property
    def is_first_session(self) -> bool:
        return not self._past_sessions

    def time_of(self, change: Change) -> tuple[float, bool]:
        """When a change of the status was found, by `time.time`. With False, it was then or earlier."""
        return self._change_times[change.condition, change.found_at_trial]

    def add_snapshot(self, snapshot: Snapshot) -> bool:
        """Fill in what was missed. False means that the snapshot is from another session."""
        if snapshot.status.session != self.session:
            return False
        parts: list[Message] = [snapshot.status, *sorted(snapshot.averages, key=lambda item: item.seq)]
        for message in parts:
            self._enter(message)
        for decision in snapshot.decisions:
            # It may have been taken back while the snapshot was on its way.
            known = self.series.conditions.get(decision.condition)
            if not (known and known.decision and known.decision.seq > decision.seq):
                self._enter(decision)
        if self.active is None and snapshot.averages and snapshot.status.series == self.series.number:
            self.active = max(snapshot.averages, key=lambda item: item.seq).condition
        return True

    def _start(self, number: int) -> None:
        self.series = Series(number)
        self.active = self.trial_s = None
        self._change_times = {}

    def _enter(self, message: Message) -> bool:
        if message.series < self.series.number:
            return False
        if message.series > self.series.number:
            self._start(message.series)
        is_following = self.series.status is not None
        self.series.add(message)
        self.status = self.series.status or self.status
        if isinstance(message, Status) and message is self.series.status:
            self._date_changes(message, is_following=is_following)
        return True

    def _date_changes(self, status: Status, *, is_following: bool) -> None:
        """The service tells of a change at once, but a late joiner or a new analysis finds older ones."""
        known, self._change_times = self._change_times, {}
        for change in (each for condition in self.series.conditions.values() for each in condition.changes):
            key, counts = (change.condition, change.found_at_trial), status.conditions.get(change.condition)
            is_news = is_following and counts is not None and counts.accepted == change.found_at_trial
            self._change_times[key] = known.get(key, (time.time(), is_news))

    def _follow(self, trial: Trial, *, is_new: bool) -> None:
        """Move on to a new condition or block at once, and back to an old one once it is alone."""
        conditions = self.series.conditions
        if trial.condition not in conditions:
            return
        self._elsewhere = 0 if trial.condition == self.active else self._elsewhere + 1
        is_first = is_new or conditions[trial.condition].counts.accepted == 1
        new = trial.accepted and (is_first or trial.block is not None)
        if self.active not in conditions or new or self._elsewhere >= _PATIENCE:
            self.active, self._elsewhere = trial.condition, 0
