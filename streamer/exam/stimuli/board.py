"""The checkerboard that reverses or appears."""

import math

from msgspec.structs import replace

from streamer.client.checkerboard import fast_field_deg, layout
from streamer.errors import UserError
from streamer.exam.stimuli.frames import pixel
from streamer.session.visit import Display, Pattern


def fit_board(pattern: Pattern, display: Display, field_deg: float) -> Pattern:
    """The pattern with the checks and the field that this display has nearest to those wanted."""
    if pattern.is_fast:
        field_deg = fast_field_deg(field_deg, pattern.wanted_deg)
    try:
        board = layout(display.size_px, display.width_cm, display.distance_cm, pattern.wanted_deg, field_deg)
    except UserError as error:
        raise UserError(f"{error} Change the distance, or the protocol's `check_deg`.") from None
    half_check = math.tan(math.radians(board.check_deg / 2))
    width, height = (math.degrees(2 * math.atan(n * half_check)) for n in (board.columns, board.rows))
    return replace(pattern, field_deg=(width, height), **board._asdict())


def board_pixels(pattern: Pattern, gamma: float, phase: int) -> bytes:
    """RGB rows. Light and dark lie equally far, in luminance, from the background's half of white."""
    greys = pattern.greys or [pixel(0.5 + sign * pattern.contrast / 2, gamma) for sign in (-1, 1)]
    dark, light = (bytes([grey]) for grey in greys)
    checks = [light * 3 * pattern.check_px, dark * 3 * pattern.check_px]
    bands = [
        b"".join(checks[(column + row) % 2] for column in range(pattern.columns)) * pattern.check_px
        for row in (phase, phase + 1)
    ]
    return b"".join(bands) * (pattern.rows // 2)
