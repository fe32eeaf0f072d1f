"""Spatial-frequency limits from a minute of sweeps, of known responses that are added to real EEG."""

import numpy as np

from tests.benchmarks.common import each, percent, table
from tests.support.signals import of
from tests.support.sweeps import CHOSEN_ON, PHASES, SCORED_ON, known_curve, sweeps


def limit_run(background, top_uv, phases, seed):
    """The error in log units, whether the interval holds, and whether any status gave a limit."""
    random = np.random.default_rng([31, seed])
    limit_cpd, cpds, amplitudes_uv = known_curve(random, ("straight", "notch", "linear")[seed % 3], top_uv)
    statuses = of(sweeps(random, background, cpds, amplitudes_uv, phases), "status")
    (found,), ever = statuses[-1].findings, any(each.value for status in statuses for each in status.findings)
    if found.value is None:
        return np.nan, False, ever
    return np.log10(found.value / limit_cpd), found.low <= limit_cpd <= found.high, ever


def limits():
    rows = []
    cases = [(8, PHASES[0], "chosen on")] + [(top_uv, PHASES[0], "scored") for top_uv in (12, 8, 4)]
    for top_uv, phases, title in cases + [(8, other, "scored") for other in PHASES[1:]]:
        backgrounds = CHOSEN_ON if title == "chosen on" else SCORED_ON
        runs = [(backgrounds[seed % len(backgrounds)], top_uv, phases, seed) for seed in range(60)]
        errors, holds, _ = np.array(each(limit_run, runs)).T
        given = np.isfinite(errors)
        cells = percent(given), percent(np.abs(errors) <= 0.15), percent(holds[given])
        rows.append([title, top_uv, phases, *cells])
    header = ["EEG", "top, µV", "phase", "limit given", "within 0.15 log units, of all", "interval holds"]
    table("Ten sweeps of six steps of 1 s; 60 runs", header, rows)
    backgrounds = [*CHOSEN_ON, *SCORED_ON, "eyes closed"]
    runs = [(backgrounds[seed % len(backgrounds)], 0, PHASES[0], seed) for seed in range(300)]
    errors, _, ever = np.array(each(limit_run, runs)).T
    print(
        f"\nWithout a response, {np.isfinite(errors).sum()} of {len(runs)} runs end with a limit, and "
        f"{ever.sum():.0f} show one at some time."
    )
