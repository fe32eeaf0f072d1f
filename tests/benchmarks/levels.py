"""The half level and the threshold of made-up curves, from real responses in their own noise.

python -m tests.benchmarks.levels [PART ...]
"""

from dataclasses import replace

import numpy as np

from tests.benchmarks.common import each, percent, run_parts, table
from tests.support import caps
from tests.support.contrasts import SEVEN, Truth, as_advised, finding, holds, in_turn, play, random_truth
from tests.support.signals import of

SETS = {"`a1`, `a2` (chosen on)": ["a1", "a2"], "`b1`": ["b1"]}
POSTERIOR = {"channel": "posterior", "combine": True}


def _outcome(estimate, true_level):
    """The error in log units, which is NaN without a value, and whether the interval or the bound holds."""
    return np.log10((estimate.value or np.nan) / true_level), holds(estimate, true_level)


def _rms(errors):
    return f"{np.sqrt(np.nanmean(errors**2)):.3f}" if np.isfinite(errors).any() else "–"


def one_run(name, is_advised, seed):
    random = np.random.default_rng([131, seed])
    truth, session = random_truth(random), caps.reversal(name, int(random.integers(240)))
    rig = as_advised if is_advised else in_turn(random.permutation(SEVEN))
    messages = play(session, truth, rig, method="none", max_trials=190)
    decision = of(messages, "decision")[0]
    at_stop = _outcome(decision.half_level, truth.half) if decision.verdict == "converged" else (np.nan,) * 2
    ends = (
        _outcome(finding(messages), truth.half),
        _outcome(finding(messages, "threshold_level"), truth.threshold),
    )
    return *ends[0], *ends[1], decision.k, *at_stop


def curves():
    rows, stops = [], []
    for title, names in SETS.items():
        for is_advised, levels in ((True, "as advised"), (False, "seven fixed")):
            runs = np.array(each(one_run, [(names[n % len(names)], is_advised, n) for n in range(80)])).T
            cells = [(percent(np.isfinite(runs[at])), _rms(runs[at]), percent(runs[at + 1])) for at in (0, 2)]
            rows.append([title, levels, *cells[0], *cells[1]])
            stopped = np.isfinite(runs[5])
            cells = percent(stopped), f"{np.median(runs[4]):.0f}", _rms(runs[5]), percent(runs[6, stopped])
            stops.append([title, levels, *cells])
    header = ["half level given", "RMS error", "holds", "threshold given", "RMS error", "holds"]
    table("After 200 stimuli at one channel, in log units; 80 runs", ["responses", "levels", *header], rows)
    header = ["responses", "levels", "converged", "median trials", "RMS error", "holds"]
    table("The half level at the decision, in the same runs", header, stops)


def cap_run(name, settings, seed):
    """A person has 60 trials, so the noise comes again: in another order, and with random signs."""
    random, session = np.random.default_rng([132, seed]), caps.person(name)
    noise, size = session.scaled(np.zeros(len(session.onsets))).values, np.diff(session.onsets)[0]
    steps = np.diff(noise, axis=0, prepend=noise[:1])
    starts = np.concatenate([random.permutation(session.onsets) for _ in range(4)])[:202]
    values = np.vstack([random.choice((-1, 1)) * steps[start - 8 :][:size] for start in starts]).cumsum(
        axis=0
    )
    onsets = 8 + size * np.arange(1, len(starts) - 1)
    session = replace(session, values=values, onsets=onsets).scaled(np.full(len(onsets), 2))
    truth = random_truth(random)
    messages = play(session, truth, until_decided=True, method="none", max_trials=190, **settings)
    decision = next(iter(of(messages, "decision")), None)
    if decision is None or decision.verdict != "converged":
        return np.inf, np.nan, np.nan
    return decision.k, *_outcome(decision.half_level, truth.half)


def electrodes():
    rows = []
    for title, settings in (("Oz", {}), ("posterior", POSTERIOR)):
        cases = [(name, settings, seed) for seed, name in enumerate(4 * caps.PICTURES[5:])]
        trials, errors, held = np.array(each(cap_run, cases)).T
        stopped = np.isfinite(trials)
        median = f"{np.median(trials):.0f}" if np.isfinite(np.median(trials)) else "over 190"
        rows.append([title, percent(stopped), median, _rms(errors), percent(held[stopped])])
    header = ["electrodes", "converged", "median trials", "RMS error", "holds"]
    table("The last five people of the pictures, as advised; 20 runs", header, rows)


def noise_run(name, is_advised, seed):
    random = np.random.default_rng([133, seed])
    noise = None if seed % 2 else int(random.integers(12))
    session = caps.reversal(name, int(random.integers(240 if noise is None else 20)), 210, noise)
    rig = as_advised if is_advised else in_turn(SEVEN)
    messages = play(session, Truth(largest=0), rig, method="none")
    return finding(messages).value is not None


def noise():
    cases = [(("a1", "a2", "b1")[n % 3], n % 4 < 2, n) for n in range(200)]
    print(f"\nWithout a response, {sum(each(noise_run, cases))} of {len(cases)} runs give a half level.")


if __name__ == "__main__":
    PARTS = {"curves": curves, "electrodes": electrodes, "noise": noise}
    run_parts(__doc__, PARTS, needs_recordings=PARTS)
