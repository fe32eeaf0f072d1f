"""Amplitudes, their ratio between the eyes, and misrouting, on real EEG."""

import math

import numpy as np

from tests.benchmarks.common import each, percent, table
from tests.benchmarks.stopping.patients import WINDOW_MS, starts
from tests.support import patients, recorded
from tests.support.patients import Patient
from tests.support.recorded import RATE_HZ, REVERSALS
from tests.support.signals import analyse

# From N75 to P100 in each whole recording; model-computed, as the other reference values are.
AMPLITUDES_UV = {"a1": 9.7, "a2": 8.6, "b1": 16.7}


def two_eyes(name, first, gain, trials=64):
    """The second eye is `gain` times the first, and has another stretch of the recording."""
    one, onsets_s = patients.session(name, Patient(), first, trials)
    other, later_s = patients.session(
        name, Patient(gain=gain), (first + 135) % REVERSALS[name].stimuli, trials
    )
    onsets_s, labels = np.r_[onsets_s, later_s + len(one) / RATE_HZ], ["L/r"] * trials + ["R/r"] * trials
    findings = analyse(RATE_HZ, np.r_[one, other], onsets_s, labels, method="none", peak_window=WINDOW_MS)[
        -1
    ].findings
    return [
        next(f for f in findings if (f.measure, f.eye) == (m, "R")) for m in ("amplitude", "amplitude_ratio")
    ]


def holds(found, truth):
    """A bound counts. A finding that is withheld does not."""
    if found.low is None and found.high is None:
        return False
    return (found.low or 0) <= truth <= (math.inf if found.high is None else found.high)


def excludes(found, truth):
    return (found.low is not None or found.high is not None) and not holds(found, truth)


def sizes():
    rows = []
    for gain in (1, 0.5, 0.35, 0):
        cases = starts(7)
        runs = each(two_eyes, [(*case, gain) for case in cases])
        truths_uv = [gain * AMPLITUDES_UV[name] for name, _ in cases]
        errors = [
            size.value / uv - 1 for (size, _), uv in zip(runs, truths_uv, strict=True) if size.value and uv
        ]
        told = np.array([excludes(ratio, 1) for _, ratio in runs])
        names = np.array([name for name, _ in cases])
        rows.append(
            [
                gain,
                percent([size.value is not None for size, _ in runs]),
                f"{100 * np.mean(errors):+.0f}%" if errors else "",
                percent([holds(size, uv) for (size, _), uv in zip(runs, truths_uv, strict=True)]),
                percent([holds(ratio, gain) for _, ratio in runs]),
                percent(told),
                " / ".join(percent(told[names == name]) for name in REVERSALS),
            ]
        )
    header = ["ratio", "has a peak", "its mean error", "amplitude's interval holds", "ratio's holds"]
    table(f"Amplitudes, {len(starts(7))} starts", [*header, "told from 1", "a1 / a2 / b1"], rows)


def misrouting_of(rate_hz, waves, onsets_s, labels):
    messages = analyse(rate_hz, waves, onsets_s, labels, ("L", "R"), method="none", lateral=("L", "R"))
    return next(found for found in messages[-1].findings if found.measure == "misrouting")


def half_fields(first=0, trials=None):
    """The two sides, taken for two eyes."""
    waves, onsets_s, sides = recorded.half_fields()
    chosen = slice(first, trials and first + 2 * trials)
    return _cut(256.0, waves, onsets_s[chosen], [f"{'LR'[side - 1]}/r" for side in sides[chosen]])


def halves(name, first=0, trials=225):
    """Two stretches of one recording, at O1 and O2."""
    onsets_s = recorded.reversals(name)[1][first : first + 2 * trials]
    return _cut(RATE_HZ, recorded.occipital(name), onsets_s, ["L/r"] * trials + ["R/r"] * trials)


def at_rest(seed, trials=64):
    """PO7 and PO8 against Fz, with stimuli that nobody saw."""
    random = np.random.default_rng(seed)
    waves = np.column_stack([recorded.resting()[6 * (seed % 2) + place] for place in (3, 5)])
    onsets_s = random.uniform(1, 40) + np.cumsum(random.uniform(0.5, 0.7, 2 * trials))
    return _cut(RATE_HZ, waves, onsets_s, ["L/r"] * trials + ["R/r"] * trials)


def _cut(rate_hz, waves, onsets_s, labels):
    first = max(round((onsets_s[0] - 1) * rate_hz), 0)
    waves = waves[first : round((onsets_s[-1] + 1) * rate_hz)]
    return misrouting_of(rate_hz, waves, onsets_s - first / rate_hz, labels)


def misrouting():
    groups = {
        "Half fields, all trials": [half_fields()],
        "Half fields, 128 trials a side": each(half_fields, [(first, 128) for first in range(0, 1030, 40)]),
        "Half fields, 64 trials a side": each(half_fields, [(first, 64) for first in range(0, 1150, 40)]),
        "The halves of a1 and of a2": each(halves, [("a1",), ("a2",)]),
        "Stretches of them, 64 trials each": each(
            halves, [(name, first, 64) for name in ("a1", "a2") for first in range(0, 320, 8)]
        ),
        "Resting EEG, 64 trials each": each(at_rest, [(seed,) for seed in range(200)]),
    }
    rows = []
    for title, runs in groups.items():
        values = [found.value for found in runs if found.value is not None]
        below = percent([found.reading == "crossed" for found in runs])
        rows.append([title, len(runs), percent([found.value is not None for found in runs]), below])
        rows[-1].append(f"{np.median(values):.2f}" if values else "")
    table("Misrouting", ["two eyes", "runs", "is given", "interval below 0", "median r"], rows)
