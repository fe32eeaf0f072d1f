import msgspec
import pytest
from msgspec.structs import replace

from streamer.messages import Counts, Finding, Peak, Status
from streamer.results.series import Series
from streamer.views import wording
from streamer.views.summary import summarise
from streamer.visible import visible
from tests.support.results import average, decision, numbered, trial


def condition_after(*messages):
    series = Series()
    for message in numbered(*messages):
        series.add(message)
    return series.conditions["left"]


def summary_after(*messages):
    return summarise(condition_after(*messages))


@pytest.mark.parametrize("verdict", [[], [decision(verdict="no_response")]])
def test_a_peak_of_noise_is_not_given_as_a_latency(verdict):
    summary = summary_after(*verdict, average(k=30, latency_ms=131.7, detected=False))
    assert summary.value == wording.NOTHING
    assert b"131" not in msgspec.json.encode(summary)
    assert summary.verdict == ("No response" if verdict else "Not detected so far")


def test_the_figure_is_of_all_trials_and_the_decisions_stands_beside_it():
    summary = summary_after(average(), decision(latency_ms=101.26), average(k=50, latency_ms=104.0))
    assert (summary.verdict, summary.value, summary.interval) == ("Converged", "104.0", "95%: 101.0 to 107.0")
    assert summary.basis == "P100, 50 trials on Oz"
    assert (
        summary.now
        == "Decided at 20 trials, with 101.3 ms (95%: 98.3 to 104.3); 44 trials saved against a fixed 64"
    )


def test_a_running_p100_is_called_so():
    summary = summary_after(average(latency_ms=104.0))
    assert (summary.value, summary.tone) == ("104.0", "open")
    assert summary.verdict == "Response detected, undecided"


def judged(**fields):
    found = Finding(measure="latency", channel="Oz", unit="ms", value=101, condition="left", limits=(80, 95))
    return Status(state="running", findings=[replace(found, **fields)], conditions={"left": Counts(20)})


def test_the_labs_limits_are_flagged():
    summary = summary_after(average(), decision(), judged(standing="outside"))
    assert summary.flags == ["Outside your lab's limits of 80 to 95 ms"]


def test_a_double_peak_that_came_after_the_decision_takes_its_standing_away():
    later = average(k=50)
    later.channels[0].second_peak, later.channels[0].doubts = Peak(133.0, 7.0), ["double_peak"]
    summary = summary_after(decision(standing="within"), later, judged(doubts=["double_peak"]))
    assert summary.flags == [
        "In doubt: P100 may be another peak near 133.0 ms",
        "Not judged, because the peak is in doubt",
    ]
    assert summary.tone == "caution" and "Within" not in summary.basis


def test_a_response_without_a_p100_says_so():
    peakless = average()
    peakless.channels[0].conventional.p100, peakless.channels[0].doubts = None, ["no_peak"]
    summary = summary_after(peakless, decision(latency_ms=None, verdict="limit"))
    assert (summary.value, summary.tone) == (wording.NOTHING, "caution")
    assert "no P100" in summary.flags[0]


def test_a_new_block_does_not_inherit_the_last_ones_verdict():
    first = [average(block=1, frequency_hz=15.0), decision(latency_ms=None, block=1)]
    assert summary_after(*first).interval == "at 15 Hz, SNR 20.0"
    summary = summary_after(*first, average(k=2, block=2, frequency_hz=15.0, detected=False), first[1])
    assert (summary.verdict, summary.value) == ("Not detected so far", wording.NOTHING)
    assert summary.now == "A response in 1 of 1 earlier block"


def test_trials_are_counted_once_whether_a_status_or_the_trial_comes_first():
    status = Status(state="running", conditions={"left": Counts(10, 1, {"large": 1})})
    early, _, late, refused = numbered(trial(), status, trial(), trial(reason="gap"))
    for order in ([early, status, late, refused], [status, early, late, refused]):
        series = Series()
        for message in order:
            series.add(message)
        assert series.conditions["left"].counts == Counts(11, 2, {"large": 1, "gap": 1})


def test_figures_and_names():
    assert [wording.decimal(value) for value in (-0.04, -3.26, None)] == ["0.0", "−3.3", "—"]
    assert visible("a\u202eb\x1b[0m\nü") == r"a\u202eb\x1b[0m\nü"
