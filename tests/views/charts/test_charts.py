import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.results.series import Series
from streamer.views.charts import chart, trends, waveforms
from tests.support.results import average, numbered, trial


def conditions_after(*messages):
    series = Series()
    for message in numbered(*messages):
        series.add(message)
    return list(series.conditions.values())


def test_the_marked_p100_lies_on_the_trace_that_is_drawn():
    drawn = waveforms.average_chart(conditions_after(average(latency_ms=120.0))[0], "Oz")
    trace = max(drawn.lines, key=lambda line: line.width)
    assert trace.x[int(np.argmax(trace.y))] == 120.0
    assert [(note.text, note.x, note.y) for note in drawn.notes] == [("P100", 120.0, 8.0)]
    assert "positive up" in drawn.y_label
    assert [box.y for box in drawn.boxes if box.colour == chart.NOISE] == [(-1.0, 1.0)]


def test_no_chart_shows_an_undetected_peak_as_a_measurement():
    (left,) = conditions_after(trial(detected=False), average(detected=False))
    for drawn in (waveforms.average_chart(left, "Oz"), waveforms.trial_chart(left, "Oz")):
        assert [note.text for note in drawn.notes] == ["P100?"]
        assert "noise" in drawn.caption and "101" not in drawn.caption
        assert not any(dots.filled for dots in drawn.dots)
    overlay = waveforms.overlay_chart([left], "Oz")
    assert not overlay.dots and overlay.legend[0].label == "left (not detected)"
    assert [dots.filled for dots in trends.latency_chart([left], 0).dots if dots.x] == [False]


def test_the_no_response_line_is_rho_equal_to_k():
    drawn = trends.rho_chart(conditions_after(*(average(k=k) for k in range(1, 21)))[0], 0)
    reference, conventional, _ = drawn.lines
    assert reference.x == reference.y and drawn.log_y
    assert (conventional.x, set(conventional.y)) == (list(range(2, 21)), {2.5})


def test_the_image_has_the_response_in_its_place_and_the_first_trial_at_the_bottom():
    (left,) = conditions_after(trial(latency_ms=100.0), trial(latency_ms=200.0))
    picture = waveforms.image_chart(left, 0).picture
    cells = np.frombuffer(picture.cells, np.uint8).reshape(-1, picture.columns)
    edges_ms = np.linspace(*picture.x, picture.columns + 1)
    centres_ms = (edges_ms[1:] + edges_ms[:-1]) / 2
    assert [centres_ms[row == row.max()].mean() for row in cells] == pytest.approx([100, 200])


def test_a_rejected_trial_gives_its_reason():
    drawn = waveforms.trial_chart(conditions_after(trial(), trial(reason="gap"))[0], "Oz")
    assert (drawn.caption, drawn.lines) == ("Rejected: lost samples", [])


def test_conditions_look_different():
    assert len({chart.style(number) for number in range(12)}) == 12
    assert (
        len({chart.style(number).colour for number in range(3, 3 + chart.MOST_OVERLAID)})
        == chart.MOST_OVERLAID
    )


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    scale=st.sampled_from([0.0, 1e-300, 1e-9, 1.0, 1e6, 1e30]),
    rho=st.floats(0, 1e300),
    seed=st.integers(0, 99),
)
def test_flat_tiny_and_huge_data_get_finite_ranges(scale, rho, seed):
    one, mean = trial(), average()
    one.channels[0].raw = (scale * np.random.default_rng(seed).normal(size=84)).tolist()
    one.channels[0].estimate = one.channels[0].raw
    mean.channels[0].conventional.waveform = one.channels[0].raw * 2
    mean.channels[0].conventional.rho = rho
    (left,) = conditions_after(one, mean)
    for drawn in (
        waveforms.average_chart(left, "Oz"),
        waveforms.trial_chart(left, "Oz"),
        waveforms.image_chart(left, 0),
        trends.rho_chart(left, 0),
    ):
        low, high = drawn.y_range
        assert -math.inf < low < high < math.inf
        assert all(low <= y <= high for line in drawn.lines for y in line.y)
