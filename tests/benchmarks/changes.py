"""Changes of a response in real EEG: how soon they are told, and how often falsely.

python -m tests.benchmarks.changes [PART ...]
"""

from itertools import product
from unittest import mock

import numpy as np

from streamer.analysis.decision import change
from tests.benchmarks.common import each, percent, run_parts, table
from tests.support import patients, recorded
from tests.support.patients import Patient
from tests.support.recorded import RATE_HZ, REVERSALS
from tests.support.signals import analyse, evoked, of

CHANGES = {
    "none": Patient(),
    "vanishes": Patient(gain=0),
    "halves": Patient(gain=0.5),
    "15 ms later": Patient(late_ms=15),
    "doubles": Patient(gain=2),
}
THRESHOLDS = (7, 8, 9, 10, 11, 12)


def starts(name, step=30):
    return range(0, REVERSALS[name].stimuli, step)


def told(name, first, what, threshold, since=100, **settings):
    """Stimuli from the change to the first alarm, its kind in the end, and the error of its `since_trial`."""
    wave, onsets_s = patients.changing(name, CHANGES[what], first, since + 100, since)
    with mock.patch.dict(change.THRESHOLDS, usual=threshold):
        messages = analyse(RATE_HZ, wave, onsets_s, method="none", **settings)
    accepted = np.flatnonzero([trial.accepted for trial in of(messages, "trial")])
    found = messages[-1].changes
    # An alarm from before the change is a false one, and is counted where there is no change.
    found = [each for each in found if what == "none" or accepted[each.found_at_trial - 1] >= since]
    if not found:
        return np.inf, None, np.nan
    return (
        accepted[found[0].found_at_trial - 1] + 1 - since,
        found[0].kind,
        accepted[found[0].since_trial - 1] - since,
    )


def _row(runs):
    false = percent([np.isfinite(delay) for delay, *_ in runs["none"]])
    return [false, *(f"{np.median([delay for delay, *_ in runs[what]]):.0f}" for what in list(CHANGES)[1:])]


def _runs(name, threshold, whats=CHANGES):
    return {what: each(told, [(name, first, what, threshold) for first in starts(name)]) for what in whats}


def delays():
    """The threshold is one above the lowest that has at most 5% of false alarms on the other two."""
    false = {
        (name, threshold): [np.isfinite(run[0]) for run in _runs(name, threshold, ["none"])["none"]]
        for name, threshold in product(REVERSALS, THRESHOLDS)
    }
    rows, pooled = [], {what: [] for what in CHANGES}
    for name in REVERSALS:
        others = [other for other in REVERSALS if other != name]
        chosen = 1 + next(t for t in THRESHOLDS if np.mean([f for o in others for f in false[o, t]]) <= 0.05)
        runs = _runs(name, chosen)
        rows.append([f"{name}, left out", chosen, *_row(runs)])
        pooled = {what: pooled[what] + runs[what] for what in CHANGES}
    rows.append(["all three, each left out", "", *_row(pooled)])
    for alarm, threshold in change.THRESHOLDS.items():
        runs = [_runs(name, threshold) for name in REVERSALS]
        pooled = {what: [each for run in runs for each in run[what]] for what in CHANGES}
        rows.append([f"all three, --alarm {alarm}", threshold, *_row(pooled)])
        for what, kind in (("vanishes", "amplitude"), ("halves", "amplitude"), ("15 ms later", "latency")):
            found = [run for run in pooled[what] if run[1]]
            right, off = percent([run[1] == kind for run in found]), np.median([abs(run[2]) for run in found])
            print(f"- {alarm}, {what}: {len(found)} of {len(pooled[what])}, kind {right}, start off by {off}")
    table("Median trials to the alarm", ["recording", "threshold", "false alarms", *list(CHANGES)[1:]], rows)


def hour(source, seed, alarm):
    """False alarms in 7,200 trials of a steady response. The noise is a recording's, over and over."""
    if source == "rest":
        piece = recorded.resting()[seed % len(recorded.resting())]
    else:
        piece = patients.session(source, Patient(gain=0), 0, REVERSALS[source].stimuli)[0]
    # Forwards and backwards, so that it has no seam, and at a rate that meets other noise each time round.
    noise = np.roll(np.resize(np.r_[piece, piece[::-1]], round(3800 * RATE_HZ)), -997 * seed)
    onsets_s = 1 + 0.5137 * np.arange(7200)
    wave = noise + evoked(np.arange(len(noise)) / RATE_HZ, onsets_s, 110, 8)
    statuses = of(analyse(RATE_HZ, wave, onsets_s, method="none", alarm=alarm), "status")
    return len({each.found_at_trial for status in statuses for each in status.changes if each.lasts})


def hours():
    rows = []
    for source in (*REVERSALS, "rest"):
        counts = [each(hour, [(source, seed, alarm) for seed in range(4)]) for alarm in change.THRESHOLDS]
        rows.append([source, *(", ".join(map(str, own)) for own in counts)])
    table("False alarms in each of four hours", ["noise", *change.THRESHOLDS], rows)


def carried(name, first):
    """Whether trials have a P100: from the 40th while the response is there, and from 40 after its end."""
    wave, onsets_s = patients.changing(name, Patient(gain=0), first, 200, 100)
    trials = of(analyse(RATE_HZ, np.c_[wave, wave], onsets_s, names=("Oz", "O1"), channel="all"), "trial")
    parts = product((0, 1), (trials[40:100], trials[140:]))
    return [[bool(trial.channels[i].p100) for trial in part if trial.accepted] for i, part in parts]


def presence():
    rows = []
    for name in REVERSALS:
        runs = each(carried, [(name, first) for first in starts(name)])
        rows.append([name, *(percent(np.concatenate(part)) for part in zip(*runs, strict=True))])
    table("Trials with a P100", ["recording", "there", "gone", "another channel: there", "gone"], rows)


def doubted(name, first, since):
    wave, onsets_s = patients.changing(name, Patient(gain=0), first, 400, since, since + 160)
    status = analyse(RATE_HZ, wave, onsets_s, method="none")[-1]
    return "changed" in status.findings[0].doubts, not any(each.lasts for each in status.changes)


def doubts():
    rows = []
    for where, since in (("start", 0), ("middle", 120), ("end", 240), ("never", 399)):
        cases = [
            (name, first, since)
            for name in REVERSALS
            for first in starts(name)
            if first < 2 * REVERSALS[name].stimuli - 400
        ]
        rows.append([where, len(cases), *map(percent, zip(*each(doubted, cases), strict=True))])
    table("Absent for 160 of 400 trials", ["at the", "runs", "with the doubt", "no alarm lasts"], rows)


def _short(name, first, what):
    return told(name, first, what, change.THRESHOLDS["usual"], since=24, baseline_trials=16)


def short_baseline():
    runs = {
        what: each(_short, [(name, first, what) for name in REVERSALS for first in starts(name)])
        for what in CHANGES
    }
    table(
        "A baseline of 16, and a change at the 24th of 124",
        ["false alarms", *list(CHANGES)[1:]],
        [_row(runs)],
    )


if __name__ == "__main__":
    parts = {
        "delays": delays,
        "hours": hours,
        "presence": presence,
        "doubts": doubts,
        "short": short_baseline,
    }
    run_parts(__doc__, parts, needs_recordings=parts)
