"""A steady-state condition is drawn from all its blocks."""

import numpy as np

from streamer.results.series import Series
from streamer.views.charts.steady import blocks_chart, harmonic_charts
from tests.support.signals import analyse


def test_a_detected_condition_whose_last_block_shows_nothing_is_not_called_noise():
    times_s, series = np.arange(250 * 17) / 250, Series()
    wave = np.random.default_rng(0).normal(0, 3, len(times_s))
    wave += 4 * np.sin(2 * np.pi * 14 * times_s) * (times_s < 13)
    for message in analyse(250, wave, [1, 5, 9, 13.1], frequency=14, duration=3):
        series.add(message)
    condition = series.conditions["r"]
    chart, (amplitudes, _) = blocks_chart(condition, "Oz"), harmonic_charts([condition], "Oz")
    assert not condition.channel().detected
    assert (chart.caption, len(chart.lines)) == ("4 blocks: response detected, p < 0.001", 5)
    assert (amplitudes.caption, amplitudes.dots[0].filled) == ("All blocks of each condition", True)
    assert 3.2 < amplitudes.dots[0].y[0] < 3.7
