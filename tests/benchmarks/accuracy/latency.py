"""Single-trial latency where the truth varies and the search is wide: simulated, and on real recordings."""

import numpy as np

from tests.benchmarks.common import each, percent, table
from tests.support import backgrounds, patients, recorded
from tests.support.recorded import RATE_HZ, REVERSALS
from tests.support.signals import analyse, of, p100_ms

AVERAGE = "the running average's latency"
ROWS = {
    "unfiltered trial": {"method": "none", "no_filter": True, "reject_uv": 0},
    "1-40 Hz trial": {"method": "none"},
    "25 Hz low-pass": {"method": "none", "band": (1, 25)},
    "ssm": {"method": "ssm"},
    "ssa1": {"method": "ssa1"},
    "kltm, ssa2": {"method": "kltm"},
    "eigenfilter": {"method": "eigenfilter"},
    AVERAGE: {"method": "none"},
    "adaptive": {},
}
WARM_UP = 40


def answers(row, messages):
    """For each stimulus: accepted, latency, and the interval's ends. NaN is no answer."""
    found, earlier = [], None
    for message in messages:
        if message.type == "average":
            earlier = message.channels[0].conventional.p100
        elif message.type == "trial":
            peak = message.accepted and (earlier if row == AVERAGE else message.channels[0].p100)
            figures = (peak.latency_ms, *(peak.interval_ms or [np.nan] * 2)) if peak else [np.nan] * 3
            found.append((message.accepted, *figures))
    return np.array(found)


def scored(row, messages, truth_ms):
    """Truth, latency and interval of the accepted trials after the warm-up."""
    found = answers(row, messages)
    return np.column_stack([truth_ms, found[:, 1:]])[np.flatnonzero(found[:, 0])[WARM_UP:]]


def figures(runs):
    """Mean absolute error, correlation and the share answered: each the mean over the runs."""
    rows = []
    for run in runs:
        truth_ms, found_ms = run[np.isfinite(run[:, 1]), :2].T
        rows.append((np.abs(found_ms - truth_ms).mean(), np.corrcoef(truth_ms, found_ms)[0, 1]))
    return *np.mean(rows, axis=0), np.mean([np.isfinite(run[:, 1]).mean() for run in runs])


def cells(runs):
    error_ms, correlation, answered = figures(runs)
    return [f"{error_ms:.2f}", f"{correlation:.2f}", f"{100 * answered:.0f}%"]


def shifted(row, name, seed, sd_ms, patient=None, latency_ms=None):
    """Markers moved by known whole samples; the truth is the recording's or patient's P100 plus the move."""
    known = REVERSALS[name]
    wave, onsets_s = (
        patients.session(name, patient, 0, known.stimuli) if patient else recorded.reversals(name)
    )
    moves_ms = np.clip(np.random.default_rng(seed).normal(0, sd_ms, len(onsets_s)), -2.5 * sd_ms, 2.5 * sd_ms)
    moves_s = np.round(moves_ms / 1000 * RATE_HZ) / RATE_HZ
    messages = analyse(RATE_HZ, wave, onsets_s - moves_s, peak_window=(80, 160), **ROWS[row])
    return scored(row, messages, (latency_ms or known.latency_ms) + 1000 * moves_s)


def marker_shift():
    def runs(row, sd_ms, names=REVERSALS, seeds=range(5)):
        return each(shifted, [(row, name, seed, sd_ms) for name in names for seed in seeds])

    header = ["estimate", "SD 8: error, ms", "r", "answered", "SD 16: error, ms", "r", "answered"]
    table("Marker shifts", header, [[row, *cells(runs(row, 8)), *cells(runs(row, 16))] for row in ROWS])
    rows = [
        [name, *cells(runs("adaptive", 8, [name])), *cells(runs("adaptive", 16, [name]))]
        for name in REVERSALS
    ]
    rows.append(
        [
            "all, 20 other seeds",
            *(c for sd in (8, 16) for c in cells(runs("adaptive", sd, seeds=range(20, 40)))),
        ]
    )
    table("Marker shifts, adaptive", ["recording", *header[1:]], rows)


def wander_ms(name, first):
    """Over 150 trials: the mean single-trial latency less the average's P100."""
    messages = analyse(RATE_HZ, *patients.session(name, patients.Patient(), first, 150))
    return np.nanmean(answers("adaptive", messages)[:, 1]) - p100_ms(messages)


def wander():
    rows = []
    for name, known in REVERSALS.items():
        gaps_ms = np.array(each(wander_ms, [(name, first) for first in range(0, known.stimuli, 15)]))
        mean_ms, sizes_ms = gaps_ms.mean(), np.abs(gaps_ms)
        rows.append([name, len(gaps_ms), f"{mean_ms:+.2f}", f"{sizes_ms.max():.2f}", sum(sizes_ms > 1.5)])
    table(
        "Mean single-trial latency less the average's P100",
        ["recording", "runs of 150", "mean, ms", "worst, ms", "beyond 1.5 ms"],
        rows,
    )


