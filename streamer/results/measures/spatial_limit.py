"""The spatial frequency at which an eye's steady-state response falls to zero, and that as logMAR."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from streamer.messages import Finding, SpatialLimit


def spatial_limit(fitted: SpatialLimit, channel: str, problems: Sequence[str] = ()) -> Finding:
    """Where the curve gives no limit, the finest pattern that had a response is a lower bound."""
    low, high = fitted.interval_cpd or (fitted.at_least_cpd, None)
    return Finding(
        measure="spatial_limit",
        eye=fitted.label,
        channel=channel,
        value=fitted.cpd,
        low=low,
        high=high,
        unit="cpd",
        doubts=[*problems, "no_limit"] if fitted.cpd is None else [*problems],
    )


def logmar(limit: Finding, factor_cpd: float) -> Finding:
    """`factor_cpd` is the lab's limit for an eye with logMAR 0. A higher limit is a lower logMAR."""
    value, high, low = (
        round(math.log10(factor_cpd / cpd), 4) if cpd else None
        for cpd in (limit.value, limit.low, limit.high)
    )
    return replace(limit, measure="logmar", value=value, low=low, high=high, unit="logMAR")
