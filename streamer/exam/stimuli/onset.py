"""Pattern onset: the board appears from a grey of its own mean luminance, and gives way to it again."""

from streamer.exam.stimuli.board import board_pixels
from streamer.exam.stimuli.frames import Frames
from streamer.session.visit import Pattern


class Onset(Frames):
    def pictures(self, board: Pattern, gamma: float) -> list[bytes]:
        return [board_pixels(board, gamma, 0)]
