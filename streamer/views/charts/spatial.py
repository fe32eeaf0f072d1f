"""The chart of steady-state amplitude against spatial frequency."""

from streamer.messages import SpatialLimit, Status
from streamer.views import wording
from streamer.views.charts.chart import GREY, Box, Chart, Dots, Key, Line, Stems, round_up, style
from streamer.visible import visible

# Labels are set this factor apart on the axis, so that their intervals do not hide each other.
_APART = 1.02


def spatial_chart(status: Status | None) -> Chart | None:
    """Each label's amplitudes, its fit and its limit. None if no condition has a spatial frequency."""
    if status is None or not status.spatial_limits:
        return None
    chart = Chart("Amplitude by spatial frequency", "Cycles a degree (cpd)", "Noise-corrected µV", log_x=True)
    chart.caption = "Bars and bands: 95% intervals"
    shown = [item for item in status.steady_responses if item.cpd and not item.discarded]
    top_uv = round_up(1.05 * max(item.interval_uv[1] for item in shown))
    for number, limit in enumerate(status.spatial_limits):
        look = style(number)
        for item in (each for each in shown if (each.eye or each.label) == limit.label):
            x = [(item.cpd or 0.0) * _APART**number]
            chart.stems.append(Stems(x, [item.interval_uv[0]], [item.interval_uv[1]], look.colour, 1.5, 0.6))
            chart.dots.append(Dots(x, [item.amplitude_uv], look.colour, look.shape, item.detected, 8))
        if limit.interval_cpd:
            chart.lines.append(
                Line([x for x, _ in limit.fit], [y for _, y in limit.fit], look.colour, 2.0, look.dash)
            )
            band_uv = 0.04 * top_uv
            chart.boxes.append(
                Box(limit.interval_cpd, (number * band_uv, (number + 1) * band_uv), look.colour, 0.3)
            )
        chart.legend.append(Key(_key(limit), look.colour, look.shape))
    if not all(item.detected for item in shown):
        chart.legend.append(Key("not detected", GREY, "hollow"))
    cpds = [dots.x[0] for dots in chart.dots] + [box.x[1] for box in chart.boxes]
    # A log axis is labelled at the decades, so it takes in two of them.
    chart.x_range, chart.y_range = (min(*cpds, 1.0) / 1.2, max(*cpds, 10.0) * 1.2), (0.0, top_uv)
    return chart


def _key(limit: SpatialLimit) -> str:
    bound = f"at least {limit.at_least_cpd:g} cpd" if limit.at_least_cpd else "not found"
    found = bound if limit.cpd is None else f"{wording.decimal(limit.cpd)} cpd"
    return f"{visible(limit.label or 'limit')}: {found}"
