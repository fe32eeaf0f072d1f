"""How often 200 trials of noise, looked at after every trial, pass for a response."""

import numpy as np

from tests.benchmarks.common import each, table
from tests.support import backgrounds, recorded
from tests.support.recorded import RATE_HZ
from tests.support.signals import analyse, of

TRIALS = 200
KINDS = ("plain", "strong alpha", "locked mains", *(["rest"] if recorded.FOLDER.is_dir() else []))


def transient_run(kind, seed, mains="auto"):
    wave, onsets_s = backgrounds.session(kind, np.random.default_rng([3, seed]), TRIALS)
    # Detection does not use the single-trial estimates.
    messages = analyse(RATE_HZ, wave, onsets_s, method="none", mains=mains, reject_uv=0)
    verdicts = [decision.verdict for decision in of(messages, "decision")]
    return of(messages, "average")[-1].channels[0].p_value, "converged" in verdicts


def _cells(outcomes):
    p_values, converged = np.array(outcomes).T
    return [
        len(p_values),
        *(f"{100 * np.mean(flags):.1f}%" for flags in (p_values <= 0.01, p_values <= 0.05, converged)),
    ]


_HEADER = ["runs", "detected at α = 0.01", "at α = 0.05", "`converged`"]


def transient():
    rows = [[kind, *_cells(each(transient_run, [(kind, seed) for seed in range(1000)]))] for kind in KINDS]
    unfiltered = each(transient_run, [("locked mains", seed, "off") for seed in range(250)])
    table("Transient", ["noise", *_HEADER], [*rows, ["locked mains, `--mains off`", *_cells(unfiltered)]])
