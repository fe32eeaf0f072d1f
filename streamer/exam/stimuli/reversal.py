"""Pattern reversal: light and dark checks change places, and the mean luminance stays."""

from streamer.exam.stimuli.board import board_pixels
from streamer.exam.stimuli.frames import Frames
from streamer.session.visit import Pattern


class Reversal(Frames):
    def pictures(self, board: Pattern, gamma: float) -> list[bytes]:
        return [board_pixels(board, gamma, phase) for phase in (0, 1)]

    @property
    def picture(self) -> int:
        return 2 * self.variant + self.shown % 2
