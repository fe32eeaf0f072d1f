"""What each frame shows, and which frames are onsets. It has no window and no clock."""

from dataclasses import dataclass

from streamer.session.visit import Pattern


def pixel(luminance: float, gamma: float) -> int:
    """The grey level that gives this part of the display's white."""
    return round(255 * luminance ** (1 / gamma))


def board_pixels(pattern: Pattern, gamma: float, phase: int) -> bytes:
    """RGB rows. Light and dark lie equally far, in luminance, from the background's half of white."""
    light, dark = (bytes([pixel(0.5 + sign * pattern.contrast / 2, gamma)]) for sign in (1, -1))
    checks = [light * 3 * pattern.check_px, dark * 3 * pattern.check_px]
    bands = [(checks[n % 2] + checks[1 - n % 2]) * (pattern.columns // 2) for n in (phase, phase + 1)]
    return (bands[0] * pattern.check_px + bands[1] * pattern.check_px) * (pattern.rows // 2)


@dataclass
class Frames:
    """One stretch of a pattern, which begins with `wait` still frames."""

    pattern: Pattern
    most: int
    wait: int
    stimuli: int = 0
    since_onset: int = 0

    @property
    def spent(self) -> bool:
        """Whether all that was ordered has been shown."""
        return self.stimuli >= self.most * (self.pattern.block_cycles or 1) and self.wait <= 0

    @property
    def phase(self) -> int | None:
        """Which of the two boards to draw, or None for grey."""
        if self.pattern.on_frames is None:
            return self.stimuli % 2
        return 0 if self.stimuli and self.since_onset < self.pattern.on_frames else None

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
