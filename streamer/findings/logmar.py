"""The spatial-frequency limit as logMAR, by a factor that the lab supplies."""

import math

from msgspec.structs import replace

from streamer.messages import Finding


def logmar(limit: Finding, factor_cpd: float) -> Finding:
    """`factor_cpd` is the limit of an eye with logMAR 0. A higher limit is a lower logMAR."""
    value, high, low = (
        round(math.log10(factor_cpd / cpd), 4) if cpd else None
        for cpd in (limit.value, limit.low, limit.high)
    )
    return replace(limit, measure="logmar", value=value, low=low, high=high, unit="logMAR")
