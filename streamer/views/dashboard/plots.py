"""Which charts each view has, and how they lie."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from streamer.messages import Status
from streamer.results.response import Response
from streamer.results.series import Condition, Series
from streamer.views.charts import course, spatial, trends, waveforms
from streamer.views.charts.chart import MOST_OVERLAID, Chart, Key
from streamer.views.charts.levels import level_chart
from streamer.views.charts.steady import blocks_chart, harmonic_charts
from streamer.views.electrodes import electrodes_of
from streamer.visible import visible


@dataclass
class Plots:
    """With "lead", the first chart has the whole height. `steps` are those that the first charts are of.

    The page steadies each chart's scale, unless they `share_scale`. `legend` is of several charts.
    """

    charts: list[Chart] = field(default_factory=list)
    layout: Literal["six", "lead", "trend", "grid", "column"] = "lead"
    steps: list[str] = field(default_factory=list)
    share_scale: bool = False
    legend: list[Key] = field(default_factory=list)


def recording(series: Series, focus: Condition, channel: str) -> Plots:
    steady = _is_steady(series, focus)
    average = blocks_chart(focus, channel) if steady else waveforms.average_chart(focus, channel)
    average.title += _of(focus) + (f" on {visible(channel)}" if len(series.channels) > 1 else "")
    trial, image, _, rho = single_trials(series, focus, channel).charts
    compared = _compared(series, focus, channel)
    if curves := spatial.spatial_chart(series.status) or level_chart(focus):
        return Plots([curves, average, trial, image, compared[0], rho], "six")
    return Plots([average, trial, image, *compared, rho], "six")


def single_trials(series: Series, focus: Condition, channel: str, title: str | None = None) -> Plots:
    index, steady = _index(series, channel), _is_steady(series, focus)
    charts = [
        waveforms.trial_chart(focus, channel, steady),
        waveforms.image_chart(focus, index, steady),
        harmonic_charts([focus], channel)[1] if steady else trends.latency_chart([focus], index),
        trends.rho_chart(focus, index),
    ]
    for chart in charts:
        chart.title += f": {title}" if title else _of(focus)
    return Plots(charts, "grid")


def results(series: Series, focus: Condition, channel: str) -> Plots:
    """What goes beside the table."""
    curves = spatial.spatial_chart(series.status) or level_chart(focus)
    return Plots([curves or _compared(series, focus, channel)[0]])


def trend(series: Series, focus: Condition, channel: str) -> Plots:
    """The condition must have a baseline."""
    charts = [*course.trend_charts(focus), course.stack_chart(focus, _index(series, channel))]
    for chart in charts:
        chart.title += _of(focus)
    return Plots(charts, "trend")


def scalp(status: Status | None, focus: Condition, title: str, corrections_ms: Mapping[str, float]) -> Plots:
    # SciPy is slow to import, and most sessions never come here.
    from streamer.views.charts import scalp

    charts = scalp.empty_charts()
    if status and focus.average and (measured := focus.measurement()):
        response = Response(None, "", measured, corrections_ms)
        head = scalp.Head(focus.average, electrodes_of(focus, status.quality), response)
        charts = scalp.charts([head], status.reference)[0]
    for chart in charts:
        chart.title += f": {title}"
    return Plots(list(charts))


def _compared(series: Series, focus: Condition, channel: str) -> list[Chart]:
    """Of the condition in focus and its neighbours, as many as there are colours."""
    conditions = list(series.conditions.values())
    start = max(0, min(focus.number - MOST_OVERLAID // 2, len(conditions) - MOST_OVERLAID))
    overlaid = conditions[start : start + MOST_OVERLAID]
    if _is_steady(series, focus):
        charts = list(harmonic_charts(overlaid, channel))
    else:
        charts = [
            waveforms.overlay_chart(overlaid, channel),
            trends.latency_chart(overlaid, _index(series, channel)),
        ]
    if len(overlaid) < len(conditions):
        charts[0].title += f" ({len(overlaid)} of {len(conditions)})"
    return charts


def _is_steady(series: Series, focus: Condition) -> bool:
    return series.steady or (focus.trial is not None and focus.trial.block is not None)


def _index(series: Series, channel: str) -> int:
    return series.channels.index(channel) if channel in series.channels else 0


def _of(condition: Condition) -> str:
    return f": {visible(condition.name)}" if condition.name else ""
