"""Charts of the two hemispheres: the lateral channels beside the midline, and left minus right."""

from collections.abc import Mapping

import numpy as np

from streamer.views.cells import Cell
from streamer.views.charts import waveforms
from streamer.views.charts.chart import Chart, Key, Line, style
from streamer.views.wording import visible


def has_hemispheres(cell: Cell) -> bool:
    """Whether the protocol, or --lateral, asks for them."""
    return bool(cell.response and cell.response.average.lateral_named)


def side_by_side(cell: Cell) -> list[Chart]:
    """The left, the deciding and the right channel, on one scale."""
    assert cell.response and cell.response.average.lateral
    left, right = cell.response.average.lateral
    charts = []
    for name in (left, cell.response.channel.name, right):
        charts.append(chart := waveforms.cell_chart(cell, name))
        chart.title = visible(name)
    waveforms.share_scale(charts)
    return charts


def left_minus_right(eyes: Mapping[str, Cell]) -> Chart:
    """One trace for each eye, by its name."""
    chart = waveforms.time_chart("Left minus right")
    for number, (name, cell) in enumerate(eyes.items()):
        if cell.response and (average := cell.response.average).lateral:
            waves = {each.name: each.conventional.waveform for each in average.channels}
            look, (left, right) = style(number), average.lateral
            trace = waveforms.trace(average, np.subtract(waves[left], waves[right]).tolist())
            chart.lines.append(Line(*trace, look.colour, 2.25, look.dash))
            chart.legend.append(Key(name, look.colour, look.dash))
            chart.caption = f"{visible(left)} minus {visible(right)}"
    if chart.lines:
        waveforms.fit(chart, 1.15)
    return chart
