"""The screen's flash: from black to white for a frame or more. There is nothing to fixate."""

import math

from msgspec.structs import replace

from streamer.exam.stimuli.frames import Frames
from streamer.session.visit import Display, Pattern

# Three flashes a second can provoke a seizure.
MAX_FLASHES_HZ = 2.0


class Flash(Frames):
    is_in_the_dark = True

    def pictures(self, board: Pattern, gamma: float) -> list[bytes]:
        return [b"\xff" * 3 * board.columns * board.rows]


def fit_flash(pattern: Pattern, display: Display, field_deg: float) -> Pattern:
    """The flash with as much of the field as this display has. Rounding never takes it beyond the limit."""
    distance_px = display.distance_cm * display.size_px[0] / display.width_cm
    field_px = math.ceil(2 * distance_px * math.tan(math.radians(field_deg / 2)))
    columns, rows = (min(field_px, each_px) for each_px in display.size_px)
    width, height = (math.degrees(2 * math.atan(each_px / 2 / distance_px)) for each_px in (columns, rows))
    period = max(pattern.period_frames, math.ceil(display.refresh_hz / MAX_FLASHES_HZ))
    return replace(
        pattern,
        columns=columns,
        rows=rows,
        field_deg=(width, height),
        rate_hz=display.refresh_hz / period,
        period_frames=period,
        on_frames=pattern.on_frames or 1,
    )
