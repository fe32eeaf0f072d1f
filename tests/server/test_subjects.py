"""One subject after another, and new settings during a session, through the real sockets and LSL."""

import gc
import json
import os
import random
import tracemalloc
from contextlib import ExitStack

import numpy as np
import pytest

import streamer
from streamer import Controller, RigClient, Settings, UserError
from streamer.cli.main import main
from streamer.messages import Status, Trial
from streamer.session.saved import read_session
from streamer.session.schema import read_manifest, read_messages
from tests.support.lab import (
    LATENCY_MS,
    Amplifier,
    laboratory,
    lsl,
    mark,
    marker_outlet,
    play,
    push,
    results,
    run_process,
    script,
    serving,
)
from tests.support.lab import eeg_uv as eeg
from tests.support.processes import PATIENCE_S, unique, wait_for
from tests.support.reports import Page

QUICK = {"pre_ms": 100, "post_ms": 200, "method": "none"}


class Day:
    """An amplifier that sends in real time, a rig that numbers its markers, and a service on them."""

    def __init__(self, stack, folder, **given):
        self.name, self.count, self.published, self._given = (
            unique("day"),
            0,
            [],
            QUICK | {"out": str(folder)} | given,
        )
        self._amplifier, self._service = stack.enter_context(ExitStack()), stack.enter_context(ExitStack())
        self.markers = marker_outlet(f"{self.name}-markers")
        self.plug_in()
        self.restart()

    def plug_in(self):
        self._amplifier.close()
        self.amplifier = self._amplifier.enter_context(Amplifier(self.name, 250))

    def restart(self):
        self.stop()
        streams = {"eeg": self.name, "markers": f"{self.name}-markers"}
        self.watched = self._service.enter_context(serving(standby=True, **streams, **self._given))
        self.published.append(self.watched.messages)
        self.watched.until_state("running")

    def stop(self):
        self._service.close()

    def stimulate(self):
        """Gives the marker, once the stimulus is under way."""
        self.count += 1
        marker = json.dumps({"condition": "r", "n": self.count})
        mark(self.markers, [self.amplifier.stimulate()], marker)
        return marker

    def trial(self):
        marker = self.stimulate()
        return self.watched.until(lambda: [each for each in self.watched.of(Trial) if each.marker == marker])[
            0
        ]


@pytest.fixture
def day(tmp_path):
    with ExitStack() as stack:
        yield Day(stack, tmp_path / "day")


def markers_in(folder):
    return [each.marker for each in read_messages(folder) if isinstance(each, Trial)]


def test_each_subject_has_a_folder_and_standing_by_writes_nothing(day, tmp_path):
    watched = day.watched
    watched.until(lambda: watched.status.quality, "the electrodes")
    day.stimulate()
    watched.send("label", label="left")
    assert (watched.status.standby, (tmp_path / "day").exists()) == (True, False)
    first = watched.send("begin", subject="P01", age=30, sex="female")["folder"]
    # The first trial's window begins before the subject does, and the last one's ends after.
    own = [day.trial().marker, day.stimulate()]
    second = watched.send("begin", subject="P02")["folder"]
    other = day.trial()
    watched.send("end")
    day.stimulate()
    day.stop()
    assert (markers_in(first), markers_in(second)) == (own, [other.marker])
    assert [(each.condition, each.accepted) for each in watched.of(Trial)] == [("left/r", True)] * 2 + [
        ("r", True)
    ]
    visits = [read_session(tmp_path / each) for each in (first, second)]
    assert [(each.visit.subject, each.visit.age, each.complete) for each in visits] == [
        ("P01", 30, True),
        ("P02", None, True),
    ]
    assert len(list((tmp_path / "day").iterdir())) == 2
    assert [each.state for each in watched.of(Status)].count("stopped") == 1


