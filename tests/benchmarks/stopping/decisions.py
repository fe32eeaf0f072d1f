"""How soon a real response is detected and measured, and whether the interval at the stop holds the truth."""

import numpy as np

from tests.benchmarks.common import each, percent, table
from tests.support import backgrounds, recorded
from tests.support.recorded import RATE_HZ, REVERSALS
from tests.support.signals import analyse, of

FIXED = 64


def from_start(name, first):
    """Trials to detection and to the decision, and the P100s. Past the end, the recording begins again."""
    wave, onsets_s = recorded.reversals(name)
    twice_s = np.r_[onsets_s, onsets_s + len(wave) / RATE_HZ]
    messages = analyse(RATE_HZ, np.r_[wave, wave], twice_s[first : first + 260], method="none")
    channels = [average.channels[0] for average in of(messages, "average")]
    detected = next((k for k, channel in enumerate(channels, 1) if channel.detected), np.inf)
    (decision,) = of(messages, "decision")
    peaks = decision.p100, channels[FIXED - 1].conventional.p100
    errors_ms = [abs(peak.latency_ms - REVERSALS[name].latency_ms) if peak else np.nan for peak in peaks]
    return detected, decision.k, decision.verdict == "converged", *errors_ms


def spread(values, digits=0):
    low, middle, high = np.percentile(values, [10, 50, 90], method="nearest")
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def people():
    runs = {
        name: np.array(each(from_start, [(name, first) for first in range(0, known.stimuli, 5)]))
        for name, known in REVERSALS.items()
    }
    rows = []
    for name, run in (runs | {"all": np.vstack(list(runs.values()))}).items():
        detected, k, converged, at_stop_ms, at_fixed_ms = run.T
        errors = (spread(errors_ms[np.isfinite(errors_ms)], 1) for errors_ms in (at_stop_ms, at_fixed_ms))
        rows.append([name, len(run), spread(detected), percent(converged), spread(k), *errors])
    header = ["recording", "starts", "trials to detection", "`converged`", "trials to the decision"]
    header += ["P100 error then, ms", f"at {FIXED} trials"]
    table("Median (10% to 90%); errors are from the whole recording's P100", header, rows)


def known_response(seed, amplitude_uv):
    random = np.random.default_rng([5, seed])
    truth_ms = random.uniform(95, 170)
    wave, onsets_s = backgrounds.session(
        "rest", random, 220, truth_ms + random.normal(0, 3, 220), amplitude_uv
    )
    decisions = of(analyse(RATE_HZ, wave, onsets_s, method="none"), "decision")
    if not (decisions and (peak := decisions[0].p100) and peak.interval_ms):
        return (np.nan,) * 4
    held = peak.interval_ms[0] <= truth_ms <= peak.interval_ms[1]
    return decisions[0].verdict == "converged", decisions[0].k, held, abs(peak.latency_ms - truth_ms)


def coverage():
    rows = []
    for amplitude_uv in (15, 10, 6, 3):
        runs = np.array(each(known_response, [(seed, amplitude_uv) for seed in range(400)]))
        found = runs[np.isfinite(runs[:, 0])]
        _, k, held, error_ms = found[found[:, 0] == 1].T
        shares = percent(np.isfinite(runs[:, 0])), percent(found[:, 2]), percent(runs[:, 0] == 1)
        rows.append([amplitude_uv, *shares, f"{np.median(k):.0f}", percent(held), f"{error_ms.max():.1f}"])
    header = ["µV", "has a P100", "its interval holds", "`converged`", "median trials", "interval holds"]
    table("Known responses in resting EEG, 400 runs a row", [*header, "worst error, ms"], rows)
