"""The chart of a response's size against the level of its stimuli."""

from streamer.results.series import Condition
from streamer.views.charts.chart import GREY, INK, Box, Chart, Dots, Key, Line, Stems, numbers, style

_SIZES = (-1.0, 2.0)
# A logarithmic axis has no zero, so blanks stand this factor below the lowest level.
_BLANK = 2.0


def level_chart(condition: Condition | None) -> Chart | None:
    """The trials, their means, the curve and the half level. None for a condition without a curve."""
    if condition is None or (curve := condition.level_curve) is None:
        return None
    chart = Chart("Size by level", "Level", "Relative size", curve.detail, log_x=True)
    trials = condition.sizes.items()
    if not (shown := [each for each in (*(point.level for point in curve.points), *dict(trials)) if each]):
        return chart
    colour, blank = style(condition.number).colour, min(shown) / _BLANK
    levels = [point.level or blank for point in curve.points]
    chart.x_range, chart.y_range = (min(*shown, *levels) / 1.3, 1.3 * max(shown)), _SIZES
    chart.lines.append(Line(list(chart.x_range), [0.0, 0.0], GREY, 0.75))
    sizes = [min(max(size, _SIZES[0]), _SIZES[1]) for _, size in trials]
    chart.dots.append(Dots([level or blank for level, _ in trials], numbers(sizes), GREY, size=2.5))
    ends = [[point.interval[side] for point in curve.points] for side in (0, 1)]
    chart.stems.append(Stems(levels, ends[0], ends[1], colour, 1.5, 0.8))
    chart.dots.append(Dots(levels, [point.size for point in curve.points], colour, size=7))
    chart.legend = [Key("trials", GREY, "circle"), Key("means, 95%", colour, "circle")]
    if curve.fit:
        chart.lines.append(Line([level for level, _ in curve.fit], [size for _, size in curve.fit], INK, 2.0))
        chart.legend.append(Key("curve", INK))
    if curve.half.low and curve.half.high:
        chart.boxes.append(
            Box((curve.half.low, curve.half.high), (4 * _SIZES[0], 4 * _SIZES[1]), colour, 0.15)
        )
        chart.legend.append(Key("half level, 95%", colour, "box"))
    if blank in levels:
        chart.caption += " Blanks are drawn at the left."
    return chart