@pytest.mark.parametrize(
    ("action", "fields", "said"),
    [
        ("reset", {"subject": "P02"}, "cannot honour the field 'subject'. It goes with begin"),
        ("label", {"label": "left", "invert": True}, "cannot honour the field 'invert'"),
        ("begin", {"subject": "P02", "name": "x"}, "cannot honour the field 'name'"),
        ("begin", {"subject": " "}, "needs a field"),
        ("begin", {"subject": "P02", "age": -1}, "--age"),
        ("begin", {"subject": "P02", "sex": "x"}, "--sex"),
        ("set", {}, "needs a field"),
        ("set", {"settings": {"invert": True, "band": [40, 1]}}, "--band"),
        ("set", {"settings": {"channel": "Nowhere"}}, "Nowhere"),
        ("set", {"settings": {"invret": True}}, "invert"),
        ("set", {"settings": {"out": "elsewhere"}}, "--out cannot change"),
        ("set", {"settings": {"norms": None}}, "--norms cannot change"),
    ],
)
def test_a_request_that_cannot_be_honoured_changes_nothing(recording, action, fields, said):
    before = recording.status, read_manifest(recording.service.folder)
    with pytest.raises(UserError, match=said):
        recording.send(action, **fields)
    now = recording.service.snapshot().status
    assert (now.session, now.series, now.label, now.folder) == (before[0].session, 0, None, before[0].folder)
    assert read_manifest(now.folder) == before[1]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    with laboratory(out=str(tmp_path_factory.mktemp("refusals") / "s"), **QUICK) as lab:
        assert lab.watched.service.disk.wait(PATIENCE_S)
        yield lab.watched


def test_set_analyses_the_trials_so_far_again_and_is_saved(tmp_path):
    changes = {
        "invert": True,
        "band": [1, 30],
        "delay_ms": 10,
        "event": "flip=stim*",
        "channel": ["Oz", "Cz"],
    }
    times_s, onsets_s = script(24, start_s=lsl.local_clock() - 30)
    values, half = -eeg(times_s, onsets_s), np.searchsorted(times_s, onsets_s[12] + 0.1)
    with laboratory(out=str(tmp_path / "s"), latency_limits=(50, 60)) as lab:
        lab.watched.send("label", label="left")
        # The thirteenth trial is under way.
        play(lab, values[:half], times_s[:half], onsets_s[:13])
        lab.watched.trials(12)
        with Controller(lab.watched.service.control_endpoint) as controller:
            controller.set(**changes, latency_limits=None)
            status = controller.snapshot().status
        assert (status.series, status.accepted, status.settings["invert"]) == (1, 12, True)
        play(lab, values[half:], times_s[half:], onsets_s[13:])
        lab.watched.trials(12 + 24)
    sent = lab.watched.messages
    assert [each.seq for each in sent] == list(range(len(sent))) and len({each.session for each in sent}) == 1
    again = streamer.analyze(tmp_path / "s")
    new = [each for each in sent if each.series == 1]
    assert results(each for each in new if each.type != "average") == results(
        each for each in again.messages if each.type != "average"
    )
    assert results(new)[-1] == results(again.messages)[-1] and sent[-1].findings == again.findings
    plain = streamer.analyze(tmp_path / "s" / "session.json", Settings(**changes)).findings[0]
    assert (plain.condition, plain.limits, plain.value) == (
        "left/flip",
        None,
        pytest.approx(LATENCY_MS - 10, abs=1),
    )
    assert main(["report", str(tmp_path / "s")]) == 0
    assert len(markers_in(tmp_path / "s")) == 24 and "reset" not in Page(tmp_path / "s").text


def test_without_a_recording_set_needs_a_fresh_series():
    with laboratory() as lab:
        times_s, onsets_s = script(2)
        lab.watched.send("pause")
        lab.watched.send("set", settings={"invert": True})
        play(lab, eeg(times_s, onsets_s), times_s, onsets_s)
        assert [each.reason for each in lab.watched.trials(2)] == ["paused"] * 2
        with pytest.raises(UserError, match="--no-record"):
            lab.watched.send("set", settings={"invert": False})


def test_a_trigger_channels_stimuli_go_to_one_subject_each(tmp_path):
    with laboratory({"labels": ("Oz", "TRIG")}, trigger="TRIG", out=str(tmp_path / "s"), **QUICK) as lab:
        times_s, onsets_s = script(4, start_s=lsl.local_clock() - 20)
        values, edges = eeg(times_s, onsets_s), np.searchsorted(times_s, onsets_s)
        values[:, 1] = 0
        for code, edge in enumerate(edges, 1):
            values[edge : edge + 10, 1] = code
        push(lab.eeg, values[: edges[1] + 150], times_s[: edges[1] + 150])
        lab.watched.trials(2)
        second = lab.watched.send("begin", subject="P02")["folder"]
        push(lab.eeg, values[edges[1] + 150 :], times_s[edges[1] + 150 :])
        lab.watched.trials(4)
    assert (markers_in(tmp_path / "s"), markers_in(second)) == (["1", "2"], ["3", "4"])
    assert [each.marker for each in streamer.analyze(second).messages if each.type == "trial"] == ["3", "4"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("VEP_DAYS", 1))))
