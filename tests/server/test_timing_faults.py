"""Clocks, stamps and samples as real rigs spoil them, sent through real LSL outlets.

Every trial must have the true latency, or be refused with a reason.
"""

import itertools
import shutil
import subprocess
import time

import numpy as np
import pytest

from streamer.messages import Trial
from tests.support import transport
from tests.support.lab import (
    assert_right,
    eeg_outlet,
    eeg_uv,
    laboratory,
    lsl,
    mark,
    marker_process,
    play,
    push,
    script,
    serving,
    unique,
)


def test_markers_from_a_machine_with_another_clock():
    """A time namespace gives the stimulus program a clock of its own, which only LSL's probes can relate."""
    ahead_s = 5000
    prefix = ["unshare", "--time", "--fork", "--kill-child", "--monotonic", str(ahead_s)]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("a second clock needs Linux's time namespaces, and the right to make one")
    name = unique("clocks")
    eeg = eeg_outlet(name)
    with (
        marker_process(f"{name}-markers", prefix) as rig,
        serving(eeg=name, markers=f"{name}-markers") as watched,
    ):
        assert float(rig.said("clock ")) - lsl.local_clock() > ahead_s - 200
        watched.until_state("running")
        times_s, onsets_s = script()
        for onset_s in onsets_s:
            rig.tell(f"stimulus {onset_s + ahead_s}")
        push(eeg, eeg_uv(times_s, onsets_s), times_s)
        trials = watched.trials(len(onsets_s))
        slow = any("network" in text for text in watched.status.warnings)
        assert_right(trials, within_ms=50 if slow else 2.5)


@pytest.mark.parametrize("in_unix_time", ["eeg", "markers"])
def test_one_stream_in_unix_time(in_unix_time):
    with laboratory() as lab:
        times_s, onsets_s = script()
        shifts_s = {"eeg": 0, "markers": 0, in_unix_time: time.time() - lsl.local_clock()}
        play(lab, eeg_uv(times_s, onsets_s), times_s + shifts_s["eeg"], onsets_s + shifts_s["markers"])
        assert_right(lab.watched.trials(len(onsets_s)))
        assert lab.name in lab.watched.until_said("Unix time")


def test_markers_on_an_unrelated_clock_get_a_diagnosis():
    with laboratory() as lab:
        times_s, onsets_s = script(3)
        play(lab, eeg_uv(times_s, onsets_s), times_s, onsets_s + 40_000)
        assert {trial.reason for trial in lab.watched.trials(3)} == {"clock"}
        lab.watched.until_said("clock")


def test_an_amplifier_slower_than_it_declares_that_stamps_in_bursts():
    with laboratory() as lab:
        times_s, onsets_s = script(12, rate_hz=499.83)
        stamps_s = transport.bursts(times_s, 1 / 500, np.random.default_rng(0))
        play(lab, eeg_uv(times_s, onsets_s), stamps_s, onsets_s)
        assert_right(lab.watched.trials(len(onsets_s)))
        lab.watched.until(lambda: abs((lab.watched.status.measured_rate_hz or 0) - 499.83) < 0.05, "the rate")


def test_repeated_lost_and_thinned_samples():
    with laboratory() as lab:
        times_s, onsets_s = script(9)
        rows, rng = np.arange(len(times_s)), np.random.default_rng(0)
        twice, hole, thin = np.searchsorted(times_s, onsets_s[[1, 3, 7]])
        rows = np.concatenate([rows[: twice + 40], rows[twice:hole], rows[hole + 100 :]])
        rows = rows[(rows < thin) | (rng.random(len(rows)) < 0.55)]
        play(lab, eeg_uv(times_s, onsets_s)[rows], times_s[rows], onsets_s)
        trials = sorted(lab.watched.trials(9), key=lambda trial: trial.onset)
        assert [trial.reason for trial in trials] == [None] * 3 + ["gap"] + [None] * 3 + ["gap"] * 2
        assert_right(trials, 6)


