"""A half field: the part of a board that is to one side of the fixation dot. It may reverse or appear."""

from msgspec.structs import replace

from streamer.session.visit import Pattern


def halve(whole: Pattern) -> Pattern:
    """The rows stay even in number, so light and dark still have equal areas."""
    width_deg, height_deg = whole.field_deg
    return replace(whole, columns=whole.columns // 2, field_deg=(width_deg / 2, height_deg))


def left_edge_px(pattern: Pattern) -> int:
    """Where a pattern begins, counted from the fixation dot."""
    width_px = pattern.columns * pattern.check_px
    return {None: -(width_px // 2), "left": -width_px, "right": 0}[pattern.half_field]
