"""Tells the marks that repeat a stimulus from stimuli that come fast. It looks at the marks' times alone."""

import math
from dataclasses import dataclass, field

from streamer import capacity
from streamer.analysis.refusal import Warn
from streamer.analysis.timing.stimulus import Stimulus
from streamer.errors import listing

# A mark this soon after the last may repeat it. That covers both edges of a pulse of 100 ms; a longer
# reach would take more real pairs of stimuli for one. Repeats end within _BURST_S of the first mark.
REPEAT_S = 0.11
_BURST_S = 0.15
# A code that is held may be sent again at every sample or frame, for this long.
_HELD_GAP_S, _HELD_S = 0.025, 1.0
# In steady state a marker may come at each half cycle, a little early.
_SHARE_OF_CYCLE = 0.4
# A condition that follows another this closely, so many times running, may mark the same stimuli.
_FOLLOWING_S, _FOLLOWINGS = (0.001, REPEAT_S), 3


@dataclass(slots=True)
class _Burst:
    """A mark that counted, and those that have been taken for its repeats."""

    first_s: float
    last_s: float
    text: str
    followings: int = 0
    repeats: list[Stimulus] = field(default_factory=list)
    widest_s: float = 0.0
    held: bool = False
    train: bool = False


class Repeats:
    """`frequency_hz` is the highest of a steady-state session, or None."""

    def __init__(self, frequency_hz: float | None, warn: Warn) -> None:
        self._steady_s = min(REPEAT_S, _SHARE_OF_CYCLE / frequency_hz) if frequency_hz else None
        self._warn = warn
        self._bursts: dict[str, _Burst] = {}
        self._spans_s: dict[str, float] = {}
        self._latest = "", -math.inf

    def counted(self, stimulus: Stimulus, text: str, time_s: float) -> list[Stimulus]:
        """What counts now: this mark, nothing, or also those before it, if they prove to be a train."""
        name = stimulus.name
        if name in self._bursts and time_s < self._bursts[name].last_s - _HELD_GAP_S:
            self._close(name)  # the clock was set back
        if burst := self._bursts.get(name):
            gap_s, span_s = abs(time_s - burst.last_s), abs(time_s - burst.first_s)
            held = gap_s <= _HELD_GAP_S and text == burst.text
            if self._steady_s is not None:
                if span_s < self._steady_s:
                    self._note(name, span_s)
                    return []
            elif not burst.train and (
                (gap_s < REPEAT_S and span_s < _BURST_S) or (held and span_s < _HELD_S)
            ):
                burst.repeats.append(stimulus)
                burst.last_s, burst.text, burst.held = time_s, text, held
                burst.widest_s = max(burst.widest_s, gap_s)
                return []
            elif gap_s < 2 * burst.widest_s and (text == burst.text or not burst.held):
                # No pause has followed the burst, so each of its marks was a stimulus.
                train, burst.repeats = [*burst.repeats, stimulus], []
                burst.last_s, burst.widest_s, burst.held, burst.train = time_s, REPEAT_S, False, True
                return train
            self._close(name)
        elif len(self._bursts) > capacity.MAX_CONDITIONS:
            self._close(next(iter(self._bursts)))
        (other, other_s), self._latest = self._latest, (name, time_s)
        follows = (
            other != name and _FOLLOWING_S[0] < time_s - other_s < _FOLLOWING_S[1] and not self._steady_s
        )
        followings = (burst.followings if burst else 0) + 1 if follows else 0
        self._bursts[name] = _Burst(time_s, time_s, text, followings)
        if followings >= _FOLLOWINGS:
            self._doubt(stimulus, other, 1000 * (time_s - other_s), first=followings == _FOLLOWINGS)
        return [stimulus]

    def finish(self) -> None:
        """No mark follows these."""
        for name in list(self._bursts):
            self._close(name)

    def _doubt(self, stimulus: Stimulus, other: str, after_ms: float, *, first: bool) -> None:
        """Either label may be the one that is meant, so neither is dropped."""
        stimulus.slack_ms += after_ms
        if first:
            self._warn(
                "follows",
                f"{stimulus.name!r} comes {after_ms:.0f} ms after {other!r}. If both mark one stimulus, its "
                "latencies are that much too short, which the interval allows for. Choose the stimuli, or "
                "pool them, with --event.",
            )

    def _close(self, name: str) -> None:
        burst = self._bursts.pop(name)
        if burst.repeats:
            self._note(name, abs(burst.last_s - burst.first_s))

    def _note(self, name: str, span_s: float) -> None:
        if name not in self._spans_s and len(self._spans_s) < capacity.MAX_CONDITIONS:
            self._spans_s[name] = span_s
            self._warn(
                "merged",
                f"Stimuli of {listing(self._spans_s)} are marked more than once, at first within "
                f"{1000 * max(self._spans_s.values()):.0f} ms. The repeats are merged: each stimulus counts "
                "once, at its first mark.",
            )
