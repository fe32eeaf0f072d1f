"""Pattern onset: the board appears from a grey of its own mean luminance, and gives way to it again."""

from streamer.exam.stimuli.board import board_pixels
from streamer.exam.stimuli.frames import Frames


class Onset(Frames):
    def pictures(self, gamma: float) -> list[bytes]:
        return [board_pixels(self.pattern, gamma, 0)]
