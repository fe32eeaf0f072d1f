"""The checkerboard's geometry and its warning, shared by the examination and the PsychoPy example."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from streamer.errors import UserError

WARNING = (
    "PHOTOSENSITIVITY WARNING\n\n"
    "This test shows a high-contrast pattern that changes. It can cause seizures in people with "
    "photosensitive epilepsy. Do not go on if the subject has had a seizure, unless a clinician agrees.\n\n"
    "Escape stops the pattern at any time."
)
# The pattern's appearance evokes a response of its own, and the last trial needs its window.
STILL_S = 1.0
# Faster reversals overlap their responses, and come nearer to the rates that provoke seizures most.
MAX_REVERSALS_HZ = 4.0
# Above this rate a pattern is fast. It then needs the screening, and has bounds on its field and on the time
# without a pause. Those lessen the risk, and do not make it safe.
FAST_HZ, WIDEST_FAST_DEG, LONGEST_FAST_S, FAST_PAUSE_S, LONGEST_FAST_TOTAL_S = 3.0, 20.0, 20.0, 2.0, 300.0
NOT_SCREENED = (
    f"A pattern that changes more than {FAST_HZ:g} times a second can cause a seizure. Screen the subject "
    "for photosensitivity, and confirm that with --screened."
)
# An interval is lengthened at random by up to this, so that no rhythm keeps time with the stimuli.
JITTER_S = 0.05
# The photodiode's patch, as a part of the window's height.
PATCH_SIZE = 0.08
FIXATION_RADIUS_DEG = 0.12


class Layout(NamedTuple):
    """Whole pixels and an even number of checks, so that light and dark have equal areas."""

    check_px: int
    columns: int
    rows: int
    check_deg: float


def check_px(width_px: int, width_cm: float, distance_cm: float, check_deg: float) -> int:
    """The whole pixels nearest to a check's angle."""
    return round(2 * distance_cm * width_px / width_cm * math.tan(math.radians(check_deg / 2)))


def fast_field_deg(field_deg: float, check_deg: float) -> float:
    """The field to ask `layout` for, so that rounding to whole pairs of checks stays within the bound."""
    if max(field_deg, 2 * check_deg) > WIDEST_FAST_DEG:
        raise UserError(
            f"Above {FAST_HZ:g} a second, the field is at most {WIDEST_FAST_DEG:g}° and a check half that, "
            "for the subject's safety"
        )
    return min(field_deg, WIDEST_FAST_DEG - check_deg)


def layout(
    size_px: Sequence[int], width_cm: float, distance_cm: float, check_deg: float, field_deg: float
) -> Layout:
    """The board nearest to the wanted angles that fits the window."""
    distance_px = distance_cm * size_px[0] / width_cm
    side_px = check_px(size_px[0], width_cm, distance_cm, check_deg)
    field_px = 2 * distance_px * math.tan(math.radians(field_deg / 2))
    if not 1 <= side_px <= min(size_px) / 2:
        raise UserError(f"A check of {check_deg:g}° is {side_px} pixels, in a window of {min(size_px)}.")
    pairs = max(1, round(field_px / (2 * side_px)))
    columns, rows = (2 * min(pairs, int(each_px) // (2 * side_px)) for each_px in size_px)
    return Layout(side_px, columns, rows, math.degrees(2 * math.atan(side_px / 2 / distance_px)))
