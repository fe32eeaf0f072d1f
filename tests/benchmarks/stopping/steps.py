"""A whole step of the shipped protocol on the recordings: its sweeps, all runs counted, and its errors."""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamer.analysis.engine.core import Core
from streamer.analysis.waves import left_out
from streamer.exam.plan import service_settings
from streamer.exam.protocol import DEFAULT, load_protocol
from streamer.exam.step_rule import StepRule
from streamer.inputs import Action, Chunk, Connected
from tests.benchmarks.common import each, percent, table
from tests.benchmarks.stopping.decisions import spread
from tests.benchmarks.stopping.patients import LIMIT_MS, PATIENTS, starts
from tests.support import patients
from tests.support.patients import Patient
from tests.support.recorded import RATE_HZ, REVERSALS
from tests.support.signals import MARKERS, eeg_stream

PRECISIONS_MS = (5, 6, 7, 8)
# The tightest precision is chosen whose median, on the other two recordings, is within this.
CHOSEN_MEDIAN = 52


class Eye(NamedTuple):
    """It looks away for the first `away` stimuli."""

    patient: Patient = Patient()
    away: int = 0


@cache
def shipped():
    protocol = load_protocol(DEFAULT)
    given = service_settings(protocol, {"subject": "x"}, simulate=False)
    return protocol.runs, given | {"channel": "Oz", "device": "none", "method": "none", "markers": None}


def examined(name, first, eyes, settings):
    """Each eye has another stretch of the recording. Gives their runs' ends, findings and last verdict."""
    runs, given = shipped()
    core, offset, all_ends = Core(given | settings, lambda _: None, as_waves=left_out), 0, []
    core.feed(Connected("eeg", eeg_stream(RATE_HZ)))
    core.feed(Connected("markers", MARKERS))
    rule = StepRule(runs, given["min_trials"], given["max_trials"], shared=True)
    for number, (label, eye) in enumerate(zip(("left", "right"), eyes, strict=False)):
        own = (first + 135 * number) % REVERSALS[name].stimuli
        wave, onsets_s = patients.session(name, eye.patient, own, 210)
        away = round(onsets_s[eye.away] * RATE_HZ)
        wave[:away] = patients.session(name, Patient(gain=0), own, 210)[0][:away]
        core.feed(Action("label", label))
        done, ends, spent, condition = 0, [], 0, f"{label}/r"
        for onset_s in onsets_s:
            end = round(onset_s * RATE_HZ) + 90
            core.feed(Chunk("markers", np.array([["r"]], object), np.array([onset_s + offset / RATE_HZ])))
            core.feed(Chunk("eeg", wave[done:end, None], (offset + np.arange(done, end)) / RATE_HZ))
            done, average = end, core.log.averages.get(condition)
            decision = next(
                (each for each in reversed(core.log.decisions) if each.condition == condition), None
            )
            if average and rule.is_run_over(ends, average, decision, core.status.status().findings):
                ends.append(average.k)
                if not spent and rule.begins_afresh(ends, average, decision):
                    core.status.file(discarded=core.status.filing.discarded | {condition})
                    core.feed(Action("label", f"{label} (2)"))
                    ends, spent, condition = [], average.k, f"{label} (2)/r"
                if len(ends) == runs:
                    break
        offset += done
        all_ends.append([spent + end for end in ends])
    return all_ends, core.status.status().findings, decision and decision.verdict


def _two_eyes(cases, late_ms, precision_ms):
    eyes = Eye(), Eye(Patient(late_ms))
    return [
        run[:2] for run in each(examined, [(*case, eyes, {"precision_ms": precision_ms}) for case in cases])
    ]


def holds_zero(findings):
    """By the whole wave or, where that gives no shift, by the peaks. None if neither is given."""
    for measure in ("shift", "latency_difference"):
        if found := next((each for each in findings if each.measure == measure and each.interval), None):
            return found.low <= 0 <= found.high
    return None


def _row(title, cases, equal, late):
    sweeps = [ends[-1] for all_ends, _ in equal for ends in all_ends]
    latencies = [
        (name, each) for (name, _), (_, findings) in zip(cases, equal, strict=True) for each in findings[:2]
    ]
    errors_ms = np.array([each.value - REVERSALS[name].latency_ms for name, each in latencies if each.value])
    return [
        *(title, spread(sweeps), max(sweeps), f"{np.sqrt(np.mean(errors_ms**2)):.1f}"),
        percent([each.value is not None and not each.doubts for _, each in latencies]),
        percent([holds_zero(findings) is True for _, findings in equal]),
        percent([holds_zero(findings) is False for _, findings in late]),
    ]


def without_limits():
    cases = {name: [case for case in starts(9) if case[0] == name] for name in REVERSALS}
    equal = {(name, ms): _two_eyes(cases[name], 0, ms) for name in REVERSALS for ms in PRECISIONS_MS}
    rows, pooled = [], ([], [], [])
    for name in REVERSALS:
        medians = {
            ms: np.median(
                [
                    ends[-1]
                    for other in set(REVERSALS) - {name}
                    for both, _ in equal[other, ms]
                    for ends in both
                ]
            )
            for ms in PRECISIONS_MS
        }
        chosen_ms = next((ms for ms in PRECISIONS_MS if medians[ms] <= CHOSEN_MEDIAN), PRECISIONS_MS[-1])
        parts = cases[name], equal[name, chosen_ms], _two_eyes(cases[name], 15, chosen_ms)
        rows.append(_row(f"{name}, left out: ±{chosen_ms} ms", *parts))
        for whole, part in zip(pooled, parts, strict=True):
            whole += part
    rows.append(_row("all three, each left out", *pooled))
    ms = shipped()[1]["precision_ms"]
    own = [run for name in REVERSALS for run in equal[name, ms]]
    rows.append(_row(f"all three, as shipped: ±{ms:g} ms", pooled[0], own, _two_eyes(pooled[0], 15, ms)))
    header = ["recording", "sweeps", "most", "RMS error, ms", "has no doubt"]
    table("A step without limits", [*header, "equal eyes: holds 0", "15 ms late: excludes 0"], rows)


def with_limits():
    eyes = {title: Eye(patient) for title, patient in list(PATIENTS.items())[:3]}
    eyes |= {"normal, looks away for 60 trials": Eye(away=60), "no response": Eye(Patient(gain=0))}
    rows = []
    for title, eye in eyes.items():
        limits = {name: (80, known.latency_ms + LIMIT_MS) for name, known in REVERSALS.items()}
        cases = [
            (name, first, [eye], {"goal": "standing", "latency_limits": limits[name]})
            for name, first in starts()
        ]
        runs = each(examined, cases)
        latencies = [findings[0] for _, findings, _ in runs]
        shares = [percent([each.standing == word for each in latencies]) for word in ("within", "outside")]
        absent = percent([verdict == "no_response" for _, _, verdict in runs])
        rows.append([title, spread([ends[0][-1] for ends, _, _ in runs]), *shares, absent])
    table(
        f"A step with limits, {len(starts())} starts",
        ["eye", "sweeps", "`within`", "`outside`", "`no_response`"],
        rows,
    )


def steps():
    without_limits()
    with_limits()