def test_stamps_that_jump_backward():
    with laboratory() as lab:
        times_s, onsets_s = script(3)
        # The clock is set back in the third trial's window.
        kept = times_s < onsets_s[2] + 0.1
        play(lab, eeg_uv(times_s, onsets_s)[kept], times_s[kept], onsets_s)
        lab.watched.trials(2)
        times_s, onsets_s = script(3, start_s=times_s[0] + 1.31)
        values = eeg_uv(times_s, onsets_s, seed=1)
        push(lab.eeg, values[:500], times_s[:500])
        assert not lab.watched.trials(3)[2].accepted
        play(lab, values[500:], times_s[500:], onsets_s)
        assert_right(lab.watched.trials(6), 5)


def test_integer_markers_that_declare_10_khz_and_come_early_or_late():
    with laboratory(markers={"rate_hz": 10_000, "kind": "int32"}) as lab:
        times_s, onsets_s = script()
        play(lab, eeg_uv(times_s, onsets_s), times_s, onsets_s[:2], label=7)
        lab.watched.trials(2)
        # The first of these is over five seconds behind the data.
        mark(lab.markers, onsets_s[2:], 7)
        trials = lab.watched.trials(len(onsets_s))
        assert_right(trials)
        assert {trial.condition for trial in trials} == {"7"}
        np.testing.assert_allclose([trial.onset for trial in trials], onsets_s, rtol=0, atol=1e-5)


def test_a_trigger_that_steps_across_chunks_and_bounces():
    with laboratory({"labels": ("Oz", "TRIG")}, trigger="TRIG") as lab:
        times_s, onsets_s = script(6)
        edges = np.searchsorted(times_s, onsets_s)
        values = eeg_uv(times_s, times_s[edges])
        values[:, 1] = 0
        for number, edge in enumerate(edges):
            values[edge : edge + 12, 1] = [17, 0, *[17] * 10] if number % 2 else [16, *[17] * 11]
        for part in np.split(np.arange(len(times_s)), edges + 1):
            push(lab.eeg, values[part], times_s[part])
            time.sleep(0.01)
        assert_right(lab.watched.trials(6), within_ms=1.5)
    assert [(trial.condition, trial.onset_source) for trial in lab.watched.of(Trial)] == [
        ("17", "trigger")
    ] * 6


def test_volts_with_an_offset_a_nan_and_a_channel_that_goes_flat():
    with laboratory({"unit": "volts"}) as lab:
        times_s, onsets_s = script()
        values = 1e-6 * eeg_uv(times_s, onsets_s) + 0.03
        values[np.searchsorted(times_s, onsets_s[2]), 0] = np.nan
        values[times_s > onsets_s[7] - 0.35, 0] = 0.03
        play(lab, values, times_s, onsets_s)
        trials = lab.watched.trials(8)
        assert (trials[2].reason, trials[7].reason) == ("non_finite", "flat")
        assert_right(trials, 5)
        assert 8 < max(trials[0].channels[0].raw) < 16
        chunks = itertools.count()

        def is_told():
            # The amplifier goes on, or it could count as lost before a status is due.
            push(
                lab.eeg, np.tile(values[-1], (5, 1)), times_s[-1] + (5 * next(chunks) + np.arange(1, 6)) / 500
            )
            return any(item.name == "Oz" and item.flat for item in lab.watched.status.quality)

        lab.watched.until(is_told, "flat")


def test_the_marker_names_the_condition_and_a_light_sensor_stream_gives_the_onset():
    name = unique("light")
    sensor = eeg_outlet(name, 1000, ("Light",), unit="")
    with laboratory(photodiode="Light", photodiode_stream=name) as lab:
        times_s, marks_s = script()
        onsets_s = marks_s + np.random.default_rng(0).uniform(0.04, 0.09, len(marks_s))
        fine_s = np.arange(times_s[0], times_s[-1], 0.001)
        light = np.searchsorted(onsets_s, fine_s) % 2 + np.random.default_rng(1).normal(0, 0.005, len(fine_s))
        mark(lab.markers, marks_s, "left")
        push(sensor, light[:, None], fine_s)
        push(lab.eeg, eeg_uv(times_s, onsets_s), times_s)
        trials = lab.watched.trials(len(marks_s))
        assert_right(trials, within_ms=1.5)
        assert {(trial.condition, trial.onset_source) for trial in trials} == {("left", "photodiode")}
        lags_ms = [trial.marker_lag_ms for trial in trials]
        np.testing.assert_allclose(lags_ms, 1000 * (onsets_s - marks_s), atol=1)
