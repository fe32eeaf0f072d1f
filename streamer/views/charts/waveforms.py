"""Charts of amplitude against time after the stimulus."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamer.errors import counted
from streamer.messages import Average, AverageChannel, DifferenceWave, Peak, Trial
from streamer.results.series import Condition
from streamer.session.sheet import Row
from streamer.views import wording
from streamer.views.charts.chart import (
    GREY,
    INK,
    NOISE,
    Band,
    Box,
    Chart,
    Dots,
    Key,
    Line,
    Note,
    Picture,
    around_zero,
    numbers,
    round_up,
    style,
)
from streamer.views.wording import CORRECTED
from streamer.visible import visible

NO_TRIAL = "No accepted trial"
_TIME = "Time after stimulus (ms)"
_STEADY_TIME = "Time in trial (ms)"
_AMPLITUDE = "µV, positive up"
# The response is what the reader came for; this much of the baseline is enough to judge the noise.
_SHOWN_BEFORE_MS = 100.0
_ROOM_FOR_NOTES = 1.3


def time_chart(title: str) -> Chart:
    return Chart(title, _TIME, _AMPLITUDE, NO_TRIAL)


def share_scale(charts: Sequence[Chart]) -> None:
    """On a scale of its own, noise would look as large as a response."""
    ranges = [chart.y_range for chart in charts if chart.y_range]
    for chart in charts:
        chart.y_range = chart.y_range and (min(low for low, _ in ranges), max(high for _, high in ranges))


def trace(message: Average | Trial, values: Sequence[float]) -> tuple[list[float], list[float]]:
    times_ms = message.t0_ms + message.dt_ms * np.arange(len(values))
    shown = times_ms >= -_SHOWN_BEFORE_MS - message.dt_ms
    return numbers(times_ms[shown]), numbers(np.asarray(values)[shown])


def fit(chart: Chart, room: float, also_uv: Sequence[float] = ()) -> None:
    """Set the ranges from the lines, and put the zero line beneath them."""
    start_ms = max(-_SHOWN_BEFORE_MS, min(line.x[0] for line in chart.lines))
    chart.x_range = (start_ms, max(line.x[-1] for line in chart.lines))
    chart.y_range = around_zero([*(line.y for line in chart.lines), also_uv], room)
    chart.lines.insert(0, Line(list(chart.x_range), [0.0, 0.0], GREY, 0.75))


def _mark(chart: Chart, name: str, peak: Peak | None, *, backed: bool) -> None:
    if peak is not None:
        above = name.startswith("P") or (not name.startswith("N") and peak.amplitude_uv >= 0)
        text = visible(name if backed else f"{name}?")
        chart.dots.append(Dots([peak.latency_ms], [peak.amplitude_uv], INK, filled=backed, size=8))
        chart.notes.append(Note(peak.latency_ms, peak.amplitude_uv, text, above))


def _shade_interval(chart: Chart, peak: Peak | None, colour: str) -> bool:
    if peak is None or peak.interval_ms is None or chart.y_range is None:
        return False
    # Taller than the range, which the page may leave wider than is asked.
    low, high = chart.y_range
    chart.boxes.append(Box(peak.interval_ms, (4 * low, 4 * high), colour, 0.18))
    return True


def average_chart(condition: Condition, name: str, steady: bool = False) -> Chart:
    """Both averages with their peaks, the replicates, and the band that noise alone would fill."""
    chart = Chart("Average", _STEADY_TIME if steady else _TIME, _AMPLITUDE, NO_TRIAL)
    average, channel = condition.average, condition.channel(name)
    if average is None or channel is None:
        return chart
    colour = style(condition.number).colour
    chart.legend = [Key("conventional", colour), Key("subspace", INK, "dashed")]
    if channel.replicates:
        chart.lines += [Line(*trace(average, half), colour, 1.0, alpha=0.55) for half in channel.replicates]
        chart.legend.append(Key("replicates", colour, "thin"))
    chart.lines.append(Line(*trace(average, channel.conventional.waveform), colour, 2.75))
    chart.lines.append(Line(*trace(average, channel.subspace.waveform), INK, 1.25, "dashed"))
    noise_uv = 2 * (channel.residual_noise_uv or 0.0)
    fit(chart, _ROOM_FOR_NOTES, (-noise_uv, noise_uv))
    if noise_uv and chart.x_range:
        chart.boxes.append(Box(chart.x_range, (-noise_uv, noise_uv), NOISE, 0.8))
        chart.legend.append(Key("noise ±2 SD", NOISE, "box"))
    _mark_average(chart, channel, average.main_peak, colour)
    chart.caption = _average_caption(average, channel)
    return chart


def _mark_average(chart: Chart, channel: AverageChannel, main: str, colour: str) -> None:
    curve = channel.conventional
    names = curve.peak_names(main) if channel.detected else [main]
    for name in names:
        _mark(chart, name, curve.peak(name), backed=channel.detected)
    if channel.detected:
        _shade_interval(chart, curve.peak(main), colour)
        _mark(chart, "2nd", channel.second_peak, backed=True)
        own = list(filter(None, map(channel.subspace.peak, names)))
        latencies_ms, amplitudes_uv = [peak.latency_ms for peak in own], [peak.amplitude_uv for peak in own]
        chart.dots.append(Dots(latencies_ms, amplitudes_uv, INK, "diamond", size=6))


def _average_caption(average: Average, channel: AverageChannel) -> str:
    trials, peak = counted(average.k, "trial"), channel.conventional.peak(average.main_peak)
    if not channel.detected:
        return f"{trials}: nothing detected, so this may be noise"
    if peak is None:
        return f"{trials}: response detected, {wording.probability(channel.p_value)}"
    doubt = ", in doubt" if channel.doubts else ""
    return f"{trials}: {visible(average.main_peak)} {wording.latency(peak)}{doubt}"


def overlay_chart(conditions: Sequence[Condition], name: str) -> Chart:
    """The conventional averages of several conditions, each with its main peak and interval."""
    chart = time_chart("Conditions compared")
    backed: list[tuple[Peak | None, str]] = []
    for condition in conditions:
        average, channel = condition.average, condition.channel(name)
        if average is None or channel is None:
            continue
        look, peak = style(condition.number), channel.conventional.peak(average.main_peak)
        width = 2.25 if channel.detected else 1.0
        chart.lines.append(
            Line(*trace(average, channel.conventional.waveform), look.colour, width, look.dash)
        )
        suffix = "" if channel.detected else " (not detected)"
        chart.legend.append(Key(visible(condition.name) + suffix, look.colour, look.dash))
        if channel.detected and peak is not None:
            chart.dots.append(Dots([peak.latency_ms], [peak.amplitude_uv], look.colour, look.shape, size=9))
            backed.append((peak, look.colour))
    if chart.lines:
        fit(chart, 1.15)
        shaded = [_shade_interval(chart, peak, colour) for peak, colour in backed]
        chart.caption = "Conventional averages" + ("; shaded: the peak's 95% interval" if any(shaded) else "")
    return chart


def band_chart(title: str, times_ms: ArrayLike, wave: ArrayLike, low: ArrayLike, high: ArrayLike) -> Chart:
    """A wave with an interval at each sample, unless those are NaN."""
    chart, x, colour = time_chart(title), numbers(times_ms), style(0).colour
    chart.lines.append(Line(x, numbers(wave), colour, 2.25))
    if np.isfinite(low).all():
        chart.bands.append(Band(x, numbers(low), numbers(high), colour))
    chart.x_range = (x[0], x[-1])
    chart.y_range = around_zero([wave, *(end for band in chart.bands for end in (band.low, band.high))], 1.2)
    chart.lines.insert(0, Line(list(chart.x_range), [0.0, 0.0], GREY, 1.0))
    return chart


def difference_chart(wave: DifferenceWave) -> Chart:
    title = visible(f"{wave.condition} minus {wave.other} on {wave.channel}")
    chart = band_chart(title, wave.dt_ms * np.arange(len(wave.waveform)), wave.waveform, wave.low, wave.high)
    for name, peak in wave.peaks.items():
        _mark(chart, visible(name), peak, backed=True)
    chart.caption = wording.sentences(
        "Band: 95% interval at each time", *wording.further(wave.peaks, wave.means)
    )
    return chart


def row_chart(row: Row, name: str | None = None) -> Chart:
    """The average of all trials over its replicates, by default on the deciding channel.

    Only that channel has stored runs, peaks to file and the lab's limits. Another has its two halves.
    """
    chart = time_chart("")
    average, channel = row.average, row.condition.channel(name) if row.condition else None
    if average is None or channel is None:
        return chart
    decides = channel.name == average.decide_channel
    runs = row.runs() if decides else [(0, np.array(half)) for half in channel.replicates or ()]
    for number, (trials, wave) in enumerate(runs):
        look = style(number)
        chart.lines.append(Line(*trace(average, wave.tolist()), look.colour, 1.25))
        chart.legend.append(
            Key(f"run {number + 1} ({trials})" if trials else f"half {number + 1}", look.colour, "thin")
        )
    chart.lines.append(Line(*trace(average, channel.conventional.waveform), INK, 2.5))
    chart.legend.append(Key(f"all {average.k:,}", INK))
    fit(chart, _ROOM_FOR_NOTES)
    chart.caption = f"{counted(average.k, 'trial')} on {visible(channel.name)}"
    after = [wave[round(-average.t0_ms / average.dt_ms) :] for _, wave in runs[:2]]
    if after and all(np.ptp(wave) for wave in after):
        chart.caption += f"; r = {np.ravel(np.corrcoef(after))[1]:z.2f}".replace("-", "−")
    chart.caption += "" if channel.detected else "; nothing detected, so this may be noise"
    if decides:
        _mark_filed(chart, row)
    else:
        chart.caption += f"; peaks are filed on {visible(average.decide_channel)}"
    return chart


def _mark_filed(chart: Chart, row: Row) -> None:
    response, limits_ms = row.response, row.latency.limits if row.latency else None
    assert response
    if limits_ms and chart.y_range:
        chart.boxes.append(Box(limits_ms, (-1e3 * chart.y_range[1], 1e3 * chart.y_range[1]), NOISE, 0.7))
        chart.legend.append(Key("lab's limits", NOISE, "box"))
    for name in response.measured.peak_names():
        if name in response.corrections_ms:
            _mark(chart, f"{name} {CORRECTED}", response.peak(name), backed=True)
        else:
            backed = name != row.peak_name or not response.measured.doubts
            _mark(chart, name, response.peak(name), backed=backed)


def rows_chart(title: str, rows: Mapping[str, Row | None], name: str | None) -> Chart:
    """Several eyes or visits, by their names. The peaks to file are marked on the deciding channel."""
    chart = time_chart(title)
    for number, (key, row) in enumerate(rows.items()):
        channel = row.condition.channel(name) if row and row.condition else None
        if channel and row and row.average and (response := row.response):
            look, peak = style(number), response.peak()
            wave = trace(row.average, channel.conventional.waveform)
            chart.lines.append(Line(*wave, look.colour, 2.25, look.dash))
            chart.legend.append(
                Key(f"{key} {CORRECTED}" if response.is_corrected else key, look.colour, look.dash)
            )
            if peak and channel.name == response.measured.channel:
                chart.dots.append(
                    Dots([peak.latency_ms], [peak.amplitude_uv], look.colour, look.shape, size=9)
                )
            chart.caption = f"On {visible(channel.name)}"
    if chart.lines:
        fit(chart, 1.15)
    return chart


def trial_chart(condition: Condition, name: str, steady: bool = False) -> Chart:
    """The latest trial, filtered and estimated, or why it was rejected."""
    chart = Chart("Latest trial", _STEADY_TIME if steady else _TIME, _AMPLITUDE, "Waiting for a trial")
    trial = condition.trial
    if trial is None:
        return chart
    if not trial.accepted:
        chart.caption = f"Rejected: {visible(trial.detail or wording.reason(trial.reason))}"
    channel = next((channel for channel in trial.channels if channel.name == name), None)
    if channel is None or not channel.raw:
        return chart
    colour = style(condition.number).colour
    chart.lines.append(Line(*trace(trial, channel.raw), GREY, 1.25))
    chart.legend.append(Key("raw", GREY, "thin"))
    if channel.estimate:
        chart.lines.append(Line(*trace(trial, channel.estimate), colour, 2.5))
        chart.legend.append(Key(f"estimate ({channel.method})", colour))
    fit(chart, 1.2)
    if trial.accepted:
        main, peak = visible(condition.main_peak), channel.peak(condition.main_peak)
        _mark(chart, main, peak, backed=channel.detected)
        if peak is None:
            chart.caption = "Accepted" if steady else f"Accepted; no {main} in this trial"
        elif channel.detected:
            interval = f" (95%: {wording.span(peak.interval_ms)})" if peak.interval_ms else ""
            chart.caption = f"{main} {wording.decimal(peak.latency_ms)} ms{interval}"
            _shade_interval(chart, peak, colour)
        else:
            chart.caption = "No detection yet: its peak may be noise"
    return chart


def image_chart(condition: Condition, index: int, steady: bool = False) -> Chart:
    """The accepted trials of the `index`-th channel, one above the other."""
    title = "Trials of this block" if steady else "All trials"
    chart = Chart(title, _STEADY_TIME if steady else _TIME, "Accepted trial", "Waiting for an accepted trial")
    image, trial = condition.image, condition.trial
    if image is None or trial is None or index >= image.shape[0]:
        return chart
    rows_uv = image.rows_uv(index)
    limit_uv = round_up(float(np.percentile(np.abs(rows_uv), 96)))
    levels = np.rint(127.5 * (1 + np.clip(rows_uv / limit_uv, -1, 1))).astype(np.uint8)
    rows, columns = levels.shape
    start_ms = trial.t0_ms - trial.dt_ms / 2
    end_ms = start_ms + columns * image.per_column * trial.dt_ms
    chart.picture = Picture((start_ms, end_ms), (0, rows * image.per_row), columns, levels.tobytes())
    chart.x_range = (trial.t0_ms, trial.t0_ms + (image.shape[1] - 1) * trial.dt_ms)
    chart.y_range = (0, max(8, round_up(image.count)))
    chart.legend = [Key(f"−{limit_uv:g} to +{limit_uv:g} µV", "", "scale")]
    missed = not steady and condition.counts.accepted > image.count
    trials = counted(image.count, "trial")
    chart.caption = f"{trials} seen, of {condition.counts.accepted:,}" if missed else f"{trials}, raw"
    if image.per_row > 1:
        chart.caption += f"; a row averages {image.per_row}"
    return chart