def simulated(row, kind, seed, amplitude_uv, sd_ms):
    random = np.random.default_rng([1, seed])
    truth_ms = random.uniform(100, 150) + np.clip(random.normal(0, sd_ms, 200), -2.5 * sd_ms, 2.5 * sd_ms)
    wave, onsets_s = backgrounds.session(kind, random, len(truth_ms), truth_ms, amplitude_uv)
    return scored(row, analyse(RATE_HZ, wave, onsets_s, **ROWS[row]), truth_ms)


def simulation(kind="plain"):
    def runs(row, amplitude_uv, sd_ms=8):
        return each(simulated, [(row, kind, seed, amplitude_uv, sd_ms) for seed in range(30)])

    header = ["estimate", "10 µV: error, ms", "r", "answered", "6 µV: error, ms", "r", "answered"]
    table(
        f"Known latencies in {kind} noise",
        header,
        [[r, *cells(runs(r, 10)), *cells(runs(r, 6))] for r in ROWS],
    )
    rows = []
    for amplitude_uv in (20, 10, 6):
        rows.append([amplitude_uv])
        for sd_ms in (2, 4, 8, 12):
            pooled = np.vstack(runs("adaptive", amplitude_uv, sd_ms))
            truth_ms, _, low_ms, high_ms = pooled[np.isfinite(pooled[:, 2])].T
            covered = (low_ms <= truth_ms) & (truth_ms <= high_ms)
            rows[-1].append(f"{100 * covered.mean():.1f}% (±{np.median(high_ms - low_ms) / 2:.0f} ms)")
    table("Coverage of adaptive's intervals", ["µV", *(f"jitter SD {sd} ms" for sd in (2, 4, 8, 12))], rows)


def stepped(row, seed, step_ms=15.0):
    """Latencies about 110 ms for 80 trials, then a step later. Gives the estimates less 110."""
    random = np.random.default_rng([2, seed])
    truth_ms = 110 + step_ms * (np.arange(140) >= 80) + random.normal(0, 4, 140)
    wave, onsets_s = backgrounds.session("plain", random, 140, truth_ms, 10.0)
    return answers(row, analyse(RATE_HZ, wave, onsets_s, **ROWS[row]))[:, 1] - 110


def step_runs(row):
    """Sessions by trials, from 20 before the step, less each session's mean before it."""
    runs = np.array(each(stepped, [(row, seed) for seed in range(200)]))[:, 60:]
    return runs - np.nanmean(runs[:, :20], axis=1, keepdims=True)


def step():
    rows = []
    for row in ("unfiltered trial", "25 Hz low-pass", "kltm, ssa2", AVERAGE, "adaptive"):
        runs = step_runs(row)
        moves = [f"{np.nanmean(runs[:, 15 + n : 20 + n]):.1f}" for n in (5, 10, 20, 40)]
        rows.append([row, *moves, percent(np.nanmean(runs[:, 35:40], axis=1) > 7.5)])
    header = ["estimate", "trials 1-5", "6-10", "16-20", "36-40", "sessions past halfway by trial 20"]
    table("Mean move after a step of 15 ms", header, rows)


def patient_test():
    """The papers' own: the peak of the mean of 80 estimates, less that of the conventional average."""
    rows = []
    for row, settings in ROWS.items():
        if row != AVERAGE:
            found = [mean_of_80(name, settings) for name in REVERSALS]
            rows.append([row, *(", ".join(f"{gap_ms:+.1f}" for gap_ms in gaps_ms) for gaps_ms in found)])
    table(
        "Mean of 80 estimates less the conventional average, ms; each run of 80",
        ["estimate", *REVERSALS],
        rows,
    )


def mean_of_80(name, settings):
    wave, onsets_s = recorded.reversals(name)
    plain, trials = (
        of(analyse(RATE_HZ, wave, onsets_s, **s), "trial") for s in ({"method": "none"}, settings)
    )
    pairs = [
        (one.channels[0].raw, other.channels[0].estimate)
        for one, other in zip(plain, trials, strict=True)
        if one.accepted and other.accepted
    ]
    means = np.array(pairs[: len(pairs) // 80 * 80]).reshape(-1, 80, 2, len(pairs[0][0])).mean(axis=1)
    return [peak_ms(estimate, 4.0) - peak_ms(raw, 4.0) for raw, estimate in means]


def peak_ms(wave, dt_ms, low_ms=80.0, high_ms=160.0):
    """The highest local maximum in a window, by a parabola; NaN if there is none."""
    middle = np.arange(1, len(wave) - 1)
    tops = middle[(wave[middle] > wave[middle - 1]) & (wave[middle] >= wave[middle + 1])]
    tops = tops[(tops * dt_ms >= low_ms) & (tops * dt_ms <= high_ms)]
    if not len(tops):
        return np.nan
    top = tops[np.argmax(wave[tops])]
    before, at, after = wave[top - 1 : top + 2]
    return dt_ms * (top + 0.5 * (before - after) / (before - 2 * at + after))
