"""Amplitudes and spatial-frequency limits, of known responses that are added to resting EEG."""

import csv
from collections import defaultdict

import numpy as np

from tests.benchmarks.common import each, percent, table
from tests.benchmarks.steady import eeg
from tests.benchmarks.steady.detection import COMBINED
from tests.support.recorded import FOLDER, RATE_HZ
from tests.support.signals import analyse, of
from tests.support.sweeps import known_curve

BLOCK_S, FREQUENCY_HZ = 10, 7.5
# The second harmonic is half the first, and together they have a size of 1.
HARMONICS = np.array([1.0, 0.5]) / np.hypot(1.0, 0.5)


def last_status(random, labels, amplitudes_uv, **settings):
    """Of blocks of 10 s in a random order, added to a stretch of one of the resting recordings."""
    recording, size = (
        eeg.resting(random.choice(eeg.RESTS)),
        round((len(labels) * (BLOCK_S + 0.5) + 2) * RATE_HZ),
    )
    samples = recording[random.integers(len(recording) - size) :][:size].copy()
    onsets_s, order = 1 + (BLOCK_S + 0.5) * np.arange(len(labels)), random.permutation(len(labels))
    for onset_s, n in zip(onsets_s, order, strict=True):
        eeg.add_block(
            samples, random, onset_s, BLOCK_S, FREQUENCY_HZ, amplitudes_uv[n] * HARMONICS, eeg.REST_PATTERN
        )
    settings |= {"frequency": FREQUENCY_HZ, "duration": BLOCK_S}
    return of(
        analyse(RATE_HZ, samples, onsets_s, [labels[n] for n in order], eeg.REST_NAMES, **settings), "status"
    )[-1]


def limit_of(random, cpds, amplitudes_uv, **settings):
    labels = [f"p{n}" for n in range(len(cpds))]
    patterns = [f"{label}={cpd}" for label, cpd in zip(labels, cpds, strict=True)]
    return last_status(random, labels, amplitudes_uv, spatial_frequency=patterns, **settings).spatial_limits[
        0
    ]


def amplitude_run(size_uv, combine, seed):
    status = last_status(
        np.random.default_rng([6, seed]), ["a"] * 6, [size_uv] * 6, **(COMBINED if combine else {})
    )
    (found,) = status.steady_responses
    low_uv, high_uv = found.interval_uv
    return (
        found.detected_blocks / 6,
        found.detected,
        found.amplitude_uv,
        low_uv <= size_uv <= high_uv,
        found.noise_uv,
    )


def amplitudes():
    rows = []
    for combine in (False, True):
        for size_uv in (0, 1, 4):
            blocks, whole, found_uv, holds, noise_uv = np.array(
                each(amplitude_run, [(size_uv, combine, n) for n in range(60)])
            ).T
            cells = (
                percent(blocks),
                percent(whole),
                f"{found_uv.mean():.2f}",
                percent(holds),
                f"{noise_uv.mean():.2f}",
            )
            rows.append(["8 combined" if combine else "Oz", size_uv, *cells])
    header = [
        "channels",
        "added, µV",
        "blocks detected",
        "conditions",
        "mean found, µV",
        "interval holds",
        "noise, µV",
    ]
    table("Six blocks of one condition, each with its own phase; 60 runs", header, rows)


def limit_run(shape, top_uv, combine, seed):
    """The error in log units, which is NaN without a limit, and whether the interval holds the truth."""
    random = np.random.default_rng([7, seed])
    limit_cpd, cpds, amplitudes_uv = known_curve(random, shape, top_uv)
    found = limit_of(random, cpds, amplitudes_uv, **(COMBINED if combine else {}))
    if found.cpd is None:
        return np.nan, False
    return np.log10(found.cpd / limit_cpd), found.interval_cpd[0] <= limit_cpd <= found.interval_cpd[1]


def known_limits():
    rows = []
    cases = [(shape, top_uv, False) for top_uv in (12, 8) for shape in ("straight", "notch", "linear")]
    for case in (*cases, ("straight", 4, False), ("straight", 8, True), ("none", 0, False)):
        runs = 100 if case[1] else 300
        errors, holds = np.array(each(limit_run, [(*case, seed) for seed in range(runs)])).T
        given = np.isfinite(errors)
        cells = [percent(np.abs(errors[given]) <= 0.15), percent(holds[given])] if case[1] else ["", ""]
        rows.append([*case[:2], "8 combined" if case[2] else "Oz", f"{given.sum()} of {runs}", *cells])
    header = ["curve", "top, µV", "channels", "limit given", "within 0.15 log units", "interval holds"]
    table("Known limits of 3 to 30 cycles a degree", header, rows)


def curves():
    """Chart acuity, spatial frequencies and amplitudes, less the mean of the two finest steps."""
    rows = defaultdict(list)
    with (FOLDER / "sweep" / "curves.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            rows[row["curve"]].append([float(row[name]) for name in ("chart_acuity", "cpd", "amplitude_uv")])
    for steps in rows.values():
        acuity, cpds, amplitudes_uv = np.array(steps).T
        yield acuity[0], cpds, np.maximum(amplitudes_uv - amplitudes_uv[-2:].mean(), 0)


def bounds_cpd(cpds, amplitudes_uv):
    """The last step with half the top amplitude, and 1.5 times the first later one under 15% of it."""
    last = np.flatnonzero(amplitudes_uv >= 0.5 * amplitudes_uv.max())[-1]
    return cpds[last], 1.5 * cpds[last + np.argmax(amplitudes_uv[last:] < 0.15 * amplitudes_uv.max())]


def curve_run(cpds, amplitudes_uv, seed):
    return limit_of(np.random.default_rng([8, seed]), cpds, amplitudes_uv).cpd or np.nan


def real_curves():
    rows, found = [], []
    for acuity, cpds, amplitudes_uv in curves():
        found.append(limits := np.array(each(curve_run, [(cpds, amplitudes_uv, seed) for seed in range(10)])))
        low, high = bounds_cpd(cpds, amplitudes_uv)
        within = f"{np.sum((low < limits) & (limits <= high))} of 10"
        rows.append(
            [
                acuity,
                f"{amplitudes_uv.max():.0f}",
                f"{low:.1f} to {high:.1f}",
                f"{np.nanmedian(limits):.1f}",
                within,
            ]
        )
    table(
        "Real curves",
        ["chart acuity", "top, µV", "bounds, cpd", "median limit, cpd", "within the bounds"],
        rows,
    )
    r = np.corrcoef(np.log([row[0] for row in rows]), np.log(np.nanmedian(found, axis=1)))[0, 1]
    print(f"\nCorrelation of the logarithms of limit and acuity: {r:.2f}")
