"""What all stimuli share: the count of frames, and which of them are onsets."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from random import Random
from typing import ClassVar

from streamer.client.checkerboard import FAST_PAUSE_S, LONGEST_FAST_S
from streamer.session.visit import Pattern


def pixel(luminance: float, gamma: float) -> int:
    """The grey level that gives this part of the display's white."""
    return round(255 * luminance ** (1 / gamma))


@dataclass
class Frames(ABC):
    """One stretch of a pattern, which begins with `wait` still frames.

    Frames are counted by the clock, so a count may have a fraction. `stimuli` were due, and `shown` came.
    Each interval is longer than the period by up to `jitter` frames, and never shorter. `variant` is the
    place of the latest among the pattern's boards. Of a series of contrasts, the nearest to `level` is next.
    """

    # On black, without a fixation dot, and not on grey with one.
    is_in_the_dark: ClassVar[bool] = False

    pattern: Pattern
    most: int
    wait: float
    jitter: int = 0
    level: float | None = None
    variant: int = 0
    stimuli: int = 0
    shown: int = 0
    since_onset: float = 0.0
    _chance: Random = field(default_factory=lambda: Random(0))

    @abstractmethod
    def pictures(self, board: Pattern, gamma: float) -> list[bytes]:
        """Those of one of the pattern's boards, each as rows of RGB pixels."""

    @property
    def picture(self) -> int | None:
        """Which of all boards' pictures this frame shows, or None for the background alone."""
        return self.variant if self.is_on else None

    @property
    def spent(self) -> bool:
        """Whether all that was ordered has been shown. A block that has begun goes on to its end."""
        blocks, begun = divmod(self.stimuli, self.pattern.block_cycles or 1)
        return blocks >= self.most and not begun and self.wait < 0.5

    @property
    def is_on(self) -> bool:
        """Whether this frame is among the `on_frames` that follow an onset."""
        return self.shown > 0 and self.since_onset + 0.5 < (self.pattern.on_frames or 0)

    def advance(self, frames: float) -> bool:
        """Go on by the frames that have passed, dropped ones too. Gives whether the next needs a marker."""
        period = self.pattern.period_frames
        self.wait -= frames
        # An onset that came late counts from when it came, so that the next is not too soon after it.
        self.since_onset += frames if self.since_onset else min(frames, 1.0)
        if self.wait >= 0.5 or self.spent:
            return False
        if self.stimuli % (self.pattern.block_cycles or 1) == 0:
            if self.shown and self.since_onset <= period + self._pause() - 0.5:
                return False
            self.variant = self._next_variant()
            self.stimuli, self.shown, self.since_onset = self.stimuli + 1, self.shown + 1, 0.0
            self.wait = period + self._chance.randint(0, self.jitter)
            return True
        # Within a block the rhythm must hold. A stimulus that is more than a frame out of it is left out.
        if self.wait > -1.5 and self.since_onset > period - 1.5:
            self.shown, self.since_onset = self.shown + 1, 0.0
        self.stimuli, self.wait = self.stimuli + 1, self.wait + period
        return False

    def _pause(self) -> float:
        """The still frames that are due now. A fast pattern has them between whole blocks or sweeps."""
        pattern = self.pattern
        whole = (pattern.block_cycles or 1) * (len(pattern.variants) if pattern.is_sweep else 1)
        longest_s = whole * (1 + self.jitter / pattern.period_frames) / pattern.rate_hz
        most = whole * max(int(LONGEST_FAST_S / longest_s), 1)
        is_due = pattern.is_fast and self.stimuli % most == 0
        return FAST_PAUSE_S * pattern.rate_hz * pattern.period_frames if is_due else 0.0

    def _next_variant(self) -> int:
        boards = self.pattern.boards
        if len(boards) == 1:
            return 0
        if self.pattern.block_cycles:
            return self.stimuli // self.pattern.block_cycles % len(boards)
        wanted = self.level or self.pattern.contrast
        return min(range(len(boards)), key=lambda place: abs(math.log(boards[place].contrast / wanted)))
