"""The publisher, the control socket and their keys, against plain ZeroMQ clients."""

import json
import os
import shutil
import threading
from contextlib import closing

import pytest
import zmq
import zmq.auth

from streamer import capacity
from streamer.errors import UserError
from streamer.server.binding import Sockets, exposure
from streamer.server.control import ControlServer
from streamer.server.keys import make_keys, read_server_keys
from streamer.server.publisher import Publisher
from streamer.settings import Settings
from tests.support.processes import ANY_PORT, PATIENCE_S, wait_for


@pytest.fixture
def connect():
    context, sockets = zmq.Context(), []

    def connect(kind, endpoint, **options):
        sockets.append(socket := context.socket(kind))
        for name, value in {"rcvtimeo": 1000 * PATIENCE_S, **options}.items():
            setattr(socket, name, value)
        if kind == zmq.SUB:
            socket.subscribe(b"")
        socket.connect(endpoint)
        return socket

    yield connect
    context.destroy(linger=0)


@pytest.fixture
def control():
    """A control socket that echoes what it understood."""
    done = threading.Event()
    with closing(Sockets(None)) as sockets:
        server = ControlServer(sockets, ANY_PORT)

        def serve():
            while not done.is_set():
                server.serve(lambda request: {"did": request.action}, 0.01)

        thread = threading.Thread(target=serve)
        thread.start()
        yield server.endpoint
        done.set()
        thread.join()


def join(publisher, subscriber):
    wait_for(lambda: publisher.send("status", b"hello") or subscriber.poll(10), "the subscription")
    publisher.send("status", b"joined")
    while subscriber.recv_multipart()[1] != b"joined":
        pass


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([b""], "JSON object"),
        ([b"pause"], "JSON object"),
        ([b"\xff\xfe"], "JSON object"),
        ([b'["pause"]'], "JSON object"),
        ([b'{"action": 5}'], "action"),
        ([b'{"action": "\xff"}'], "JSON object"),
        ([b'{"x": ' + b"[" * 60_000], "JSON object"),
        ([b'{"action": "label", "label": "\\ud800"}'], "JSON object"),
        ([b'{"action": "label", "label": 3}'], "label"),
        ([b'{"action": "label", "value": "left"}'], '"label": "left"'),
        ([b'{"action": "paws"}'], "'snapshot', 'pause'"),
        ([b'{"action": "pause"}', b"more"], "one frame"),
        ([b'{"action": "pause"}' + b" " * capacity.MAX_CONTROL_BYTES], "limit is 65536"),
    ],
    ids=range(13),
)
def test_a_bad_request_gets_its_reason_and_the_next_is_served(control, connect, frames, words):
    client = connect(zmq.REQ, control)
    client.send_multipart(frames)
    reply = client.recv_json()
    assert reply["ok"] is False and words in reply["error"]
    client.send_json({"action": "pause", "extra": 1})
    assert client.recv_json() == {"ok": True, "did": "pause"}


def test_clients_that_are_huge_or_never_read_do_not_stop_the_others(control, connect):
    huge, deaf, dealer = (connect(kind, control) for kind in (zmq.REQ, zmq.DEALER, zmq.DEALER))
    huge.send(b'{"action": "stop"}' + b" " * 5_000_000)
    for _ in range(300):
        deaf.send_multipart([b"", b'{"action": "snapshot"}'])
    dealer.send(b'{"action": "resume"}')
    assert json.loads(dealer.recv()) == {"ok": True, "did": "resume"}
    assert not huge.poll(100)


