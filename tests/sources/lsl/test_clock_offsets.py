import time

import numpy as np
import pytest

from streamer.sources.lsl.clock_offsets import Probe, SenderClock, WallClock, unix_shift_s, unix_warning


def test_slow_and_failed_probes_do_not_move_the_offset():
    rng, clock, errors_s = np.random.default_rng(0), SenderClock(same_host=False), []
    for time_s in np.arange(0, 3600, 2.0):
        true_s = 1234.5 + 50e-6 * time_s
        # Every fifth answer is held up by as much as 80 ms, on one way only.
        there_s, back_s = rng.uniform(1e-4, 4e-4, 2)
        there_s += rng.uniform(0, 0.08) * (time_s % 10 == 6)
        probe = Probe(time_s, true_s + (there_s - back_s) / 2, (there_s + back_s) / 2)
        clock.add(None if time_s % 14 == 8 else probe)
        errors_s.append(abs(clock.offset_s - true_s))
        assert clock.warning("amp") is None
    assert max(errors_s) < 0.0005


def test_a_shared_clock_has_no_offset_at_all():
    clock = SenderClock(same_host=True)
    assert clock.add(Probe(1.0, 0.004, 0.005)) and not clock.add(Probe(1.0, 0.004, 0.005))
    assert (clock.offset_s, clock.warning("amp")) == (0.0, None)


def test_the_same_host_name_on_another_machine_keeps_its_offset():
    clock = SenderClock(same_host=True)
    clock.add(Probe(1.0, 0.004, 0.0002))
    assert clock.offset_s == 0.004 and not clock.shared


def test_a_clock_that_was_set_is_followed_at_once():
    clock = SenderClock(same_host=False)
    clock.add(Probe(1.0, 10.0, 0.0001))
    clock.add(Probe(3.0, 70.0, 0.001))
    assert clock.offset_s == 70.0


def test_a_slow_network_is_a_warning():
    clock = SenderClock(same_host=False)
    clock.add(Probe(1.0, 10.0, 0.006))
    assert "within 8 ms" in clock.warning("amp")


def test_unix_stamps_are_told_from_lsl_stamps(monkeypatch):
    now_s = time.time()
    assert unix_shift_s(now_s - 3, 500.0) == 0
    assert unix_shift_s(500.0, 500.0) is None
    assert unix_shift_s(9e6, 500.0) is None
    assert unix_shift_s(1000 * now_s, 500.0) is None
    # Some builds of liblsl count from 1970 themselves.
    assert unix_shift_s(now_s, now_s + 30) is None
    monkeypatch.setattr(time, "localtime", lambda: type("Time", (), {"tm_gmtoff": 7200}))
    assert unix_shift_s(now_s + 7200, 500.0) == 7200


def test_the_warning_says_what_cannot_be_known_of_another_machine():
    assert "cannot measure" in unix_warning("rig", shared=False)
    assert "cannot measure" not in unix_warning("rig", shared=True)


def test_a_coarse_wall_clock_is_read_at_its_tick(monkeypatch):
    now_s = [0.007]

    def local_clock():
        now_s[0] += 1e-5
        return now_s[0]

    monkeypatch.setattr(time, "time", lambda: 1e9 + now_s[0] // 0.0156 * 0.0156)
    wall = WallClock(local_clock)
    first_s = wall.offset_s
    wall.refresh()
    assert wall.offset_s == first_s == pytest.approx(-1e9, abs=5e-5)
