"""Charts of a response through time: its trend since the baseline, and its latest waves."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamer.messages import Interval
from streamer.results.history import WAVE_TRIALS
from streamer.results.series import Condition
from streamer.views.charts.chart import GREY, INK, Box, Chart, Line, Stems, numbers, round_up, style
from streamer.visible import visible

_TRIAL, _ALARM = "Accepted trial", "#a8320a"
_CAPTION = "Band: 95% interval; red: a change was found"


def trend_charts(condition: Condition) -> tuple[Chart, Chart]:
    """Of the deciding channel's amplitude and latency. The condition must have a trend."""
    trends = condition.trends.items()
    amplitude = Chart("Amplitude trend", _TRIAL, "% of baseline", _CAPTION)
    latency = Chart(
        f"{visible(condition.main_peak)} trend", _TRIAL, "Latency (ms)", "Nothing detected to time"
    )
    # All on the first baseline's scale, or a new one would look like a recovery.
    sizes = [
        (each.k, percent * each.amplitude, (percent * low, percent * high))
        for each in trends
        for percent, (low, high) in [(100 * each.baseline, each.amplitude_interval)]
    ]
    top = round_up(max(150.0, *(high for _, _, (_, high) in sizes)))
    _draw(amplitude, condition, sizes, (-25.0, top))
    renewed = [after for before, after in pairwise(trends) if after.baseline != before.baseline]
    first_k, last_k = amplitude.x_range or (0.0, 0.0)
    spans = pairwise([first_k, *(float(each.k - each.trials) for each in renewed), last_k])
    amplitude.lines[:0] = [
        Line(list(span), [round(100 * each.baseline, 1)] * 2, GREY, 1.5, "dotted")
        for span, each in zip(spans, [trends[0], *renewed], strict=True)
    ]
    if any(each.baseline != 1 for each in trends):
        amplitude.y_label, amplitude.caption = "% of first baseline", f"{_CAPTION}; dotted: each baseline"
    if ends_ms := [end for each in trends for end in each.interval_ms or ()]:
        span_ms = 10.0 * math.floor(min(ends_ms) / 10 - 0.5), 10.0 * math.ceil(max(ends_ms) / 10 + 0.5)
        _draw(latency, condition, [(each.k, each.latency_ms, each.interval_ms) for each in trends], span_ms)
        latency.caption = _CAPTION
    return amplitude, latency


def _draw(
    chart: Chart,
    condition: Condition,
    points: Sequence[tuple[int, float | None, Interval | None]],
    span: Interval,
) -> None:
    """A point without a value breaks the line."""
    colour, start = style(condition.number).colour, points[0][0] - 4
    chart.x_range, chart.y_range = (0.0, round_up(1.02 * points[-1][0])), span
    line = None
    for k, value, interval in points:
        if value is None or interval is None:
            line = None
        else:
            chart.boxes.append(Box((start, k), (round(interval[0], 1), round(interval[1], 1)), colour, 0.2))
            if line is None:
                chart.lines.append(line := Line([], [], colour, 2.0))
            line.x.append(k)
            line.y.append(round(value, 1))
        start = k
    found = [float(each.found_at_trial) for each in condition.changes if each.amplitude is not None]
    chart.stems.append(Stems(found, [span[0]] * len(found), [span[1]] * len(found), _ALARM, 2.0))


def stack_chart(condition: Condition, index: int) -> Chart:
    """The `index`-th channel's latest averages of a few trials, with the newest at the top."""
    chart = Chart("Latest waves", "Time after stimulus (ms)", "Accepted trial", "Waiting for trials")
    waves = [(k, means[index]) for k, means in condition.waves.latest if index < len(means)]
    if not waves or condition.trial is None:
        return chart
    step_uv = round_up(max(float(np.median([np.ptp(wave) for _, wave in waves])) / 1.5, 1e-3))
    times_ms = numbers(condition.trial.dt_ms * np.arange(len(waves[0][1])))
    for k, wave in waves:
        colour, width = (INK, 2.0) if k == waves[-1][0] else (style(condition.number).colour, 1.25)
        chart.lines.append(
            Line(times_ms, numbers(k + WAVE_TRIALS * (wave - wave.mean()) / step_uv), colour, width)
        )
    chart.x_range, chart.y_range = (
        (0.0, times_ms[-1]),
        (waves[0][0] - 1.5 * WAVE_TRIALS, waves[-1][0] + 1.5 * WAVE_TRIALS),
    )
    chart.caption = f"{WAVE_TRIALS} trials each, {step_uv:g} µV apart"
    return chart
