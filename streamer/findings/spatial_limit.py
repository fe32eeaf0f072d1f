"""The spatial frequency at which an eye's steady-state response falls to zero."""

from streamer.messages import Finding, SpatialLimit


def spatial_limit(fitted: SpatialLimit, channel: str) -> Finding:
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
        doubts=["no_limit"] if fitted.cpd is None else [],
    )
