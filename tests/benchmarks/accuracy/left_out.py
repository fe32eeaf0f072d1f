"""The adaptive estimator's constants, chosen on two recordings and scored on the third and on others."""

import importlib
import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from tests.benchmarks.accuracy.latency import AVERAGE, figures, shifted, wander_ms
from tests.benchmarks.common import each, table
from tests.support import shapes
from tests.support.patients import Patient
from tests.support.recorded import REVERSALS

# Each is tried at these multiples of its value, with the others as they are.
CONSTANTS = (
    "anchor.HALF_TRUST_MS", "anchor._STEP_MS", "anchor._PULL_MS", "adaptive._NOISE_SPAN_MS",
    "adaptive._NOISE_MEMORY_TRIALS", "prior._USUAL_SPREAD_MS", "prior._JUMP", "template._MEMORY_TRIALS",
    "matching._GAIN_PRECISION", "matching._LOUDNESS_SAMPLES", "matching._BEFORE_MS", "matching._AFTER_MS",
)  # fmt: skip
FACTORS, GAIN = (0.6, 1, 1.6), "anchor.GAIN"


def _errors(row, name, patient=None, seeds=range(3)):
    return figures([shifted(row, name, seed, 8, patient) for seed in seeds])[0]


def _with(factors, names, seeds):
    """For each recording: the error as it is, and at 0.7 of the size, and the worst wander.

    Kernels hold their constants, so each choice has a new process and a cache of its own.
    """
    for constant, factor in factors.items():
        module, name = constant.split(".")
        module = importlib.import_module(f"streamer.analysis.estimation.{module}")
        setattr(module, name, factor * getattr(module, name))
    starts = {name: range(0, REVERSALS[name].stimuli, 30) if GAIN in factors else [0] for name in names}
    return {
        name: (
            _errors("adaptive", name, None, seeds),
            _errors("adaptive", name, Patient(gain=0.7), seeds),
            max(abs(wander_ms(name, first)) for first in starts[name]),
        )
        for name in names
    }


def _apart(cases):
    found, context = [], multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as caches:
        for first in range(0, len(cases), 2):
            pools, jobs = [], []
            for number, case in enumerate(cases[first : first + 2], first):
                is_compiled = any(name.startswith(("matching", "anchor._PULL")) for name in case[0])
                os.environ["NUMBA_CACHE_DIR"] = os.path.join(caches, str(number) if is_compiled else "plain")  # noqa: PTH118
                pools.append(ProcessPoolExecutor(1, context))
                jobs.append(pools[-1].submit(_with, *case))
            found += [job.result() for job in jobs]
            for pool in pools:
                pool.shutdown()
    del os.environ["NUMBA_CACHE_DIR"]
    return found


def left_out():
    tried = [(constant, factor) for constant in CONSTANTS for factor in FACTORS if factor != 1]
    tried += [(GAIN, factor) for factor in (0, 0.5, 1, 2)]
    found = dict(zip(tried, _apart([({c: f}, list(REVERSALS), range(3)) for c, f in tried]), strict=True))
    found |= {(constant, 1): found[GAIN, 1] for constant in CONSTANTS}
    choices = []
    for name in REVERSALS:
        others = [other for other in REVERSALS if other != name]
        error = {key: np.mean([own[other][:2] for other in others]) for key, own in found.items()}
        chosen = {constant: min(FACTORS, key=lambda f, c=constant: error[c, f]) for constant in CONSTANTS}
        # The repayment has another aim: the least wander that costs at most 3% of error.
        kept = [key for key in found if key[0] == GAIN and error[key] <= 1.03 * error[GAIN, 0]]
        chosen[GAIN] = min(kept, key=lambda key: max(found[key][other][2] for other in others))[1]
        choices.append((chosen, [name], range(10, 15)))
    rows = []
    for name, scored in zip(REVERSALS, _apart(choices), strict=True):
        ignoring = [_errors(AVERAGE, name, patient, range(10, 15)) for patient in (None, Patient(gain=0.7))]
        whole_ms, weak_ms, _ = scored[name]
        ratios = (f"{whole_ms / ignoring[0]:.2f}", f"{weak_ms / ignoring[1]:.2f}")
        rows.append([name, f"{whole_ms:.2f}", f"{ignoring[0]:.2f}", *ratios])
    table("Left out", ["recording", "error, ms", "ignoring the trial", "ratio", "at 0.7 of the size"], rows)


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
    people, rows = [person for person in shapes.people() if shapes.first_peak_ms(person, "Oz")], []
    for title, own in (("in view", shapes.people()[:12]), ("never looked at", shapes.people()[12:])):
        ratios = np.array(
            each(_ratio, [(person, name) for person in own if person in people for name in REVERSALS])
        )
        ratios = ratios[np.isfinite(ratios)]
        rows.append([title, len(ratios), f"{ratios.mean():.2f}", f"{ratios.max():.2f}", np.sum(ratios > 1)])
    table(
        "Other people's waves, beside ignoring the trial",
        ["people", "runs", "ratio", "worst", "above 1"],
        rows,
    )
