"""The whole path, through real LSL and real ZeroMQ."""

import json
import math
import shutil
import threading
from contextlib import ExitStack, contextmanager

import pylsl
import pytest
import zmq

from streamer.client import Controller, NoReply, RigClient, Subscriber
from streamer.inputs import marker_stream
from streamer.server.keys import make_keys
from streamer.simulation.amplifier import amplify, eeg_stream
from streamer.simulation.outlets import Outlet, Pace, Stop, await_consumers
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits
from tests.support.lab import service_of
from tests.support.processes import start, unique, wait_for
from tests.support.scripted_service import ANY_PORT


class Bench:
    """A subject and an amplifier at ten times real time. `show` is called every half second of it."""

    def __init__(self, name):
        self.subject, self.stop, self.show = (
            Subject(Traits(rate=250, channels=1)),
            Stop(),
            lambda time_s: False,
        )
        self.eeg = Outlet(pylsl, eeg_stream(name, self.subject))
        self.markers = Outlet(pylsl, marker_stream(f"{name}-markers"))
        self.next_s, self.shown = 1.0, 0

    def run(self):
        await_consumers({"eeg": self.eeg, "markers": self.markers}, self.stop, lambda _: None)
        self.pace = Pace(pylsl, self.stop, 10)
        amplify(self.subject, self.eeg, self.pace, 25, math.inf, self.frame)

    def frame(self, now_s):
        if now_s >= self.next_s:
            self.next_s += 0.5
            if self.show(now_s):
                self.markers.mark("reversal", self.pace.origin_s + now_s)
                self.shown += 1


@contextmanager
def closed_loop(**settings):
    name = unique("loop")
    bench = Bench(name)
    thread = threading.Thread(target=bench.run)
    with service_of(name, **settings) as service:
        thread.start()
        try:
            yield bench, (service.publish_endpoint, service.control_endpoint)
        finally:
            bench.stop.request()
            thread.join()


def test_the_decision_stops_each_eye_and_reaches_a_late_rig():
    with closed_loop() as (bench, endpoints), RigClient(*endpoints) as rig:
        for label, latency_ms in (("left", 102), ("right", 131)):
            bench.show = lambda time_s: False
            rig.begin(label)
            rig.wait_ready(120)
            assert rig.decision is None
            bench.show = lambda time_s, ms=latency_ms: (
                not rig.decision and bench.subject.stimulate(time_s, ms)
            )
            decision = wait_for(lambda: rig.decision)
            assert (decision.condition, decision.verdict) == (f"{label}/reversal", "converged")
            assert decision.p100.latency_ms == pytest.approx(latency_ms, abs=6)
        with Controller(endpoints[1], timeout_s=30) as controller, RigClient(*endpoints) as late:
            late.begin("right")
            assert wait_for(lambda: late.decision) == decision
            shown, next_s = bench.shown, bench.next_s
            wait_for(lambda: bench.next_s > next_s + 3)
            assert bench.shown <= shown + 1
            bench.show = lambda time_s: False
            controller.send("reset")
            wait_for(lambda: late.decision is None and rig.decision is None)


def test_each_steady_state_block_gets_a_decision_of_its_own():
    with closed_loop(frequency=14, min_trials=6) as (bench, endpoints), RigClient(*endpoints) as rig:
        blocks = []
        for _ in range(2):
            rig.begin("left")
            rig.wait_ready(120)
            assert rig.decision is None

            def open_block(time_s):
                bench.subject.rest(time_s)
                bench.subject.flicker(time_s, 14, 600)
                bench.show = lambda time_s: False
                return True

            bench.show = open_block
            decision = wait_for(lambda: rig.decision)
            assert decision.verdict == "converged"
            blocks.append(decision.block)
        assert blocks[1] == blocks[0] + 1


def test_only_a_client_with_the_right_key_hears_the_service(tmp_path):
    right, wrong = tmp_path / "right", tmp_path / "wrong"
    make_keys(right)
    make_keys(wrong)
    # The server's public key is no secret, so the stranger has it.
    shutil.copy(right / "server.key", wrong / "server.key")
    with closed_loop(keys=str(right)) as (bench, endpoints), ExitStack() as stack:
        rig = stack.enter_context(RigClient(*endpoints, right))
        admitted, *strangers = (
            stack.enter_context(Subscriber(endpoints[0], keys=keys)) for keys in (right, wrong, None)
        )
        rig.begin("left")
        rig.wait_ready(120)
        bench.show = lambda time_s: not rig.decision and bench.subject.stimulate(time_s)
        decision = wait_for(lambda: rig.decision)
        wait_for(lambda: admitted.receive(0.1) == decision)
        assert [stranger.receive(0) for stranger in strangers] == [None, None]
        for keys in (wrong, None):
            with Controller(endpoints[1], keys, 0.5) as controller, pytest.raises(NoReply):
                controller.send("reset")
        with Controller(endpoints[1], right, 30) as controller:
            assert controller.snapshot().decisions == [decision]


def test_a_replayed_person_gives_the_reference_latency(recordings):
    name, file = unique("a2"), recordings / "pattern_reversal" / "a2.vhdr"
    options = ["--event=reversal=Stimulus*", "--channel=O1+O2", "--reference=C3+C4", "--invert"]
    options += [
        f"--eeg={name}",
        f"--markers={name}-markers",
        f"--publish={ANY_PORT}",
        f"--control={ANY_PORT}",
    ]
    latest, trials = {}, []
    with (
        start("run", "--local", "--no-record", *options) as service,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(service.expect(r"Messages: (\S+)")[1])
        socket.subscribe("")
        socket.recv_multipart()
        with start("replay", file, "--local", "--name", name, "--speed=30", "--chunk=50") as replay:
            for _ in range(2000):
                topic, payload = socket.recv_multipart()
                latest[topic] = json.loads(payload)
                if topic == b"trial":
                    trials.append(latest[topic])
                elif replay.process.poll() is not None and latest[topic].get("state") == "lost":
                    break
            replay.finish()
    assert len({trial["index"] for trial in trials}) == len(trials) == 450
    average = latest[b"average"]
    assert average["k"] > 400
    assert average["channels"][0]["conventional"]["p100"]["latency_ms"] == pytest.approx(118.9, abs=2)
