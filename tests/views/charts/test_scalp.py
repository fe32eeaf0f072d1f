"""The scalp's charts as the dashboard gets them, and in the report and its FIF files."""

import itertools

import matplotlib
import matplotlib.pyplot as plt
import mne
import msgspec
import numpy as np
import pytest

from streamer.amplifiers.positions import sites_of
from streamer.client.live_state import LiveState
from streamer.messages import Quality, Status
from streamer.views.charts.chart import CLEAR
from streamer.views.charts.scalp import flattened
from streamer.views.dashboard import view
from streamer.views.report.writer import write_report
from tests.support.heads import Head
from tests.support.reports import Page
from tests.support.results import numbered, session_folder, trial
from tests.support.scalps import LOPSIDED_UV, TEN_TWENTY, over_the_scalp


def parts_after(*messages, scalp=True):
    live = LiveState()
    for message in numbered(Status(state="running", reference="FCz"), *messages):
        live.series.add(message)
        live.status = live.series.status
    return view.parts(live, view.Choice("scalp" if scalp else None), 0.0, view.Contact("here"))


def map_after(*messages):
    return parts_after(*messages)["chart1"]


def read_uv(chart, name):
    """What the colour at a site says by the legend, or None where there is no colour."""
    picture, ((x, y),) = chart.picture, flattened(list(sites_of([name]).values()))
    cells = np.frombuffer(picture.cells, np.uint8).reshape(-1, picture.columns)
    shares = [(at - low) / (high - low) for at, (low, high) in ((y, picture.y), (x, picture.x))]
    if not all(0 <= share < 1 for share in shares):
        return None
    level = int(cells[tuple((np.array(shares) * cells.shape).astype(int))])
    low, _, high, _ = chart.legend[0].label.split()
    assert low[1:] == high[1:]
    return None if level == CLEAR else (level / 127.5 - 1) * float(high)


def marked(chart, shape):
    return [point for dots in chart.dots if dots.shape == shape for point in zip(dots.x, dots.y, strict=True)]


def test_the_map_has_each_electrodes_value_with_the_nose_up_and_left_on_the_left():
    chart = map_after(over_the_scalp(LOPSIDED_UV | {"O1+O2": 90.0, "combined": 90.0, "Oz-Fz": 90.0}))
    assert {name: read_uv(chart, name) for name in TEN_TWENTY} == pytest.approx(LOPSIDED_UV, abs=0.4)
    assert [x > 0 and y > 0 for x, y in marked(chart, "minus")] == [True, True]
    assert len(marked(chart, "plus")) == len(TEN_TWENTY) - 2
    assert chart.caption == "At 100.0 ms (P100 on Oz), against FCz"


def test_the_ten_twenty_system_leaves_no_gap():
    chart = map_after(over_the_scalp(LOPSIDED_UV))
    assert None not in [read_uv(chart, name) for name in ("FC1", "CP2", "CP5", "FC6", "AFz", "PO3", "Fpz")]


def test_only_what_electrodes_support_is_coloured():
    back = dict.fromkeys(["Oz", "O1", "O2", "PO7", "PO8", "P3", "Pz", "P4"], 5.0)
    chart = map_after(over_the_scalp(back))
    assert read_uv(chart, "POz") == pytest.approx(5, abs=0.1)
    assert {read_uv(chart, name) for name in ("CPz", "Cz", "Fz", "T7", "Iz")} == {None}
    with_forehead = map_after(over_the_scalp(back | {"Fp1": 1.0, "Fp2": 1.0}))
    assert read_uv(with_forehead, "Cz") is None and read_uv(with_forehead, "Fp1") is not None


def test_electrodes_in_one_line_give_averages_and_no_map():
    parts = parts_after(over_the_scalp(dict.fromkeys(["Oz", "POz", "Pz", "CPz", "Cz", "Fz"], 5.0)))
    assert parts["chart0"].lines and parts["chart1"].x_range is None


def test_there_is_no_map_without_a_detection():
    parts = parts_after(over_the_scalp(LOPSIDED_UV, detected=False))
    assert (parts["chart1"].picture, parts["chart1"].x_range) == (None, None)
    assert "may be noise" in parts["chart0"].caption
    assert not any("100.0" in key.label for key in parts["chart0"].legend)


def test_a_doubt_of_the_peak_is_the_maps_too():
    sent = over_the_scalp(LOPSIDED_UV)
    sent.channels[0].doubts = ["reversed"]
    assert "in doubt" in map_after(sent).caption


def test_faulty_and_zeroed_electrodes_colour_nothing():
    sizes_uv = dict.fromkeys(TEN_TWENTY, 4.0) | {"P3": 80.0, "C4": 0.0, "Fz": 1.0}
    latest = trial(names=TEN_TWENTY)
    latest.channels[TEN_TWENTY.index("Fz")].raw = [0.0] * 84
    status = Status(state="running", quality=[Quality("P3", 90.0, 1.0, False, False, ["noisy"])])
    parts = parts_after(status, latest, over_the_scalp(sizes_uv))
    chart = parts["chart1"]
    assert chart.legend[0].label == "−4 to +4 µV"
    assert set(chart.picture.cells) == {CLEAR, 255}
    assert len(marked(chart, "cross")) == len(marked(parts["chart0"], "cross")) == 3


