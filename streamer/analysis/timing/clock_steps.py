"""Whether the markers and the EEG still share a clock.

Lost samples move the EEG's stamps forward, and leave them right. A clock that was set moves them too,
and leaves them wrong unless the markers moved with them. The markers tell which it was: they step back
as well, or they arrive as far ahead of the EEG as they did before.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median

from streamer.analysis.refusal import Refusal, Warn
from streamer.analysis.timing.stimulus import Stimulus
from streamer.analysis.timing.timeline import Line

# Markers this far from the EEG are on another clock.
FOREIGN_S = 60.0
# How much a sound marker's lead over the EEG may fall short of the usual one, and exceed it.
_MOST_LATE_S, _LEAST_AHEAD_S = 0.6, 0.3
_LEAST_STEP_S = 0.001
_LEAST_JITTERY_STEP_S = 0.01
# How well the sample period is known, if stamps are computed and if they jitter.
_PERIOD_ERROR = {True: 1e-4, False: 1e-3}
ADVICE = "Stamp both streams with pylsl.local_clock(), or take onsets from --trigger."


@dataclass(frozen=True, slots=True)
class _Anchor:
    line: Line
    offset_s: float


def foreign_clock(apart_s: float) -> Refusal:
    """The diagnosis for a marker that is `apart_s` ahead of the EEG."""
    size = f"{abs(apart_s):.0e} s" if abs(apart_s) > 1e5 else f"{float(f'{abs(apart_s):.2g}'):g} s"
    side = "ahead of" if apart_s > 0 else "behind"
    return Refusal("clock", f"Markers are stamped about {size} {side} the EEG, on another clock. {ADVICE}")


class ClockWatch:
    """Compares each trial's place on the timeline with the one before it."""

    def __init__(self, warn: Warn, *, live: bool, least_s: float = 0.0) -> None:
        self._warn, self._live, self.least_s = warn, live, least_s
        self._anchor: _Anchor | None = None
        self._leads_s: deque[float] = deque(maxlen=9)
        self._era = self._least_era = 0
        # The step that the markers have not been seen to share, and the last one forward.
        self._open_s = self._forward_s = 0.0
        # Jumps back since the anchor. Samples lost beside them would hide them from the comparison.
        self._jumps_s = 0.0
        warn("clock", None)

    def stamped_ahead(self, waiting: Iterable[Stimulus], new: Stimulus) -> list[Stimulus]:
        """For a marker that steps back: those before it whose stamps are at fault, if its own is not.

        After a clock is set back, or when it is late, the new one lies further behind the EEG than is usual.
        """
        usual_s = median(self._leads_s or [0.0])
        if new.lead_s is None or new.lead_s < usual_s - _MOST_LATE_S:
            return []
        least_s = max(new.lead_s, usual_s) + _LEAST_AHEAD_S
        return [
            each
            for each in waiting
            if each.position is None and each.time_s > new.time_s and (each.lead_s or -math.inf) > least_s
        ]

    def jumped(self, step_s: float) -> None:
        """The stamps jumped back. With no trial before it, there is no anchor to show that."""
        if self._anchor:
            self._jumps_s += step_s
        elif self._live:
            self._open_s += step_s

    def check(self, stimulus: Stimulus, line: Line, offset_s: float) -> None:
        """Refuse a stimulus that may be on another clock than its samples."""
        if stimulus.era < self._least_era:
            raise Refusal("clock", "The marker is from before the clocks were set back.")
        anchor, self._anchor = self._anchor, _Anchor(line, offset_s)
        if anchor:
            self._take_step(anchor, self._anchor, stimulus)
        if self._open_s < 0 and stimulus.era > self._era:
            self._open_s, self._least_era = 0.0, stimulus.era
        elif self._open_s and self._lead_moved_by(stimulus, 0.0, self._open_s):
            self._open_s = 0.0
        if self._open_s:
            side = "back" if self._open_s < 0 else "forward"
            text = (
                f"The EEG's time stamps jumped {side} by {1000 * abs(self._open_s):.0f} ms, and the markers' "
                "did not, so trials are refused. Restart the amplifier's stream or, if its clock is now "
                "right, send reset."
            )
            self._warn("clock", text)
            raise Refusal("clock", text)
        self._era = stimulus.era
        if stimulus.lead_s is not None:
            self._leads_s.append(stimulus.lead_s)
        self._warn("clock", None)

    def _take_step(self, before: _Anchor, now: _Anchor, stimulus: Stimulus) -> None:
        old, new = before.line, now.line
        samples = new.index - old.index
        raw_s = new.time_s - old.time_at(new.index)
        # An offset that moved with the stamps has mended them.
        mended_s = raw_s + now.offset_s - before.offset_s
        computed = old.computed and new.computed
        tolerance_s = max(old.tolerance_s, new.tolerance_s)
        allowed_s = max(_LEAST_STEP_S, tolerance_s) if computed else _LEAST_JITTERY_STEP_S + 3 * tolerance_s
        allowed_s += abs(samples) * (
            abs(new.period_s - old.period_s) + _PERIOD_ERROR[computed] * new.period_s
        )
        allowed_s = max(allowed_s, self.least_s)
        # A marker that comes out of turn looks back across the step.
        step_s = min(raw_s, mended_s, key=abs) * (1 if samples >= 0 else -1)
        if samples < 0:
            self._anchor = before
            return
        jump_s = self._jumps_s + now.offset_s - before.offset_s if self._jumps_s else 0.0
        self._jumps_s = 0.0
        if self._open_s:
            left_s = self._open_s + (mended_s if abs(mended_s) > allowed_s else 0.0)
            if abs(left_s) > allowed_s:
                self._open_s = left_s
            elif not self._lead_shows(stimulus, self._open_s):
                self._open_s = 0.0
        elif jump_s < -allowed_s and (step_s > allowed_s or self._lead_shows(stimulus, jump_s)):
            self._open_s = jump_s
        elif step_s > allowed_s:
            self._forward_s = step_s
            if self._lead_shows(stimulus, step_s):
                self._open_s = step_s
        elif step_s < -allowed_s and abs(step_s + self._forward_s) > allowed_s:
            self._open_s = step_s

    def _lead_shows(self, stimulus: Stimulus, step_s: float) -> bool:
        """Whether the order of arrival shows that the EEG's stamps alone have made this step."""
        return self._live and bool(self._leads_s) and self._lead_moved_by(stimulus, -step_s, step_s)

    def _lead_moved_by(self, stimulus: Stimulus, change_s: float, step_s: float) -> bool:
        """Whether the lead changed by this much, where it is steady enough to show a step of that size."""
        leads_s = self._leads_s or [0.0]
        usual_s, reach_s = median(leads_s), abs(step_s) / 3
        steady = median(abs(lead_s - usual_s) for lead_s in leads_s) < reach_s / 2
        return steady and stimulus.lead_s is not None and abs(stimulus.lead_s - usual_s - change_s) < reach_s
