"""Charts of latency over time, and of convergence."""

import math
from collections.abc import Sequence

import numpy as np

from streamer.results.series import Condition
from streamer.views.charts.chart import (
    GREY,
    INK,
    Chart,
    Dots,
    Key,
    Line,
    Stems,
    decades,
    numbers,
    round_up,
    style,
)
from streamer.visible import visible

# A noiseless signal has a ρ of 1e-30, which would flatten everything else on a log axis.
_LOG_RANGE = (1e-4, 1e9)


def latency_chart(conditions: Sequence[Condition], index: int) -> Chart:
    """Each trial's main peak on the `index`-th channel, with its interval."""
    name = visible(conditions[0].main_peak) if conditions else "P100"
    chart = Chart(
        f"Single-trial {name}", "Time since first trial (s)", "Latency (ms)", f"No single-trial {name}"
    )
    seen_s: list[float] = []
    seen_ms: list[float] = []
    for condition in conditions:
        items = condition.latencies.items()
        table = np.array([(time_s, *rows[index]) for time_s, rows in items if index < len(rows)])
        if not table.size or np.isnan(table[:, 1]).all():
            continue
        look = style(condition.number)
        time_s, latency_ms, low_ms, high_ms, backed = table[~np.isnan(table[:, 1])].T
        ranged = (backed == 1) & ~np.isnan(low_ms)
        stems = (numbers(column[ranged]) for column in (time_s, low_ms, high_ms))
        chart.stems.append(Stems(next(stems), next(stems), next(stems), look.colour, 1.0, 0.25))
        for filled in (False, True):
            chosen = backed == filled
            x, y = numbers(time_s[chosen]), numbers(latency_ms[chosen])
            chart.dots.append(Dots(x, y, look.colour, look.shape, filled, 5))
        chart.legend.append(Key(visible(condition.name), look.colour, look.shape))
        seen_s += [time_s.min(), time_s.max()]
        seen_ms += [latency_ms.min(), latency_ms.max(), *low_ms[ranged], *high_ms[ranged]]
    if not seen_s:
        return chart
    chart.x_range = (min(0.0, float(min(seen_s))), max(10.0, round_up(1.02 * float(max(seen_s)))))
    chart.y_range = (20.0 * math.floor(min(seen_ms) / 20 - 0.1), 20.0 * math.ceil(max(seen_ms) / 20 + 0.1))
    stride = max(condition.latencies.stride for condition in conditions)
    parts = [
        ("bars: 95% intervals", any(stems.x for stems in chart.stems)),
        ("hollow: may be noise", any(dots.x and not dots.filled for dots in chart.dots)),
        (f"down to 1 in {stride} shown", stride > 1),
    ]
    caption = "; ".join(text for text, applies in parts if applies) or "one dot a trial"
    chart.caption = caption[0].upper() + caption[1:]
    return chart


def rho_chart(condition: Condition, index: int) -> Chart:
    """ρ(k) of both averages. It levels off if there is a response, and follows ρ = k if there is none."""
    chart = Chart("Convergence", "Accepted trials, k", "ρ(k)", "Needs two accepted trials")
    chart.log_x = chart.log_y = True
    colour = style(condition.number).colour
    points = [(k, rho[index]) for k, rho in condition.rho.points if index < len(rho)]
    seen: list[float] = []
    for kind, line in enumerate((Line([], [], colour, 2.0), Line([], [], INK, 1.25, "dashed"))):
        for k, rho in points:
            if not math.isnan(rho[kind]):
                line.x.append(k)
                line.y.append(float(f"{np.clip(rho[kind], *_LOG_RANGE):.4g}"))
        if line.x:
            chart.lines.append(line)
            chart.dots.append(Dots(line.x[-1:], line.y[-1:], line.colour, size=6))
            seen += line.y
    if not seen:
        return chart
    end = max(10.0, round_up(1.05 * points[-1][0]))
    chart.x_range, chart.y_range = (1.0, end), decades([1.0, end, *seen])
    chart.lines.insert(0, Line([1.0, end], [1.0, end], GREY, 2.0, "dotted"))
    chart.legend = [
        Key("conventional", colour),
        Key("subspace", INK, "dashed"),
        Key("noise alone", GREY, "dotted"),
    ]
    chart.caption = "A response levels off; noise follows ρ = k"
    return chart
