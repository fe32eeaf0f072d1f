"""Streams that are missing, doubled, frozen, killed and restarted, as real LSL outlets."""

import signal
import time

import pytest

from streamer.messages import Average, Trial
from tests.support.lab import (
    Amplifier,
    assert_right,
    eeg_outlet,
    eeg_uv,
    laboratory,
    lsl,
    mark,
    marker_outlet,
    marker_process,
    play,
    push,
    script,
    serving,
    unique,
)


def test_it_says_what_it_waits_for_and_chooses_neither_of_two():
    name = unique("it's")
    first, second = (eeg_outlet(name, source_id=f"{name} {word}") for word in ("first", "second"))
    with serving(eeg=name, markers=f"{name}-markers") as watched:
        said = watched.until_said("none is chosen")
        assert f"{name} first" in said and f"{name} second" in said
        assert "Waiting for the marker stream" in said
        assert watched.status.state == "waiting" and not first.have_consumers()

        del second
        watched.until(first.have_consumers, "the one that is left")
        markers = marker_outlet(f"{name}-markers")
        watched.until_state("running")
        times_s, onsets_s = script(3)
        mark(markers, onsets_s)
        push(first, eeg_uv(times_s, onsets_s), times_s)
        assert_right(watched.trials(3))


def test_a_frozen_amplifier_is_lost_and_its_neighbour_does_not_take_over():
    name = unique("frozen")
    markers = marker_outlet(f"{name}-markers")
    with Amplifier(name) as amplifier, serving(eeg=name, markers=f"{name}-markers") as watched:
        watched.until_state("running")
        neighbour = eeg_outlet(name)
        watched.until_said("is ignored")
        mark(markers, [amplifier.stimulate()])
        watched.trials(1)

        amplifier.frozen, frozen_s = True, time.monotonic()
        watched.until_state("lost")
        # The limit is 2 s; the rest allows for a busy test machine.
        assert time.monotonic() - frozen_s < 4
        assert name in watched.until_said("stopped sending")
        mark(markers, [amplifier.stimulate()])

        amplifier.frozen = False
        watched.until_state("running")
        thawed_s = lsl.local_clock()
        watched.until(lambda: amplifier.sent_until_s > thawed_s + 0.5, "fresh samples")
        mark(markers, [amplifier.stimulate()])
        trials = watched.trials(3)
        assert [trial.accepted for trial in trials] == [True, False, True]
        assert_right(trials, 2)
        assert not neighbour.have_consumers()
    assert [average.k for average in watched.of(Average)] == [1, 2]


def test_a_restarted_amplifier_resumes_the_average_unless_it_has_changed():
    with laboratory() as lab:
        watched, (times_s, onsets_s) = lab.watched, script(3)
        play(lab, eeg_uv(times_s, onsets_s), times_s, onsets_s)
        watched.trials(3)
        lab.eeg = None
        watched.until_state("lost")

        for rate_hz, count in ((500, 6), (250, 9)):
            lab.eeg = eeg_outlet(lab.name, rate_hz=rate_hz)
            watched.until_state("running")
            times_s, onsets_s = script(3, rate_hz=rate_hz, start_s=times_s[-1])
            play(lab, eeg_uv(times_s, onsets_s), times_s, onsets_s)
            assert_right(watched.trials(count))
            lab.eeg = None
            watched.until_state("lost")
        assert "500" in watched.until_said("250")
    counts = [(average.series, average.k) for average in watched.of(Average)]
    assert counts == [(0, k) for k in range(1, 7)] + [(1, k) for k in range(1, 4)]


@pytest.mark.parametrize("fault", ["killed", "suspended"])
def test_a_stimulus_program_that_fails_and_is_started_again(fault):
    if fault == "suspended" and not hasattr(signal, "SIGSTOP"):
        pytest.skip("this system cannot suspend a process")
    name = unique("rig")
    with (
        Amplifier(name) as amplifier,
        marker_process(f"{name}-markers") as first,
        serving(eeg=name, markers=f"{name}-markers") as watched,
    ):
        watched.until_state("running")
        first.tell(f"stimulus {amplifier.stimulate()}")
        watched.trials(1)
        first.process.kill() if fault == "killed" else first.process.send_signal(signal.SIGSTOP)
        watched.until_state("lost")
        watched.until_said(f"{name}-markers")
        second = marker_outlet(f"{name}-markers")
        watched.until_state("running")
        mark(second, [amplifier.stimulate()])
        assert_right(watched.trials(2))
    assert (len(watched.of(Trial)), watched.of(Average)[-1].k) == (2, 2)
