"""The pace of a replay whose stamps are faulty, on a clock that does not wait."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from streamer.inputs import Channel, Stream, marker_stream
from streamer.simulation.player import play
from streamer.sources.files.recording import Track

ORIGIN_S = 7000.0


def replayed(eeg_stamps, marker_stamps):
    """For EEG and markers: the time at which each sample was sent, and its stamp."""
    eeg = Stream(name="eeg", rate_hz=100, channels=(Channel(),))
    tracks = {
        role: Track(stream, np.zeros((len(stamps), 1)), np.array(stamps, float))
        for role, stream, stamps in (("eeg", eeg, eeg_stamps), ("markers", marker_stream("m"), marker_stamps))
    }
    times_s, sent = [0.0], {role: [] for role in tracks}
    pace = SimpleNamespace(origin_s=ORIGIN_S, reach=lambda time_s: times_s.append(time_s) or True)
    outlets = {
        role: SimpleNamespace(push=lambda _, stamps, log=log: log.extend((times_s[-1], s) for s in stamps))
        for role, log in sent.items()
    }
    assert play(tracks, outlets, pace, 1, math.inf) == {"eeg": len(eeg_stamps), "markers": len(marker_stamps)}
    return [np.array(log).T for log in sent.values()]


@pytest.mark.parametrize("where", [0, 1, 150, 999])
@pytest.mark.parametrize("stamp", [1.7e9, 0.0, math.nan, math.inf])
def test_one_wild_stamp_is_sent_on_and_holds_nothing_up(where, stamp):
    stamps = 500 + np.arange(1000) / 100
    stamps[where] = stamp
    eeg, markers = replayed(stamps, [502, 508])
    assert eeg[0] == pytest.approx(np.arange(1000) / 100, abs=0.03)
    assert markers[0] == pytest.approx([2, 8], abs=0.04)
    np.testing.assert_allclose(eeg[1] - markers[1][0], stamps - 502, rtol=0, atol=1e-6)


def test_a_marker_that_came_late_does_not_delay_later_ones():
    _, markers = replayed(500 + np.arange(1000) / 100, [505, 501, 506, 502, 507])
    assert markers[0] == pytest.approx([5, 5, 6, 6, 7], abs=0.011)
    assert markers[1] - ORIGIN_S == pytest.approx([5, 1, 6, 2, 7])


def test_a_gap_is_waited_out_and_a_clock_that_was_set_back_is_not():
    second = np.arange(100) / 100
    eeg, _ = replayed(np.concatenate([500 + second, 520 + second, 10 + second]), [500.5])
    assert eeg[0] == pytest.approx(np.concatenate([second, 20 + second, 21 + second]), abs=0.011)
