"""Packets that overtook each other are sorted. Stamps that only jitter are not."""

import numpy as np
import pytest

from streamer.sources.files.stamps.packet_order import packet_order
from tests.support.sample_files import RATE_HZ, Xdf, assert_p100, evoked, read

COUNT = 12_000
VALUES, ROWS, _ = evoked()


def shuffled(count, size, rng, most_late=3):
    """The samples' numbers, with a fifth of the packets late by some places."""
    packets = np.arange(count // size)
    late = (rng.random(len(packets)) < 0.2) * (0.5 + rng.integers(1, most_late + 1, len(packets)))
    return (np.argsort(packets + late)[:, None] * size + np.arange(size)).ravel()


@pytest.mark.parametrize(
    ("size", "jitter_s", "digits", "most_late"),
    [(1, 0, 9, 3), (4, 0, 3, 1), (12, 0.0003, 9, 3), (32, 0.003, 3, 3), (8, 0, 9, 40)],
)
def test_true_stamps_give_the_order_despite_losses(size, jitter_s, digits, most_late):
    rng = np.random.default_rng(size)
    stamps = 1000 + np.arange(COUNT) / 256 + rng.normal(0, jitter_s, COUNT // size).repeat(size)
    sent = shuffled(COUNT, size, rng, most_late)
    sent = sent[sent // size % 97 != 50]
    np.testing.assert_array_equal(sent[packet_order(stamps.round(digits)[sent])], np.sort(sent))


@pytest.mark.parametrize("size", [1, 2, 4, 12, 32])
@pytest.mark.parametrize("jitter_s", [0.0005, 0.001, 0.002, 0.004, 0.01, 0.02, 0.05])
@pytest.mark.parametrize("kind", ["normal", "exponential"])
def test_jitter_is_no_order(size, jitter_s, kind):
    jitter = getattr(np.random.default_rng(size), kind)(scale=jitter_s, size=COUNT // size).repeat(size)
    assert packet_order(np.arange(COUNT) / 256 + jitter) is None


@pytest.mark.parametrize("wrong", [np.s_[6000:6001], np.s_[6000:6012], np.s_[6000:]])
@pytest.mark.parametrize("by_s", [-3.0, -0.1, 0.1, 3.0])
def test_a_wrong_stamp_or_a_clock_that_is_set_is_no_order(wrong, by_s):
    stamps = np.arange(COUNT) / 256
    stamps[wrong] += by_s
    assert packet_order(stamps) is None


def test_from_xdf(tmp_path):
    xdf, sent = Xdf(), shuffled(len(VALUES), 10, np.random.default_rng(0))
    eeg, markers = (
        xdf.stream("amp", "EEG", ["Oz", "Cz"], RATE_HZ, "double64"),
        xdf.stream("rig", "Markers", [""]),
    )
    xdf.samples(markers, [["r"]] * len(ROWS), 50 + ROWS / RATE_HZ)
    for packet in sent.reshape(-1, 10):
        xdf.samples(eeg, VALUES[packet], [50 + packet[0] / RATE_HZ] + [None] * 9)
    (tmp_path / "a.xdf").write_bytes(bytes(xdf))
    np.testing.assert_array_equal(read(tmp_path / "a.xdf").eeg.values, VALUES)
    assert "out of order" in " ".join(assert_p100(tmp_path / "a.xdf", len(ROWS)).status.warnings)


@pytest.mark.parametrize("given", [{}, {"rate": 250.0}, {"events_file": "events.csv"}])
def test_from_text_with_a_packet_that_came_twice(tmp_path, monkeypatch, given):
    monkeypatch.chdir(tmp_path)
    sent = shuffled(len(VALUES), 25, np.random.default_rng(1))
    lines = [
        f"{7 + row / RATE_HZ:.3f},{VALUES[row, 0]},{'r' * (row in ROWS)}\n" for row in [*sent, *sent[-50:-25]]
    ]
    (tmp_path / "a.csv").write_text("time,Oz (uV),marker\n" + "".join(lines))
    (tmp_path / "events.csv").write_text("onset,value\n" + "".join(f"{row / RATE_HZ},r\n" for row in ROWS))
    np.testing.assert_array_equal(read(tmp_path / "a.csv", **given).eeg.values[:, 0], VALUES[:, 0])
    assert len(assert_p100(tmp_path / "a.csv", len(ROWS), **given).status.warnings) == 2
