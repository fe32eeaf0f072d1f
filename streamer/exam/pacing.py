"""Frames, counted by the clock. However the flips behave, the count never runs ahead of time."""

import statistics
import time
from collections import deque
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import NamedTuple

_PACED_HZ = 60.0
_MEASURED_FLIPS = 60
# Windows may call 59.94 Hz 59.
_SAME_RATE = 0.03
# A flip this far from a retrace, in frames, is off. So many of the latest ones mean that sync is lost.
_OFF_FRAMES, _MOST_OFF, _LATEST_FLIPS = 0.35, 2, 16
# The expected retrace follows the real one by this share of each error, and by at most so many frames a flip.
_FOLLOWING, _MOST_FOLLOWED = 0.1, 0.01
STALL_S = 0.1
_RECOVERY_S = 1.0


class Flip(NamedTuple):
    """When a frame appeared, the frames that passed since the last, and whether that time is in doubt."""

    time_s: float
    frames: float
    spoiled: bool


class Pacer:
    """Measures the display with `flip`, which gives the time at which it returned.

    Without vertical sync it paces frames by the clock. With it, `is_faulty` says that sync was lost or the
    rate has changed, until the measured rate has held again for a second.
    """

    def __init__(
        self, flip: Callable[[], float], clock: Callable[[], float], system_hz: float | None = None
    ) -> None:
        self._flip, self._clock = flip, clock
        frame_s = _measure(flip)
        # A steady rate does not prove sync: macOS has flipped at twice the screen's.
        if frame_s and system_hz and abs(frame_s * system_hz - 1) > _SAME_RATE:
            frame_s = None
        self.frame_s, self.synchronised = frame_s or 1 / _PACED_HZ, frame_s is not None
        self.is_faulty = False
        self._retrace_s = self._steady_since_s = flip()
        self._were_off: deque[bool] = deque(maxlen=_LATEST_FLIPS)

    def next(self, *, changed: bool) -> Flip:
        """Show what has been drawn. Without sync, a picture that has not `changed` needs no flip."""
        return self._on_retrace() if self.synchronised else self._by_clock(changed)

    def _on_retrace(self) -> Flip:
        flipped_s = self._flip()
        elapsed = (flipped_s - self._retrace_s) / self.frame_s
        passed = max(round(elapsed), 0)
        is_off = passed != 1 or abs(elapsed - 1) > _OFF_FRAMES
        most = _MOST_FOLLOWED * passed
        frames = passed + min(max(_FOLLOWING * (elapsed - passed), -most), most)
        self._retrace_s += frames * self.frame_s
        self._were_off.append(is_off)
        if sum(self._were_off) > _MOST_OFF or (self.is_faulty and is_off):
            self.is_faulty, self._retrace_s, self._steady_since_s = True, flipped_s, flipped_s
        elif flipped_s - self._steady_since_s > _RECOVERY_S:
            self.is_faulty = False
        return Flip(flipped_s, frames, is_off)

    def _by_clock(self, changed: bool) -> Flip:
        # Slow drawing puts the flip off, but leaves no doubt about its time. A slow flip does.
        ready_s = max(self._retrace_s + self.frame_s, now_s := self._clock())
        time.sleep(ready_s - now_s)
        flipped_s = self._flip() if changed else self._clock()
        passed = max(1, int((flipped_s - self._retrace_s) / self.frame_s))
        self._retrace_s += passed * self.frame_s
        return Flip(flipped_s, passed, flipped_s - ready_s > self.frame_s)


def _measure(flip: Callable[[], float]) -> float | None:
    """The frame's length, or None without vertical sync. With it, a short sleep does not slow the flips."""
    flips_s = [flip() for _ in range(_MEASURED_FLIPS)]
    rough_s = statistics.median(later - earlier for earlier, later in pairwise(flips_s))
    if not 1 / 600 < rough_s < 1 / 25:
        return None
    for _ in range(_MEASURED_FLIPS):
        time.sleep(0.4 * rough_s)
        flips_s.append(flip())
    passed = [round((later - earlier) / rough_s) for earlier, later in pairwise(flips_s)]
    numbers = [0, *accumulate(passed)]
    # A line through all the flips is far more exact than the mean of their intervals.
    frame_s, first_s = statistics.linear_regression(numbers, flips_s)
    errors = [(at_s - first_s) / frame_s - number for at_s, number in zip(flips_s, numbers, strict=True)]
    on_time = sum(abs(error) < _OFF_FRAMES for error in errors)
    return frame_s if min(on_time, passed.count(1)) > 0.85 * len(passed) else None
