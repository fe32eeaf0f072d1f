"""Charts of the two hemispheres: the lateral channels beside the midline, and left minus right."""

from collections.abc import Mapping

import numpy as np

from streamer.session.sheet import Row
from streamer.views.charts import waveforms
from streamer.views.charts.chart import GREY, INK, Chart, Dash, Key, Line, around_zero, style
from streamer.visible import visible


def has_hemispheres(row: Row) -> bool:
    """Whether the protocol, or --lateral, asks for them."""
    return bool(row.average and row.average.lateral_named)


def add_sides(chart: Chart, row: Row) -> None:
    """Lay the lateral channels over the row's own chart. Its runs turn grey, so that the sides stand out."""
    assert row.average and row.average.lateral and chart.y_range
    waves = {each.name: each.conventional.waveform for each in row.average.channels}
    runs = {key.colour for key in chart.legend if key.mark == "thin"}
    for line in [line for line in chart.lines if line.colour in runs]:
        line.colour, line.width = GREY, 0.75
    chart.legend = [Key("runs", GREY, "thin")] * bool(runs) + [
        Key(visible(row.average.decide_channel), INK) if key.colour == INK else key
        for key in chart.legend
        if key.mark != "thin"
    ]
    sides: list[tuple[str, str, Dash]] = [
        ("left", style(0).colour, "dashed"),
        ("right", style(1).colour, "dotted"),
    ]
    for place, (name, (side, colour, dash)) in enumerate(zip(row.average.lateral, sides, strict=True)):
        chart.lines.append(line := Line(*waveforms.trace(row.average, waves[name]), colour, 2.25, dash))
        chart.legend.insert(place, Key(f"{visible(name)} ({side})", colour, dash))
        low_uv, high_uv = around_zero([line.y])
        chart.y_range = min(chart.y_range[0], low_uv), max(chart.y_range[1], high_uv)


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
