"""Charts of a steady-state condition, drawn from all its blocks."""

from collections.abc import Sequence

import numpy as np

from streamer.errors import counted
from streamer.results.series import Condition
from streamer.views import wording
from streamer.views.charts import waveforms
from streamer.views.charts.chart import GREY, INK, Chart, Dots, Key, Line, Stems, decades, round_up, style
from streamer.visible import visible

_UNBACKED = Key("no detection: may be noise", GREY, "hollow")
_MOST_SNR = 1e9

# A harmonic's frequency in Hz, its amplitude in µV, and its SNR.
_Term = tuple[float, float, float | None]


def blocks_chart(condition: Condition, name: str) -> Chart:
    """Each block's harmonics as a wave, since their phases may differ. A lone average is drawn in full."""
    chart, average = waveforms.average_chart(condition, name, steady=True), condition.average
    names = [each.name for each in average.channels] if average else []
    if average is None or name not in names:
        return chart
    response = condition.response if name == average.decide_channel else None
    waves = [each[names.index(name)] for each in condition.block_waves.values()]
    if len(waves) > 1:
        colour, chart = style(condition.number).colour, Chart("Blocks", chart.x_label, chart.y_label)
        chart.lines = [
            Line(*waveforms.trace(average, each.tolist()), colour, 1.0, alpha=0.6) for each in waves
        ]
        chart.legend = [Key("a block's harmonics", colour, "thin")]
        if condition.response and condition.response.phase_from == "marker":
            chart.lines.append(Line(*waveforms.trace(average, np.mean(waves, axis=0).tolist()), INK, 2.5))
            chart.legend.append(Key("their mean", INK))
        waveforms.fit(chart, 1.1)
        chart.caption = (
            f"{counted(len(waves), 'block')}; they are summed up on {visible(average.decide_channel)}"
        )
    if response:
        found = f"response detected, {wording.probability(response.p_value)}"
        found = found if response.detected else "nothing detected, so this may be noise"
        drawn = f", the latest {len(waves)} drawn" if 1 < len(waves) < response.blocks else ""
        chart.caption = f"{counted(response.blocks, 'block')}{drawn}: {found}"
    return chart


def harmonic_charts(conditions: Sequence[Condition], name: str) -> tuple[Chart, Chart]:
    """The amplitude and the SNR of each harmonic."""
    amplitude = Chart("Harmonics: amplitude", "Frequency (Hz)", "Amplitude (µV)", waveforms.NO_TRIAL)
    snr = Chart("Harmonics: SNR", "Frequency (Hz)", "SNR (power ratio)", waveforms.NO_TRIAL, log_y=True)
    shown = [(condition, *found) for condition in conditions if (found := _terms(condition, name))]
    if not shown:
        return amplitude, snr
    end_hz = round_up(1.05 * max(terms[-1][0] for *_, terms in shown))
    for condition, detected, _, terms in shown:
        look = style(condition.number)
        ratios = [(hz, min(max(ratio, 0.1), _MOST_SNR)) for hz, _, ratio in terms if ratio is not None]
        for chart, foot, points in ((amplitude, 0.0, [term[:2] for term in terms]), (snr, 1.0, ratios)):
            x, y = [hz for hz, _ in points], [value for _, value in points]
            chart.stems.append(Stems(x, [foot] * len(x), y, look.colour, 2.5, 0.9 if detected else 0.3))
            chart.dots.append(Dots(x, y, look.colour, look.shape, detected, 9))
            chart.legend.append(Key(visible(condition.name), look.colour, look.shape))
    if not all(detected for _, detected, *_ in shown):
        amplitude.legend.append(_UNBACKED)
    amplitude.x_range = (0.0, end_hz)
    amplitude.y_range = (0.0, round_up(1.1 * max(y for dots in amplitude.dots for y in dots.y)))
    of_all = all(is_of_all for _, _, is_of_all, _ in shown)
    amplitude.caption = "All blocks of each condition" if of_all else "The latest block of each condition"
    snr.caption = "Needs two accepted trials"
    if drawn := [y for dots in snr.dots for y in dots.y]:
        snr.x_range, snr.y_range = amplitude.x_range, decades([0.5, 2.0, *(1.2 * y for y in drawn), *drawn])
        snr.lines.append(Line([0.0, end_hz], [1.0, 1.0], GREY, 2.0, "dotted"))
        snr.caption = "Noise alone gives about 1, the dotted line"
    return amplitude, snr


def _terms(condition: Condition, name: str) -> tuple[bool, bool, list[_Term]] | None:
    """Whether there is a response, whether that is of all blocks, and the harmonics."""
    response, channel = condition.response, condition.channel(name)
    if response and response.harmonics and response.channel == name:
        terms: list[_Term] = [
            (each.frequency_hz, each.amplitude_uv, (each.amplitude_uv / max(each.noise_uv, 1e-9)) ** 2)
            for each in response.harmonics
        ]
        return response.detected, True, terms
    if channel is None or not (harmonics := channel.conventional.harmonics):
        return None
    terms = [(each.frequency_hz, each.amplitude_uv, each.snr) for each in harmonics]
    return channel.detected, len(condition.block_waves) <= 1, terms
