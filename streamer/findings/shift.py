"""How much later one eye's whole wave is than the other's.

Only the engine knows each average's noise, so it measures the shift, and a report takes the published one.
"""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from streamer.messages import Difference, Finding, Interval

# By the later condition and the earlier one. None says that the waves differ too much in shape.
Shifts = Mapping[tuple[str | None, str | None], tuple[float, Interval] | None]


def shift(difference: Finding, shifts: Shifts) -> Finding:
    """It is sought about the service's own peaks, and so says nothing beside a corrected one."""
    found = replace(difference, measure="shift", value=None, low=None, high=None, standing=None, limits=None)
    conditions = difference.condition, difference.other_condition
    if difference.value is None or difference.corrected or conditions not in shifts:
        return found
    if measured := shifts[conditions]:
        found.value, (found.low, found.high) = measured
    else:
        found.doubts = [*found.doubts, "other_shape"]
    return found


def published_shifts(differences: Iterable[Difference]) -> Shifts:
    found: dict[tuple[str | None, str | None], tuple[float, Interval] | None] = {}
    for each in differences:
        found[each.condition, each.other] = found[each.other, each.condition] = None
        if each.shift_ms is not None and each.shift_interval_ms:
            low_ms, high_ms = each.shift_interval_ms
            found[each.condition, each.other] = each.shift_ms, (low_ms, high_ms)
            found[each.other, each.condition] = -each.shift_ms, (-high_ms, -low_ms)
    return found
