import random

import pytest

from streamer.client import RigClient
from streamer.client.decisions import Decisions
from streamer.errors import UserError
from streamer.messages import Status
from tests.support.processes import wait_for
from tests.support.results import average, decision
from tests.support.scripted_service import ScriptedService


@pytest.fixture
def service():
    with ScriptedService() as scripted:
        yield scripted


@pytest.fixture
def rig(service):
    with RigClient(service.publish, service.control) as client:
        yield client


def begin(rig, *label, **keywords):
    rig.begin(*label, **keywords)
    rig.wait_ready(30)


def catch_up(rig, service):
    seq = service.seq
    wait_for(lambda: rig.status and rig.status.session == service.session and rig.status.seq > seq)


def test_a_run_gets_its_own_decision_only(service, rig):
    begin(rig, "left")
    assert service.label == "left" and rig.decision is None
    sent = service.decide()
    assert wait_for(lambda: rig.decision) == sent
    assert rig.decisions == {"reversal": sent}
    rig.begin("right")
    assert rig.decision is None
    rig.wait_ready(30)
    service.emit(decision("left/late", label="left"))
    catch_up(rig, service)
    assert rig.decision is None


def test_a_decision_that_is_taken_back_gives_way_to_the_later_one(service, rig):
    begin(rig, "left")
    service.decide()
    later = service.emit(decision("left/reversal", 30, verdict="inconclusive", label="left"))
    wait_for(lambda: rig.decision == later)
    assert rig.decisions == {"reversal": later}


def test_the_gaze_is_sent_at_each_call_and_again_to_a_restarted_service(service, rig):
    def told(to):
        return [each["attending"] for each in to.requests if each["action"] == "attend"]

    for count, attending in enumerate([False, True, False, False], 1):
        rig.attend(attending)
        wait_for(lambda count=count: len(told(service)) == count)
    catch_up(rig, service)
    assert told(service) == [False, True, False, False]
    service.close()
    with ScriptedService(service.publish, service.control) as restarted:
        wait_for(lambda: told(restarted) == [False])


@pytest.mark.parametrize(("earlier", "now"), [("left", ""), ("left/small", "left"), ("", "Stimulus")])
def test_slashes_do_not_confuse_labels(service, rig, earlier, now):
    begin(rig, earlier)
    service.decide("Stimulus/S 1")
    assert list(wait_for(lambda: rig.decisions)) == ["Stimulus/S 1"]
    begin(rig, now)
    assert rig.decision is None


def test_a_lost_decision_is_recovered(service, rig):
    begin(rig, "left")
    catch_up(rig, service)
    sent = service.decide(lost=True)
    assert wait_for(lambda: rig.decision) == sent


def test_a_decision_is_recovered_when_no_message_arrives_at_all(service, rig):
    service.beating = False
    begin(rig, "left")
    sent = service.decide(lost=True)
    assert wait_for(lambda: rig.decision) == sent


@pytest.mark.parametrize("label", [None, "left"])
def test_subscribing_after_the_decision(service, label):
    service.label = "left"
    sent = service.decide()
    with RigClient(service.publish, service.control) as late:
        if label:
            late.begin(label)
        assert wait_for(lambda: late.decision) == sent
    assert late.decision == sent


def test_a_reset_withdraws_the_decision(service, rig):
    begin(rig, "left")
    service.decide()
    wait_for(lambda: rig.decision)
    service.reset()
    wait_for(lambda: rig.decision is None)
    service.decide()
    wait_for(lambda: rig.decision)
    begin(rig, "left", reset=True)
    assert rig.decision is None and service.series == 2


def test_a_restarted_service_gets_the_label_again_and_no_second_reset(service, rig):
    begin(rig, "left", reset=True)
    service.decide()
    wait_for(lambda: rig.decision)
    service.close()
    with ScriptedService(service.publish, service.control) as second:
        wait_for(lambda: second.label == "left")
        catch_up(rig, second)
        rig.wait_ready(30)
        assert rig.decision is None and second.series == 0


def test_an_earlier_block_is_not_the_current_one(service, rig):
    begin(rig, "left")
    service.decide(block=1)
    wait_for(lambda: rig.decision)
    begin(rig)
    assert rig.decision is None
    service.emit(average("left/reversal", block=2))
    catch_up(rig, service)
    begin(rig)
    service.decide(block=2)
    catch_up(rig, service)
    assert rig.decision is None
    sent = service.decide(block=3)
    assert wait_for(lambda: rig.decision) == sent
    service.emit(average("left/other", block=1))
    wait_for(lambda: rig.decision is None)


def test_blocks_count_afresh_after_a_reset(service, rig):
    service.decide(block=5)
    begin(rig)
    service.reset()
    sent = service.decide(block=1)
    assert wait_for(lambda: rig.decision) == sent


def test_no_call_waits_for_the_service(service, rig):
    begin(rig, "left")
    # While the lock is held the service can answer nothing, so a call that waited would time out.
    with service._lock:
        rig.begin("right")
        assert (rig.ready, rig.decision, rig.decisions) == (False, None, {})
        assert service.label == "left"
    rig.wait_ready(30)
    assert service.label == "right"


def test_it_says_why_it_is_not_ready(service, rig):
    begin(rig, "left")
    service.state, service.status_fields = "lost", {"detail": "The EEG froze."}
    wait_for(lambda: rig.waiting_for == "The service is lost. The EEG froze.")
    with pytest.raises(TimeoutError, match="The EEG froze"):
        rig.wait_ready(0)
    service.state, service.label = "running", "other"
    wait_for(lambda: "changed from 'left' to 'other'" in (rig.waiting_for or ""))
    service.label = "left"
    rig.wait_ready(30)
    service.close()
    wait_for(lambda: not rig.ready)
    assert rig.status is None


def test_a_refused_label_is_raised_and_resets_nothing(service, rig):
    with pytest.raises(UserError, match="Cannot do this label"):
        begin(rig, "x" * 200, reset=True)
    assert service.series == 0
    begin(rig, "left")
    assert rig.ready


@pytest.mark.parametrize("first", ["subscription", "snapshot"])
def test_sockets_of_two_services_are_never_ready(service, first):
    with ScriptedService() as other:
        service.beating, other.answering = first == "subscription", first == "snapshot"
        # Its thread may still be waiting for a request.
        seq = other.seq
        wait_for(lambda: other.seq > seq)
        with RigClient(service.publish, other.control, timeout_s=0.5) as rig:
            wait_for(lambda: rig.status)
            service.beating = other.answering = True
            rig.begin("left")
            service.decide()
            wait_for(lambda: "different services" in (rig.waiting_for or ""))
            assert rig.decision is None


@pytest.mark.parametrize("seed", range(30))
def test_the_ledger_does_not_depend_on_order_or_repeats(seed):
    rng, history, series, block = random.Random(seed), [], 0, 0
    for seq in range(40):
        series += rng.random() < 0.05
        block += rng.random() < 0.2
        message = rng.choice(
            [Status(state="running"), average("a", block=block), decision("a", block=block), decision("b")]
        )
        message.session, message.seq, message.series = "s", seq, series
        history.append(message)
    last = [message for message in history if message.series == series]
    newest = max((m.block for m in last if getattr(m, "block", None) is not None), default=None)
    expected = {m.condition: m for m in last if m.type == "decision" and m.block in (None, newest)}
    known = Decisions()
    for message in rng.sample(history * 2, 80):
        known.enter(message)
    assert known.decisions(None, {}) == expected
