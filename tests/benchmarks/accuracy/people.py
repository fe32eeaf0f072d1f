"""The adaptive estimator on other people's waves, in the noise of the three recordings."""

from functools import partial

import numpy as np

from tests.benchmarks.accuracy.latency import AVERAGE, shifted
from tests.benchmarks.common import each, table
from tests.support import shapes
from tests.support.patients import Patient
from tests.support.recorded import REVERSALS


def _ratio(person, name):
    patient, latency_ms = (
        Patient(gain=0, shape=partial(shapes.average_of, person, "Oz")),
        shapes.first_peak_ms(person, "Oz"),
    )
    ours, ignoring = (
        np.vstack([shifted(row, name, seed, 8, patient, latency_ms) for seed in range(3)])
        for row in ("adaptive", AVERAGE)
    )
    both = np.isfinite(ours[:, 1] + ignoring[:, 1])
    if both.mean() < 0.25:
        return np.nan
    return np.abs(ours[both, 1] - ours[both, 0]).mean() / np.abs(ignoring[both, 1] - ignoring[both, 0]).mean()


def other_people():
    people = [person for person in shapes.people() if shapes.first_peak_ms(person, "Oz")]
    ratios = np.array(each(_ratio, [(person, name) for person in people for name in REVERSALS]))
    ratios = ratios[np.isfinite(ratios)]
    row = [len(ratios), f"{ratios.mean():.2f}", f"{ratios.max():.2f}", np.sum(ratios > 1)]
    table("Other people's waves, beside ignoring the trial", ["runs", "ratio", "worst", "above 1"], [row])
