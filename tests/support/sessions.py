"""Session folders that the engine itself records, from a script of labels and responses."""

import json
import shutil
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamer.analysis.rounding import listed
from streamer.inputs import Action, Chunk, Connected
from streamer.session.recorded_engine import RecordedEngine
from streamer.session.schema import EXAM
from streamer.session.visit import Correction, Run, Step, encode_exam, read_exam
from tests.support.processes import ROOT
from tests.support.signals import MARKERS, eeg_stream, response

RATE_HZ = 250.0
EXAM_1 = ROOT / "tests" / "session" / "exam-1"


class Block(NamedTuple):
    """`wave` is a latency in ms, or a function of the time in ms. `gains` are the channels' shares of it."""

    label: str | None
    wave: object = 102.0
    marker: str = "reversal-1deg"
    trials: int = 24
    gains: tuple = (1,)


def p100(latency_ms, times_ms, size_uv=10.0):
    return response(times_ms / 1000, latency_ms, size_uv)


def record(
    folder, *blocks, names=("Oz",), interval_s=0.5137, noise_uv=2.0, seed=0, exam=None, then=None, **given
):
    """Gives the messages. The folder is then one that `run` might have left. `then` is a last action."""
    messages, random, start = [], np.random.default_rng(seed), 0
    engine = RecordedEngine(given, lambda message, _: messages.append(message), live=False, as_waves=listed)
    recorder = engine.record(str(folder), "lsl")
    engine.feed(Connected("eeg", eeg_stream(RATE_HZ, names)))
    engine.feed(Connected("markers", MARKERS))
    for block in blocks:
        times_s = (start + np.arange(round((2 + block.trials * interval_s) * RATE_HZ))) / RATE_HZ
        onsets_s, start = times_s[0] + 1.0003 + interval_s * np.arange(block.trials), start + len(times_s)
        wave = block.wave if callable(block.wave) else partial(p100, block.wave)
        values = sum(wave(1000 * (times_s - onset_s)) for onset_s in onsets_s)[:, None] * block.gains
        engine.feed(Action("label", block.label))
        engine.feed(Chunk("markers", np.full((block.trials, 1), block.marker, object), onsets_s))
        engine.feed(Chunk("eeg", values + random.normal(0, noise_uv, (len(times_s), len(names))), times_s))
    if then:
        engine.feed(Action(then))
    if exam:
        engine.file(exam)
    engine.finish()
    recorder.close()
    return messages


def examination(folder, *blocks, corrections=None, unfinished=(), **given):
    """The same with an exam.json: a step of two runs for each block. `corrections` are by label."""
    peak = given.get("main_peak", "P100")
    exam = replace(read_exam(EXAM_1), peak=peak, simulated=True, steps=[])
    for block in blocks:
        state = "unfinished" if block.label in unfinished else "done"
        eye = block.label.partition(" (")[0]
        exam.steps.append(
            Step(eye=eye, pattern=block.marker, label=block.label, state=state, stimuli=block.trials)
        )
        if block.label in (corrections or {}):
            moved = Correction(corrections[block.label], None, datetime.now().astimezone())
            exam.steps[-1].corrections[peak] = moved
    messages = record(folder, *blocks, exam=exam, **given)
    for step, block in zip(exam.steps, blocks, strict=True):
        averages = [each for each in messages if each.type == "average" and each.condition == step.condition]
        ends = averages[block.trials // 2 - 1], averages[-1]
        step.runs = [Run(each.k, each.deciding().conventional.waveform) for each in ends]
    (folder / EXAM).write_bytes(encode_exam(exam))
    return messages


def dated(folder, started):
    """Makes it a session that began at this time."""
    manifest = json.loads((folder / "session.json").read_text(encoding="utf-8"))
    (folder / "session.json").write_text(json.dumps(manifest | {"started": started}), encoding="utf-8")


def norms_file(folder, *changes):
    """The made-up norms of the tests, with each old text replaced by the new one after it."""
    path = shutil.copy(ROOT / "tests" / "exam" / "format-1" / "norms.toml", folder / "lab.toml")
    text = path.read_text(encoding="utf-8")
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")
    return {"norms": str(path), "age": 30, "rig": "simulated"}
