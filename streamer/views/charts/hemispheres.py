"""Charts of the two hemispheres: the lateral channels beside the midline, and left minus right."""

from collections.abc import Mapping

import numpy as np

from streamer.session.sheet import Row
from streamer.views.charts import waveforms
from streamer.views.charts.chart import Chart, Key, Line, style
from streamer.visible import visible


def has_hemispheres(row: Row) -> bool:
    """Whether the protocol, or --lateral, asks for them."""
    return bool(row.average and row.average.lateral_named)


def side_by_side(row: Row) -> list[Chart]:
    """The left, the deciding and the right channel, on one scale."""
    assert row.average and row.average.lateral
    left, right = row.average.lateral
    charts = []
    for name in (left, row.average.decide_channel, right):
        charts.append(chart := waveforms.row_chart(row, name))
        chart.title = visible(name)
    waveforms.share_scale(charts)
    return charts


def left_minus_right(eyes: Mapping[str, Row]) -> Chart:
    """One trace for each eye, by its name."""
    chart = waveforms.time_chart("Left minus right")
    for number, (name, row) in enumerate(eyes.items()):
        if (average := row.average) and average.lateral:
            waves = {each.name: each.conventional.waveform for each in average.channels}
            look, (left, right) = style(number), average.lateral
            trace = waveforms.trace(average, np.subtract(waves[left], waves[right]).tolist())
            chart.lines.append(Line(*trace, look.colour, 2.25, look.dash))
            chart.legend.append(Key(name, look.colour, look.dash))
            chart.caption = f"{visible(left)} minus {visible(right)}"
    if chart.lines:
        waveforms.fit(chart, 1.15)
    return chart
