"""The stimuli, one file each: a frame's number in, a picture and a marker out."""

from streamer.exam.stimuli.flash import Flash
from streamer.exam.stimuli.frames import Frames
from streamer.exam.stimuli.onset import Onset
from streamer.exam.stimuli.reversal import Reversal

# By a protocol's `stimulus`, which is also a pattern's `kind`.
STIMULI: dict[str, type[Frames]] = {"reversal": Reversal, "onset": Onset, "flash": Flash}
