"""The contrasts that a display's 256 greys can really show, around the background's luminance."""

import math

from msgspec.structs import replace

from streamer.errors import UserError
from streamer.exam.stimuli.frames import pixel
from streamer.session.visit import Pattern

_A_DECADE, _FEWEST = 8, 4


def with_contrasts(board: Pattern, lowest: float, gamma: float) -> Pattern:
    """The board at contrasts from about `lowest` up to its own, evenly spaced on a logarithmic scale."""
    luminances, grey = [(value / 255) ** gamma for value in range(256)], pixel(0.5, gamma)
    shown = {}
    for light in range(grey + 1, 256):
        # A board that was brighter or darker than the grey would be a flash too.
        dark = min(
            range(grey), key=lambda each: abs(luminances[each] + luminances[light] - 2 * luminances[grey])
        )
        contrast = (luminances[light] - luminances[dark]) / (luminances[light] + luminances[dark])
        shown[float(f"{contrast:.4g}")] = dark, light
    steps = math.ceil(_A_DECADE * math.log10(board.contrast / lowest))
    wanted = (lowest * (board.contrast / lowest) ** (step / steps) for step in range(steps + 1))
    contrasts = sorted({min(shown, key=lambda own: abs(math.log(own / each))) for each in wanted})
    if len(contrasts) < _FEWEST:
        raise UserError(
            f"The display has {len(contrasts)} contrasts from {lowest:g} to {board.contrast:g}, and a curve "
            f"needs {_FEWEST}. Widen the range between the protocol's `lowest_contrast` and `contrast`."
        )
    variants = [replace(board, contrast=each, greys=shown[each]) for each in contrasts]
    return replace(board, contrast=contrasts[-1], variants=variants)
