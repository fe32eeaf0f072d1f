"""What docs/subscribers.md promises: the examples run, and the schema fits real messages."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import streamer
from streamer import messages
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits
from tests.support.contrasts import Truth
from tests.support.lab import laboratory, lsl, play, serving
from tests.support.processes import LOOPBACK, Child, start, unique, wait_for
from tests.support.signals import evoked

DOCS = Path(__file__).resolve().parents[2] / "docs"
SCHEMA = json.loads((DOCS / "messages.schema.json").read_text(encoding="utf-8"))


def runtime(example):
    if example.endswith(".py"):
        return sys.executable
    if not (node := shutil.which("node")):
        pytest.skip("Node.js is absent")
    if subprocess.run([node, "-e", "require('zeromq')"], capture_output=True, cwd=DOCS).returncode:
        pytest.skip(
            "Node's zeromq is absent: npm install --prefix DIR zeromq@6; set NODE_PATH=DIR/node_modules"
        )
    return node


@pytest.mark.parametrize("example", ["subscriber.py", "subscriber.cjs"])
def test_an_example_follows_the_service_to_its_decision(example):
    program, name = runtime(example), unique("example")
    with (
        serving(eeg=name, markers=f"{name}-markers", min_trials=60) as watched,
        Child([program, DOCS / "examples" / example, watched.service.publish_endpoint]) as child,
        start("simulate", "--local", "--name", name, "--wait", "--speed=20", "--rate=250"),
    ):
        *_, last_average, last = child.finish().stdout.splitlines()
    sent = watched.messages
    decision = next(message for message in sent if message.type == "decision")
    assert last == f"reversal: converged after {decision.k} trials"
    average = next(message for message in sent if message.type == "average" and message.k == decision.k)
    latency_ms = average.channels[0].conventional.p100.latency_ms
    assert last_average.startswith(f"reversal, {decision.k} trials: P100 ")
    assert float(last_average.split()[-2]) == pytest.approx(latency_ms, abs=0.051)


@pytest.mark.parametrize("example", ["subscriber.py", "subscriber.cjs"])
def test_the_page_shows_the_code_that_is_tested(example):
    code = (DOCS / "examples" / example).read_text(encoding="utf-8")
    assert code in (DOCS / "subscribers.md").read_text(encoding="utf-8")


def test_the_staircase_goes_down_while_the_response_stays():
    name, example = unique("example"), DOCS / "examples" / "steer.py"
    assert example.read_text(encoding="utf-8") in (DOCS / "rigs.md").read_text(encoding="utf-8")
    subject = "--respond-to", f"{name}-rig", "--rate=250", "--amplitude-uv=40", "--blinks-per-minute=0"
    with (
        serving(eeg=name, markers=f"{name}-rig") as watched,
        start("simulate", "--local", "--name", name, *subject),
    ):
        wait_for(lambda: any(each.type == "status" and each.quality for each in watched.messages))
        words = sys.executable, example, watched.service.publish_endpoint, f"{name}-rig", "12", "26"
        with Child(words, env=os.environ | {"LSLAPICFG": str(LOOPBACK)}) as child:
            contrasts = [float(line.split()[1].rstrip(":")) for line in child.finish().stdout.splitlines()]
    assert contrasts[0] == 1 and contrasts[-1] < 0.7
    assert {each.condition for each in watched.messages if each.type == "trial"} == {"grating"}


def test_the_contrast_example_closes_the_loop():
    name, example = unique("example"), DOCS / "examples" / "contrast.py"
    assert example.read_text(encoding="utf-8") in (DOCS / "thresholds.md").read_text(encoding="utf-8")
    subject = "--respond-to", f"{name}-rig", "--rate=250", "--amplitude-uv=60", "--blinks-per-minute=0"
    with (
        serving(eeg=name, markers=f"{name}-rig", levels=(0.01, 1), level_precision=0.3) as watched,
        start("simulate", "--local", "--name", name, *subject),
    ):
        endpoints = watched.service.publish_endpoint, watched.service.control_endpoint
        words = sys.executable, example, f"{name}-rig", *endpoints
        with Child(words, env=os.environ | {"LSLAPICFG": str(LOOPBACK)}) as child:
            assert 0.08 < float(re.search(r"value=([\d.]+)", child.finish().stdout)[1]) < 0.28


def test_a_rig_in_javascript_closes_the_loop():
    """Each stimulus's samples are sent as soon as the rig has chosen its level."""
    program, truth, random = runtime(".cjs"), Truth(0.1, 2.5), np.random.default_rng(0)
    with laboratory(levels=(0.01, 1)) as lab:
        endpoints = lab.watched.service.publish_endpoint, lab.watched.service.control_endpoint
        with Child([program, DOCS.parent / "tests" / "rigs" / "contrast_rig.cjs", *endpoints]) as rig:
            first_s = lsl.local_clock() - 100
            for number in range(200):
                wait_for(lambda count=number: len(rig.out) > count, lambda: rig.stderr)
                if not (line := rig.out[number]).startswith("{"):
                    break
                times_s = first_s + (400 * number + np.arange(400)) / 500
                wave = evoked(
                    times_s, [times_s[200]], amplitude_uv=20 * truth.share(json.loads(line)["level"])
                )
                noise = random.normal(0, 10, (400, 2))
                play(lab, noise + np.outer(wave, (1, 0)), times_s, [times_s[200]], line)
            verdict, half_level = rig.finish().out[-1].split()
    assert (verdict, float(half_level)) == ("converged", pytest.approx(0.1, rel=0.5))
    assert lab.watched.status.findings[0].eye == "left"


@pytest.fixture
def validating():
    reason = "jsonschema needs a system library that Wine lacks"
    return pytest.importorskip("jsonschema", reason=reason, exc_type=ImportError).Draft202012Validator


def test_the_published_schema_is_current(validating):
    validating.check_schema(SCHEMA)
    assert json.loads(json.dumps(messages.json_schema())) == SCHEMA, (
        "docs/subscribers.md says how to renew it"
    )


@pytest.mark.parametrize("frequency_hz", [None, 15])
def test_real_messages_fit_the_schema(validating, frequency_hz):
    subject = Subject(Traits(rate=250, channels=2))
    settings = streamer.Settings(
        channel="all", max_trials=20, frequency=frequency_hz or (), latency_limits=(90, 115)
    )
    engine, sent = streamer.Engine(250, subject.labels, settings), []
    for number in range(2 if frequency_hz else 48):
        if frequency_hz:
            subject.flicker(onset_s := 1 + 12 * number, frequency_hz, 12)
        else:
            subject.stimulate(onset_s := 1 + number / 2)
        sent += engine.push_marker("ab"[number % 2], onset_s)
    samples = subject.read(26 * 250)
    samples[800] = float("nan")
    sent += engine.push_samples(samples) + engine.finish()
    assert {message.type for message in sent} == set(messages.TOPICS)
    assert any(message.type == "trial" and not message.accepted for message in sent)
    validator = validating(SCHEMA)
    for message in sent:
        validator.validate(document := json.loads(messages.encode(message)))
    assert not validator.is_valid(document | {"state": "asleep"})