@pytest.mark.parametrize(
    "sent",
    [
        over_the_scalp({"Oz": 5.0}),
        over_the_scalp(dict.fromkeys(["Oz", "O1", "O2", "Pz", "Cz", "E6", "E7", "combined"], 5.0)),
        over_the_scalp(LOPSIDED_UV, frequency_hz=7.5, block=1),
    ],
)
def test_the_page_is_as_ever_with_few_positions_and_in_steady_state(sent):
    parts = parts_after(sent)
    assert "scalp" not in dict(parts["views"]["names"])
    assert parts["chart0"].title.startswith("Average")


def test_each_average_is_drawn_by_its_name_in_its_place():
    chart = parts_after(over_the_scalp(LOPSIDED_UV))["chart0"]
    at = {note.text: (round(note.x + 0.4), round(note.y - 0.5)) for note in chart.notes}
    assert len(set(at.values())) == len(TEN_TWENTY)
    assert at["T3"][0] < at["C3"][0] < at["Cz"][0] < at["C4"][0]
    assert at["Oz"][1] < at["Pz"][1] < at["Cz"][1] < at["Fz"][1]
    traces = {(round(np.mean(line.x)), round(line.y[0])): line for line in chart.lines if len(line.x) > 2}
    (bars,) = chart.stems
    uv_a_cell = 2 * float(chart.legend[1].label[1:].split()[0]) / (bars.high[0] - bars.low[0])
    for name, (column, row) in at.items():
        bar_x = next(x for x in bars.x if round(x) == column)
        height = np.interp(bar_x, traces[column, row].x, traces[column, row].y) - row
        assert height * uv_a_cell == pytest.approx(LOPSIDED_UV[name], abs=0.05)


def test_a_frame_of_256_electrodes_is_small():
    rows = ["AFp", "AF", "AFF", "F", "FFC", "FC", "FCC", "C", "CCP", "CP", "CPP", "P", "PPO", "PO", "POO"]
    labels = map("".join, itertools.product([*rows, "FT", "T", "TP"], map(str, range(1, 11)), ("", "h")))
    parts = parts_after(over_the_scalp(dict.fromkeys(list(sites_of(labels))[:256], 5.0)))
    assert len(marked(parts["chart1"], "plus")) == 256
    assert len(msgspec.json.encode(parts)) < 250_000


def test_the_report_maps_each_detected_result_on_one_scale(tmp_path):
    weak = {name: size_uv / 10 for name, size_uv in LOPSIDED_UV.items()}
    sent = [
        over_the_scalp(LOPSIDED_UV),
        over_the_scalp(weak, "weak"),
        over_the_scalp(weak, "none", detected=False),
    ]
    write_report(session_folder(tmp_path, *sent, reference="FCz"), channels=["posterior"])
    page = Page(tmp_path)
    images = [attributes["alt"] for tag, attributes in page.tags if tag == "img"]
    assert [alt for alt in images if alt.startswith("Scalp map")] == [
        f"Scalp map: {name}. At 100.0 ms (P100 on Oz), against FCz" for name in ("left", "weak")
    ]
    assert sum(alt.startswith("All electrodes") for alt in images) == 3
    assert page.text.count("−8 to +8 µV") == 2
    assert [name for name in TEN_TWENTY if f"weak on {name}" in page.text] == TEN_TWENTY[:8]


def test_an_electrode_that_was_dead_for_a_while_stays_off_the_map():
    head = Head(["Oz", "O1", "O2", "P3", "Pz", "P4", "Cz", "Fz"])
    head.values["P3"][: len(head.times_s) // 2] = 0.0
    messages = head.analyse(channel=["all"], reference="Fz")
    assert not any(each.problems for each in messages[-1].quality)
    chart = map_after(*messages)
    assert [x < 0 for x, _ in marked(chart, "cross")] == [True]
    assert chart.caption.endswith("against Fz")


def test_taking_the_cap_off_after_the_last_trial_costs_the_report_no_map(tmp_path):
    off = Status(state="stopped", quality=[Quality(name, 0, 0, True, False, ["flat"]) for name in TEN_TWENTY])
    write_report(session_folder(tmp_path, trial(names=TEN_TWENTY), over_the_scalp(LOPSIDED_UV), off))
    text = Page(tmp_path).text
    assert "−8 to +8 µV" in text and "faulty, left out" not in text


def test_a_report_of_one_channel_has_no_scalp(tmp_path):
    write_report(session_folder(tmp_path, over_the_scalp({"Oz": 5.0})))
    assert "scalp" not in Page(tmp_path).text.casefold()


def test_mne_draws_the_fif_file_over_the_scalp(tmp_path):
    sizes_uv = {f"EEG {name}-REF": size_uv for name, size_uv in LOPSIDED_UV.items()} | {"combined": 90.0}
    write_report(session_folder(tmp_path, over_the_scalp(sizes_uv)))
    (evoked,) = mne.read_evokeds(tmp_path / "averages-ave.fif", verbose="error")
    assert evoked.ch_names == list(sizes_uv) and evoked.get_channel_types()[-2:] == ["eeg", "misc"]
    assert 1e6 * evoked.data.max() == pytest.approx(90)
    matplotlib.use("agg")
    try:
        image = evoked.plot_topomap(0.1, show=False).axes[0].images[0].get_array()
        (back, left), (front, right) = np.array(
            np.unravel_index([np.nanargmax(image), np.nanargmin(image)], image.shape)
        ).T
        assert max(back, left) < len(image) / 2 < min(front, right)
        evoked.rename_channels(lambda name: name.replace("-", " ")).plot_topo(show=False)
    finally:
        plt.close("all")
    boxes = mne.find_layout(evoked.info).pos
    assert len(boxes) == len(TEN_TWENTY) and np.isfinite(boxes).all() and boxes[:, 2].max() < 0.3
