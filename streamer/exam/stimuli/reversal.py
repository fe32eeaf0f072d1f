"""Pattern reversal: light and dark checks change places, and the mean luminance stays."""

from streamer.exam.stimuli.board import board_pixels
from streamer.exam.stimuli.frames import Frames


class Reversal(Frames):
    def pictures(self, gamma: float) -> list[bytes]:
        return [board_pixels(self.pattern, gamma, phase) for phase in (0, 1)]

    @property
    def picture(self) -> int:
        return self.shown % 2
