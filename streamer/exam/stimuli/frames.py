"""What all stimuli share: the count of frames, and which of them are onsets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from streamer.session.visit import Pattern


def pixel(luminance: float, gamma: float) -> int:
    """The grey level that gives this part of the display's white."""
    return round(255 * luminance ** (1 / gamma))


@dataclass
class Frames(ABC):
    """One stretch of a pattern, which begins with `wait` still frames."""

    # On black, without a fixation dot, and not on grey with one.
    is_in_the_dark: ClassVar[bool] = False

    pattern: Pattern
    most: int
    wait: int
    stimuli: int = 0
    since_onset: int = 0

    @abstractmethod
    def pictures(self, gamma: float) -> list[bytes]:
        """Each as rows of RGB pixels, of the pattern's size."""

    @property
    @abstractmethod
    def picture(self) -> int | None:
        """Which of them this frame shows, or None for the background alone."""

    @property
    def spent(self) -> bool:
        """Whether all that was ordered has been shown."""
        return self.stimuli >= self.most * (self.pattern.block_cycles or 1) and self.wait <= 0

    @property
    def is_on(self) -> bool:
        """Whether this frame is among the `on_frames` that follow an onset."""
        return self.stimuli > 0 and self.since_onset < (self.pattern.on_frames or 0)

    def advance(self, frames: int) -> bool:
        """Go on by the frames that have passed, dropped ones too. Gives whether the next needs a marker."""
        self.wait -= frames
        self.since_onset += frames
        if self.wait > 0 or self.spent:
            return False
        cycles = self.pattern.block_cycles or 1
        first = self.stimuli % cycles == 0
        # Within a block the rhythm must hold, so a late stimulus does not put off the next.
        self.since_onset = 0 if first else -self.wait
        self.wait = self.pattern.period_frames - self.since_onset
        self.stimuli += 1
        return first
