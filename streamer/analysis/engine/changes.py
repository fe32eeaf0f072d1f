"""Tells of a condition's course: its changes in the status, and what only looks like one in a warning."""

from collections import deque

from msgspec.structs import replace

from streamer.analysis.decision.baseline import Match
from streamer.analysis.decision.course import TREND_TRIALS, ChangePoint, Course
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.engine.status import StatusReporter
from streamer.messages import Change

# A warning comes at the first figure and goes at the second: the noise's rise, and refusals in 16 stimuli.
_LOUD, _REFUSED = (1.6, 1.2), (10, 4)
_GOOD_NEWS = {"returned": "The response has come back.", "appeared": "A response has appeared."}


class Changes:
    """Of one condition."""

    def __init__(self, name: str, course: Course, log: MessageLog, status: StatusReporter) -> None:
        self._name, self._course, self._log, self._status = name, course, log, status
        self._lasting: Change | None = None
        self._furthest: Change | None = None
        self._refused: deque[bool] = deque(maxlen=16)
        self._is_loud = self._is_refused = self._is_unrenewed = False

    def after_trial(self, point: ChangePoint | None) -> None:
        course, lasting = self._course, self._lasting
        self.after_stimulus(refused=False)
        loudness = course.loudness if course.detector else 1.0
        if self._is_loud != (loudness > _LOUD[self._is_loud]):
            self._is_loud = not self._is_loud
            text = (
                f"The noise of {self._name!r} has risen far above its baseline's, so a change is told later."
            )
            self._status.warn(f"noise:{self._name}", text if self._is_loud else None)
        if self._is_unrenewed != course.is_unrenewed:
            self._is_unrenewed = course.is_unrenewed
            text = f"The new baseline of {self._name!r} shows no response, so the earlier one still holds."
            self._status.warn(f"baseline:{self._name}", text if self._is_unrenewed else None)
        if point:
            self.end()
            kind = lasting.kind if lasting else "amplitude"
            change = Change(
                self._name, kind, point.since_trial, course.k, _GOOD_NEWS.get(point.what, ""), point.since_s
            )
            if point.what == "changed" and course.latest:
                self._lasting = self._furthest = change = _described(change, course.latest)
            self._log.add_change(change)
            self._status.send()
        elif lasting and course.latest and course.trend and course.trend.k == course.k:
            # The first few trials say that it has changed, and further ones how.
            better = _described(lasting, course.latest)
            is_early = course.k - lasting.since_trial < TREND_TRIALS
            self._replace(better if is_early else replace(better, kind=lasting.kind))
            if _distance(better) > _distance(self._furthest or lasting):
                self._furthest = self._lasting

    def after_stimulus(self, *, refused: bool) -> None:
        self._refused.append(refused)
        is_watched = self._course.detector is not None
        if self._is_refused != (is_watched and sum(self._refused) >= _REFUSED[self._is_refused]):
            self._is_refused = not self._is_refused
            text = f"Most trials of {self._name!r} are being refused, so its response cannot be followed."
            self._status.warn(f"refused:{self._name}", text if self._is_refused else None)

    def end(self) -> None:
        """No change lasts any longer. It stays in the list as it was at its furthest."""
        if self._lasting:
            self._replace(replace(self._furthest or self._lasting, lasts=False))
            self._lasting = self._furthest = None

    def _replace(self, change: Change) -> None:
        """A status that was sent keeps the one that it had."""
        assert self._lasting
        self._log.changes[self._log.changes.index(self._lasting)] = change
        self._lasting = change


def _described(change: Change, match: Match) -> Change:
    amplitude = max(round(match.amplitude, 2), 0.0)
    change = replace(change, kind="amplitude", amplitude=amplitude, shift_ms=None, lasts=True)
    if match.is_shifted:
        moved = f"{abs(match.shift_ms):.0f} ms {'later' if match.shift_ms > 0 else 'earlier'}"
        detail = f"The response is {moved}, at {amplitude:.0%} of its baseline's size."
        return replace(change, kind="latency", shift_ms=round(match.shift_ms, 1), detail=detail)
    verb = "fallen" if amplitude < 1 else "risen"
    return replace(change, detail=f"The response has {verb} to {amplitude:.0%} of its baseline.")


def _distance(change: Change) -> float:
    """From the baseline. A shift of 20 ms counts as much as a loss."""
    return abs((change.amplitude or 0.0) - 1) + abs(change.shift_ms or 0.0) / 20