def test_any_day_files_each_trial_once_and_is_repeated_by_analyze(day, tmp_path, seed):
    chance, subjects, subject, sent = random.Random(seed), iter(range(100)), None, {}
    requests = [
        *(("label", {"label": label}) for label in ("left", "right")),
        *(("attend", {"attending": each}) for each in (False, True)),
        *(("set", {"settings": each}) for each in ({"invert": True}, {"delay_ms": 8}, {"band": [2, 1]})),
        *(
            (action, {})
            for action in ("pause", "resume", "reset", "baseline", "snapshot", "end", "begin", "begin")
        ),
        ("lose", {}),
        ("restart", {}),
    ]
    for action, fields in [("begin", {}), *chance.sample(requests, len(requests))]:
        if action == "lose":
            day.plug_in()
            day.watched.until(lambda: day.watched.status.state == "lost")
            day.watched.until(lambda: day.watched.status.state in ("running", "paused"))
        elif action == "restart":
            day.restart()
        else:
            fields = {"subject": f"P{next(subjects)}"} if action == "begin" else fields
            try:
                day.watched.send(action, **fields)
            except UserError:
                assert fields == {"settings": {"band": [2, 1]}}
        subject = (
            fields["subject"] if action == "begin" else None if action in ("end", "restart") else subject
        )
        for _ in range(chance.randint(1, 2)):
            # Marks that come sooner after each other would be one stimulus.
            due_s = lsl.local_clock() + 0.24
            wait_for(lambda due_s=due_s: lsl.local_clock() > due_s)
            sent.setdefault(subject, []).append(day.stimulate())
    day.watched.send("end")
    day.stop()
    published = [message for messages in day.published for message in messages]
    folders = {read_manifest(each).settings.subject: each for each in (tmp_path / "day").iterdir()}
    assert {name: markers_in(each) for name, each in folders.items()} == {
        name: markers for name, markers in sent.items() if name
    }
    for folder in folders.values():
        manifest, again = read_manifest(folder), streamer.analyze(folder).messages
        own = [
            each
            for each in published
            if each.session == manifest.session and each.series >= manifest.origin.first_series
        ]
        for kind in ("trial", "decision"):
            assert results(each for each in own if each.type == kind) == results(
                each for each in again if each.type == kind
            )
        assert own[-1].findings == again[-1].findings


def test_memory_is_flat_from_subject_to_subject(day):
    def after(count):
        for _ in range(count):
            day.watched.send("begin", subject="P")
            day.trial()
        day.watched.send("end")
        assert day.watched.service.disk.wait(PATIENCE_S)
        del day.watched.messages[:-1]
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = after(1)
        # One subject's engine is several megabytes.
        assert after(3) - before < 300_000
    finally:
        tracemalloc.stop()


def test_the_rig_client_waits_for_its_subject(day):
    service = day.watched.service
    with RigClient(service.publish_endpoint, service.control_endpoint) as rig:
        rig.begin("left")
        wait_for(lambda: "standing by" in rig.waiting_for)
        rig.begin_subject("P01")
        rig.wait_ready(PATIENCE_S)
        assert (day.trial().condition, rig.status.subject) == ("left/r", "P01")
        assert rig.set(invert=True).result()["ok"]
        rig.begin_subject("P02", age=-1)
        with pytest.raises(UserError, match="--age"):
            rig.wait_ready(PATIENCE_S)
        rig.end_subject()
        assert not rig.ready


def test_the_commands_give_each_subject_a_report(tmp_path, capsys):
    name = unique("run")
    markers = marker_outlet(f"{name}-markers")
    with Amplifier(name, 250) as amplifier, run_process(name, "--standby", cwd=tmp_path) as run:
        control = ["--control", run.said("Control: ")]
        run.expect("running.*standing by")
        for words in (
            ["begin", "P01", "--age", "30"],
            ["set", "delay_ms=5", "--invert", "--reference", "none"],
        ):
            assert main(["control", *words, *control]) == 0
        mark(markers, [amplifier.stimulate()])
        assert main(["control", "reset", "--subject", "P02", *control]) == 2
        assert main(["control", "begin", "--subject", "P02", *control]) == 0
        run.expect("Report: .*P01")
        assert main(["control", "stop", *control]) == 0
        run.finish()
    first, second = sorted((tmp_path / "sessions").iterdir())
    assert "Subject P01, age 30" in " ".join(Page(first).text.split()) and "P02" in Page(second).text
    assert [read_manifest(each).settings.delay_ms for each in (first, second)] == [5, 5]
