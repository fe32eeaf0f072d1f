"""Whether the order in which markers and samples arrive shows that their clocks differ.

A marker is sent at its onset, so it is stamped about as the newest sample is. Stalls, bursts and late
markers move that lead for a while, or unevenly. Another clock moves every lead alike.
"""

from collections import deque
from itertools import pairwise
from statistics import median

from streamer.analysis.refusal import Warn
from streamer.analysis.timing.clock_steps import ADVICE
from streamer.analysis.timing.stimulus import Stimulus

# A program may send its marker some frames after the onset, and an amplifier with its next chunk.
_MOST_BEHIND_S = 0.35
# Samples come in bursts, which may keep step with the markers if they are no longer than their interval.
_TRANSIT_S, _MOST_AHEAD_S = 0.1, (0.6, 2.0)
# So many leads in a row are evidence, well before a decision. Of slow stimuli, fewer over a long time are.
_ENOUGH, _FEWEST, _LONG_S = 10, 4, 10.0
# Clocks that have been seen to agree seldom part, and a busy network is the likelier cause.
_AFTER_AGREEING_S = 15.0
# A backlog's leads change by a second each second, or as fast as it is worked off.
_MOST_SLOPE = 0.1


class Arrivals:
    """`expected_s` is the lead that the streams' declared lags account for."""

    def __init__(self, warn: Warn) -> None:
        self.expected_s = 0.0
        self._warn = warn
        self.restart()

    def restart(self) -> None:
        """Forget the markers so far."""
        # The time and the lead of each recent marker.
        self._latest: deque[tuple[float, float]] = deque(maxlen=_ENOUGH)
        self._agreeing = self._apart = 0
        self._since_s, self._shown = 0.0, False
        self._warn("clocks_differ", None)

    def add(self, stimulus: Stimulus) -> None:
        if stimulus.lead_s is None:
            return
        time_s, lead_s, latest = stimulus.time_s, stimulus.lead_s - self.expected_s, self._latest
        latest.append((time_s, lead_s))
        interval_s = min((abs(late - early) for (early, _), (late, _) in pairwise(latest)), default=0.0)
        if -_MOST_BEHIND_S < lead_s < min(max(interval_s + _TRANSIT_S, _MOST_AHEAD_S[0]), _MOST_AHEAD_S[1]):
            self._agreeing, self._apart = self._agreeing + 1, 0
            if self._shown:
                self.restart()
            return
        if not self._apart:
            self._since_s = time_s
        self._apart += 1
        lasted_s = time_s - self._since_s
        is_enough = self._apart >= _ENOUGH or (self._apart >= _FEWEST and lasted_s >= _LONG_S)
        if is_enough and not self._shown and (self._agreeing < _FEWEST or lasted_s >= _AFTER_AGREEING_S):
            self._judge(list(latest)[-self._apart :])

    def _judge(self, run: list[tuple[float, float]]) -> None:
        half = len(run) // 2
        (early_s, first_s), (late_s, last_s) = (
            map(median, zip(*part, strict=True)) for part in (run[:half], run[half:])
        )
        leads_s = [lead_s for _, lead_s in run]
        is_level = abs(last_s - first_s) <= _MOST_SLOPE * (late_s - early_s)
        # Bursts scatter the leads a little. A stall and its backlog make a hump, which is level too.
        if is_level and max(leads_s) - min(leads_s) < 0.5 * min(late_s - early_s, *map(abs, leads_s)):
            self._shown, lead_s = True, median(leads_s)
            side, late = ("ahead of", "the EEG is") if lead_s > 0 else ("behind", "the markers are")
            self._warn(
                "clocks_differ",
                f"Every marker is stamped about {abs(lead_s):.1f} seconds {side} the EEG. Unless {late} that "
                f"slow to arrive, the clocks differ and latencies are wrong. {ADVICE}",
            )
