"""Clocks that differ show in the order of arrival, and a rig's passing faults do not look like that."""

import numpy as np
import pytest
from msgspec.structs import replace

from streamer.inputs import Action, Connected
from tests.support.signals import MARKERS, Live, recording


def run(apart_s=0.0, samples_at=lambda t: t + 0.02, markers_at=lambda t: t, interval_s=0.5, live=None):
    """Each input arrives when its function of the true time says."""
    times_s, wave, onsets_s = recording(trials=60, interval_s=interval_s)
    live, onsets_s, done = live or Live(method="none"), onsets_s[onsets_s > 4], 0
    arrivals_s = np.maximum.accumulate(samples_at(times_s))
    for onset_s, at_s in zip(onsets_s, np.maximum.accumulate(markers_at(onsets_s)), strict=True):
        if (due := int(np.searchsorted(arrivals_s, at_s))) > done:
            live.samples(wave[done:due], times_s[done:due])
        live.marker(onset_s + apart_s)
        done = due
    return live


def trials_before_warning(live):
    for at, message in enumerate(live.messages):
        if message.type == "status" and "clocks_differ" in message.warning_codes:
            return sum(each.type == "trial" for each in live.messages[:at])
    return None


def in_bursts(period_s):
    return lambda t: np.ceil(t / period_s) * period_s + 0.03


@pytest.mark.parametrize("apart_s", [-3.03, -0.45, 0.7, 3.0])
def test_an_offset_is_named_before_any_decision(apart_s):
    live = run(apart_s)
    assert trials_before_warning(live) < 12
    side = "ahead of" if apart_s > 0 else "behind"
    assert f"{abs(apart_s + 0.02):.1f} seconds {side} the EEG" in " ".join(live.core.status.status().warnings)
    live.core.feed(Action("reset"))
    assert "clocks_differ" not in live.core.status.status().warning_codes


@pytest.mark.parametrize("apart_s", [-2, 2])
def test_bursts_and_slow_stimuli_do_not_hide_an_offset(apart_s):
    assert trials_before_warning(run(apart_s, in_bursts(0.37))) < 15
    assert trials_before_warning(run(apart_s, interval_s=4)) < 5


def stalled(begin_s, end_s, speed=np.inf):
    """Nothing comes for a while, and the backlog then comes at so many times real time."""
    return lambda t: np.where(t > begin_s, np.maximum(t, end_s + (t - begin_s) / speed), t)


@pytest.mark.parametrize(
    "rig",
    [
        {"samples_at": stalled(3, 12)},
        {"samples_at": stalled(3, 6, 1.3)},
        {"markers_at": stalled(3, 12)},
        {"markers_at": stalled(3, 6, 1.3)},
        {"samples_at": lambda t: t + 2 * ((t > 10) & (t < 18))},
        {"samples_at": lambda t: t + 0.45},
        {"samples_at": in_bursts(0.5)},
        {"samples_at": in_bursts(2)},
        {"samples_at": in_bursts(1), "interval_s": 0.999},
        {"markers_at": lambda t: t + 0.3},
        {"markers_at": lambda t: t + 3 * (np.arange(len(t)) % 12 == 1)},
        {"markers_at": in_bursts(8)},
    ],
)
def test_a_sound_rig_gets_no_warning(rig):
    assert trials_before_warning(run(**rig)) is None


def test_a_declared_lag_is_no_other_clock():
    live, header = Live(), "<synchronization><offset_mean>0.8</offset_mean></synchronization>"
    live.core.feed(Connected("markers", replace(MARKERS, xml=header)))
    assert trials_before_warning(run(live=live)) is None


def test_markers_on_a_clock_that_is_behind_do_not_converge():
    messages = run(-3.03).finish()
    assert "converged" not in [each.verdict for each in messages if each.type == "decision"]
    assert "clocks_differ" in messages[-1].findings[0].doubts
