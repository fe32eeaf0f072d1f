import re

import msgspec
import pytest

from streamer.client.live_state import LiveState
from streamer.client.subscription import control_endpoint
from streamer.messages import Change, Counts, Quality, Snapshot, Status
from streamer.views.dashboard import view
from tests.support.results import average, decision, numbered, trial

LINK = view.Contact("tcp://127.0.0.1:1", can_press=True)


def board_after(*messages):
    live = LiveState()
    for message in numbered(*messages):
        live.add(message, 0.0)
    return live


def parts(live, now_s=0.0, **choice):
    return view.parts(live, view.Choice(**choice), now_s, LINK)


def names(live):
    return [card["name"] for card in parts(live)["cards"]]


def test_a_reset_clears_the_results_and_an_older_snapshot_does_not_bring_them_back():
    old = [Status(state="running"), average(), decision()]
    live = board_after(*old, trial("right", series=1))
    live.add_snapshot(Snapshot(old[0], [old[1]], [old[2]]))
    assert names(live) == ["right"]
    assert parts(live)["head"]["state"] == "running"


def test_a_restart_clears_the_results_and_says_so():
    live = board_after(average(session="a", series=3), Status(state="waiting", session="b"))
    assert names(live) == []
    assert "restarted" in parts(live)["head"]["warnings"][0]
    assert not live.add_snapshot(Snapshot(Status(state="running", session="a"), [average(session="a")], []))
    assert names(live) == []


def test_the_next_subject_is_no_restart_even_to_a_page_that_was_once_cut_off():
    live = board_after(
        average(session="a"),
        Status(state="running", session="a", standby=True),
        Status(state="running", session="b", subject="P02"),
    )
    head = parts(live, earlier_session="a")["head"]
    assert (names(live), head["warnings"], head["subject"]) == ([], [], "P02")


def test_a_new_label_does_not_hide_an_alarm():
    fall = Change("left/flash", "amplitude", 70, 80, "It has fallen.", lasts=True, amplitude=0.1)
    status = Status(state="running", label="right", conditions={fall.condition: Counts(90)}, changes=[fall])
    (alarm,) = parts(board_after(average(fall.condition, 90, label="left"), status))["alarms"]
    assert (alarm["kind"], alarm["text"]) == ("lasts", "left/flash: It has fallen.")


def test_an_alarm_has_the_time_of_day_and_a_late_joiner_does_not_claim_to_know_it():
    fall = Change("left", "amplitude", 70, 80, "It has fallen.", lasts=True, amplitude=0.1)
    found, later = (Status(state="running", conditions={"left": Counts(k)}, changes=[fall]) for k in (80, 90))
    shown = parts(board_after(Status(state="running"), average(k=80), decision(), found, later))
    assert re.fullmatch(r"\d\d:\d\d:\d\d", shown["alarms"][0]["time"])
    card = shown["cards"][0]["summary"]
    assert (card.verdict, card.value, card.unit) == ("Response fallen", "10", "%") and "101" not in repr(card)
    assert parts(board_after(found))["alarms"][0]["time"].startswith("By ")


def test_a_stray_marker_does_not_end_the_set_up():
    assert parts(board_after(Status(state="running"), trial("start")))["views"]["shown"] == "setup"
    assert parts(board_after(trial(), trial()))["views"]["shown"] == "recording"


def test_a_choice_is_for_its_own_session():
    live = board_after(*(trial(name, session="b") for name in "aabb"))
    assert parts(live, condition="a", session="b")["chart0"].title == "Average: a"
    assert parts(live, condition="a", view="setup", session="a")["chart0"].title == "Average: b"


def test_a_snapshot_never_replaces_a_newer_average():
    status, older, verdict, newer = numbered(Status(state="running"), average(), decision(), average(k=21))
    live = LiveState()
    live.add(newer, 0.0)
    live.add_snapshot(Snapshot(status, [older], [verdict]))
    left = live.series.conditions["left"]
    assert (left.average.k, left.decision) == (21, verdict)


def test_a_silent_service_is_not_shown_as_running():
    live = board_after(Status(state="running"), trial(), average())
    assert not parts(live, 1.0)["head"]["stale"]
    head = parts(live, 10.0)["head"]
    assert (head["state"], head["can_press"]) == ("silent", False)
    assert head["stale"] == "Not live: the last trial was 10 s ago"


def test_the_plots_follow_the_recording_but_not_every_turn_of_alternating_conditions():
    live = board_after(*(trial(name) for name in ["a", "b"] * 5 + ["a"]))
    assert parts(live)["chart0"].title == "Average: b"
    live = board_after(*(trial(name) for name in ["a", "b"] * 2 + ["a"] * 8))
    assert parts(live)["chart0"].title == "Average: a"
    assert parts(live, condition="b")["chart0"].title == "Average: b"
    assert parts(live, condition="gone")["chart0"].title == "Average: a"


def test_another_channel_is_plotted_with_its_own_detection():
    both = average(names=("Oz", "Fz"))
    both.channels[1].detected = False
    shown = parts(board_after(both), channel="Fz")
    assert shown["chart0"].title == "Average: left on Fz"
    assert "nothing detected" in shown["chart0"].caption
    assert shown["cards"][0]["summary"].basis.endswith("on Oz")


def test_faults_of_a_channel_are_named():
    quality = [Quality("Oz", 8.24, 1.0, False, False), Quality("O1", 0.0, None, True, False)]
    shown = parts(board_after(Status(state="running", quality=quality)))["cap"]["electrodes"]
    assert [(item["text"], item["fault"]) for item in shown] == [
        ("noise 8.2 µV, mains 1.0 µV", False),
        ("flat", True),
    ]


def test_a_frame_is_no_larger_after_5000_trials():
    live, sizes = LiveState(), {}
    one, mean = trial(), average()
    for k in range(1, 5001):
        live.add(msgspec.structs.replace(one, seq=2 * k, onset=k / 2), 0.0)
        live.add(msgspec.structs.replace(mean, seq=2 * k + 1, k=k), 0.0)
        if k in (200, 5000):
            sizes[k] = len(msgspec.json.encode(parts(live)))
    assert sizes[5000] < 1.1 * sizes[200]
    assert parts(live)["chart2"].caption == "5,000 trials, raw; a row averages 32"


@pytest.mark.parametrize(
    ("connect", "announced", "expected"),
    [
        ("tcp://127.0.0.1:5556", "tcp://127.0.0.1:41000", "tcp://127.0.0.1:41000"),
        ("tcp://rig:5556", "tcp://0.0.0.0:5557", "tcp://rig:5557"),
        ("tcp://rig:5556", "tcp://127.0.0.1:5557", "tcp://rig:5557"),
        ("tcp://[::1]:5556", "tcp://elsewhere.invalid:22", "tcp://[::1]:22"),
        ("tcp://rig:5556", "tcp://rig:1;elsewhere.invalid:x", None),
        ("tcp://rig:5556", "ipc:///tmp/control", None),
        ("ipc:///tmp/messages", "tcp://elsewhere.invalid:5557", None),
        ("ipc:///tmp/messages", "ipc:///tmp/control", "ipc:///tmp/control"),
        ("tcp://rig:5556", None, None),
    ],
)
def test_control_goes_only_to_the_host_that_the_user_named(connect, announced, expected):
    assert control_endpoint(connect, announced) == expected
