import subprocess
import sys

import pytest
import zmq.auth

from streamer.client import Controller, NoReply, RigClient, Subscriber
from streamer.errors import UserError
from streamer.messages import Status
from tests.support.processes import wait_for
from tests.support.results import average
from tests.support.scripted_service import ScriptedService


@pytest.fixture
def service():
    with ScriptedService() as scripted:
        yield scripted


def next_where(subscriber, test):
    return wait_for(lambda: (message := subscriber.receive(0.1)) and test(message) and message)


def make_keys(folder):
    folder.mkdir()
    for name in ("server", "client"):
        zmq.auth.create_certificates(folder, name)
    return folder


def test_the_client_works_with_only_pyzmq_and_msgspec(service):
    program = f"""
import sys
class Only:
    def find_spec(self, name, *_):
        if name.split(".")[0] not in {{*sys.stdlib_module_names, "streamer", "zmq", "msgspec"}}:
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Only())
from streamer.client import RigClient
with RigClient({service.publish!r}, {service.control!r}) as rig:
    rig.begin("left")
    rig.wait_ready(30)
    print(rig.status.label)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=90)
    assert done.stdout.strip() == "left", done.stderr


def test_messages_are_typed_and_losses_are_counted(service):
    with Subscriber(service.publish) as subscriber:
        assert isinstance(next(iter(subscriber)), Status)
        service.decide(lost=True)
        sent = service.decide("other")
        assert next_where(subscriber, lambda message: message.type == "decision") == sent
        assert (subscriber.missed, subscriber.restarts) == (2, 0)


def test_a_restart_is_not_a_loss(service):
    with Subscriber(service.publish) as subscriber:
        assert subscriber.receive(30).session == service.session
        service.close()
        with ScriptedService(service.publish, service.control) as second:
            next_where(subscriber, lambda message: message.session == second.session)
        assert (subscriber.missed, subscriber.restarts, subscriber.session) == (0, 1, second.session)


def test_chosen_topics_make_no_claim_about_losses(service):
    with Subscriber(service.publish, "average") as subscriber:
        assert wait_for(lambda: service.emit(average("a")) and subscriber.receive(0.1)).type == "average"
        assert subscriber.missed is None


def test_a_new_topic_is_passed_over_and_is_no_loss(service):
    with Subscriber(service.publish) as subscriber:
        subscriber.receive(30)
        with service._lock:
            service.seq += 1
            text = f'{{"type":"news","version":1,"session":"{service.session}","seq":{service.seq}}}'
            service.send_frames(b"news", text.encode())
        service.decide()
        next_where(subscriber, lambda message: message.type == "decision")
        assert subscriber.missed == 0


@pytest.mark.parametrize(
    ("payload", "words"),
    [(b"\xff", "not a message"), (b'{"version":2,"session":"s","seq":1}', "version 2")],
)
def test_what_cannot_be_read_is_named(service, payload, words):
    with Subscriber(service.publish) as subscriber:
        subscriber.receive(30)
        service.send_frames(b"status", payload)
        with pytest.raises(UserError, match=words):
            next_where(subscriber, lambda _: False)
        assert subscriber.receive(30).type == "status"


def test_silence_gives_none(service):
    service.beating = False
    with Subscriber(service.publish, "trial") as subscriber:
        assert subscriber.receive(0) is None
        assert subscriber.receive(0.3) is None


def test_a_late_reply_is_not_taken_for_the_next(service):
    with Controller(service.control, timeout_s=0.2) as controller:
        with service._lock, pytest.raises(TimeoutError, match="No reply from"):
            controller.send("reset")
        controller.timeout_s = 30
        assert controller.send("label", label="left")["action"] == "label"
        assert controller.snapshot().status.label == "left"


def test_a_request_that_timed_out_does_not_reach_a_later_service(service):
    service.close()
    with Controller(service.control, timeout_s=0.1) as controller:
        with pytest.raises(NoReply):
            controller.send("reset")
        with ScriptedService(service.publish, service.control) as second:
            controller.timeout_s = 30
            assert controller.snapshot().status.series == 0
            assert second.requests == [{"action": "snapshot"}]


def test_refusals_raise_with_their_reason(service):
    with Controller(service.control, timeout_s=30) as controller:
        with pytest.raises(UserError, match="Cannot do this dance"):
            controller.send("dance")
        with pytest.raises(UserError, match="the limit is 65536"):
            controller.send("label", label="x" * 70_000)
        assert controller.send("reset")["ok"]


def test_the_wrong_kind_of_socket_gives_no_reply(service):
    with Controller(service.publish, timeout_s=0.3) as controller:
        for _ in range(2):
            with pytest.raises(NoReply):
                controller.snapshot()


def test_only_the_right_keys_get_anything(tmp_path):
    right, wrong = make_keys(tmp_path / "right"), make_keys(tmp_path / "wrong")
    (wrong / "server.key").write_bytes((right / "server.key").read_bytes())
    with ScriptedService(keys=right) as service:
        with RigClient(service.publish, service.control, right) as rig:
            rig.begin("left")
            rig.wait_ready(30)
        with Subscriber(service.publish, keys=right) as subscriber:
            assert subscriber.receive(30).label == "left"
        for keys in (wrong, None):
            with Subscriber(service.publish, keys=keys) as subscriber:
                assert subscriber.receive(0.4) is None
            with Controller(service.control, keys, 0.4) as controller, pytest.raises(NoReply, match="keys"):
                controller.send("reset")
        assert service.series == 0


@pytest.mark.parametrize(
    "content", [None, b"", b"public-key = short", b"\xff\xfe", b'public-key = "%s"' % (b"~" * 40)]
)
def test_bad_key_files_are_refused_by_name(tmp_path, service, content):
    keys = make_keys(tmp_path / "keys")
    (keys / "server.key").unlink()
    if content is not None:
        (keys / "server.key").write_bytes(content)
    with pytest.raises(UserError, match=r"server\.key|not CURVE keys"):
        Subscriber(service.publish, keys=keys)


def test_bad_arguments_are_refused(service):
    with pytest.raises(UserError, match="Did you mean 'trial'"):
        Subscriber(service.publish, ["trials"])
    for connect in (Subscriber, Controller, lambda endpoint: RigClient(service.publish, endpoint)):
        with pytest.raises(UserError, match="An endpoint looks like"):
            connect("5556")