@pytest.mark.parametrize(("size", "channels"), [(8_000, ["Oz"]), (150_000, ["all"])])
def test_a_stalled_subscriber_pins_little_and_delays_nobody(connect, size, channels):
    count = min(120_000_000 // size, 6000)
    with closing(Sockets(None)) as sockets:
        publisher = Publisher(sockets, ANY_PORT, channels)
        stalled = connect(zmq.SUB, publisher.endpoint, rcvhwm=1)
        join(publisher, stalled)
        reader = connect(zmq.SUB, publisher.endpoint)
        join(publisher, reader)
        for number in range(count):
            publisher.send("average", payload := b"%d" % number + bytes(size))
            assert reader.recv_multipart() == [b"average", payload]
        kept = 0
        # All that was held for it, in the service and in the system's buffers, comes before anything new.
        while publisher.send("status", b"end") or stalled.recv_multipart()[1] != b"end":
            kept += size
    assert 0 < kept < 30_000_000


def test_large_messages_after_many_small_ones_still_arrive(connect):
    """Lowering ZeroMQ's high-water mark on a connection in use would silence it for good."""
    with closing(Sockets(None)) as sockets:
        publisher = Publisher(sockets, ANY_PORT)
        reader = connect(zmq.SUB, publisher.endpoint)
        join(publisher, reader)
        for size in [10] * 400 + [1_000_000, 10] * 3:
            publisher.send("average", bytes(size))
            assert len(reader.recv_multipart()[1]) == size


def test_the_last_message_leaves_although_a_subscriber_is_stalled(connect):
    with closing(Sockets(None)) as sockets:
        publisher = Publisher(sockets, ANY_PORT)
        join(publisher, connect(zmq.SUB, publisher.endpoint, rcvhwm=1))
        reader = connect(zmq.SUB, publisher.endpoint)
        join(publisher, reader)
        for _ in range(100):
            publisher.send("average", bytes(200_000))
            reader.recv_multipart()
        publisher.send("status", b"stopped")
    assert reader.recv_multipart() == [b"status", b"stopped"]


def test_a_port_in_use_is_named(control):
    with closing(Sockets(None)) as sockets, pytest.raises(UserError, match=f"{control} is already in use"):
        Publisher(sockets, control)


@pytest.mark.parametrize("endpoint", ["5556", "127.0.0.1:5556", "tcp://127.0.0.1", "tcp://127.0.0.1:70000"])
def test_a_malformed_endpoint_is_refused(endpoint):
    with pytest.raises(UserError, match="An endpoint looks like"):
        exposure(Settings(publish=endpoint))


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "[::]", "eth0", "127.0.0.1.example"])
def test_control_beyond_loopback_needs_keys_or_consent(host):
    endpoint = f"tcp://{host}:5557"
    with pytest.raises(UserError, match=r"--keys.*--insecure-control"):
        exposure(Settings(control=endpoint))
    assert "reset or stop" in exposure(Settings(control=endpoint, insecure_control=True))
    assert "can read" in exposure(Settings(publish=endpoint))
    assert exposure(Settings(control=endpoint, keys="keys")) is None


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2", "localhost", "[::1]"])
def test_loopback_needs_nothing(host):
    assert exposure(Settings(control=f"tcp://{host}:5557")) is None


def curve(server_folder, client_folder):
    public, secret = zmq.auth.load_certificate(client_folder / "client.key_secret")
    server, _ = zmq.auth.load_certificate(server_folder / "server.key")
    return {"curve_serverkey": server, "curve_publickey": public, "curve_secretkey": secret}


def test_only_clients_with_an_admitted_key_get_anything(tmp_path, connect):
    ours, second, other = (tmp_path / name for name in ("ours", "second", "other"))
    for folder in (ours, second, other):
        make_keys(folder)
    shutil.copy(second / "client.key", ours / "client-rig.key")
    admitted, refused = [curve(ours, ours), curve(ours, second)], [{}, curve(ours, other), curve(other, ours)]
    heard = []
    with closing(Sockets(str(ours))) as sockets:
        publisher, server = Publisher(sockets, ANY_PORT), ControlServer(sockets, ANY_PORT)
        outsiders = [connect(zmq.SUB, publisher.endpoint, **keys) for keys in refused]
        for keys in refused:
            outsiders.append(connect(zmq.DEALER, server.endpoint, **keys))
            outsiders[-1].send_json({"action": "stop"})
        for keys in admitted:
            join(publisher, connect(zmq.SUB, publisher.endpoint, **keys))
            client = connect(zmq.REQ, server.endpoint, **keys)
            client.send_json({"action": "pause"})
            server.serve(lambda request: heard.append(request.action) or {}, PATIENCE_S)
            assert client.recv_json() == {"ok": True}
        server.serve(lambda request: heard.append(request.action) or {}, 0.3)
        publisher.send("status", b"secret")
        assert not any(outsider.poll(30) for outsider in outsiders)
    assert heard == ["pause", "pause"]


def test_keys_are_private_and_never_overwritten(tmp_path):
    paths = make_keys(tmp_path / "keys")
    before = [path.read_bytes() for path in paths]
    if os.name == "posix":
        assert [path.stat().st_mode & 0o77 for path in paths if "secret" in path.name] == [0, 0]
    paths[0].unlink()
    with pytest.raises(UserError, match="has keys already"):
        make_keys(tmp_path / "keys")
    assert not paths[0].exists() and [path.read_bytes() for path in paths[1:]] == before[1:]


@pytest.mark.parametrize("text", ["", "public-key", 'public-key = "short"', f'public-key = "{"~" * 40}"'])
def test_a_damaged_key_is_named(tmp_path, text):
    with pytest.raises(UserError, match=r"needs server\.key_secret"):
        read_server_keys(tmp_path)
    make_keys(tmp_path)
    (tmp_path / "client.key").write_text(text)
    with pytest.raises(UserError, match=r"client\.key' holds no public"):
        read_server_keys(tmp_path)
