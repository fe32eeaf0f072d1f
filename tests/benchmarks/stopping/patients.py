"""Made-up patients from the real recordings: trials to the clinical answer, and how often it is wrong."""

import numpy as np

from streamer import Engine, Settings
from tests.benchmarks.common import each, percent, table
from tests.benchmarks.stopping.decisions import spread
from tests.support import patients
from tests.support.patients import Patient
from tests.support.recorded import RATE_HZ, REVERSALS
from tests.support.signals import analyse, of

# From the person's own P100 to the upper limit.
LIMIT_MS = 12
WINDOW_MS = (75, 250)
# Of `recorded.resting`: Oz, PO7 and PO8 against Fz, with the eyes closed and open.
AGAINST_FZ = range(1, 12, 2)
# Enough for the 200 trials of the last decision, since some are refused.
STIMULI = 260
PATIENTS = {
    "normal": Patient(),
    "40 ms late, half the size, 1.3 times as wide": Patient(40, 0.5, 1.3),
    "80 ms late": Patient(80),
    "1 ms beyond the limit": Patient(LIMIT_MS + 1),
    "1 ms inside the limit": Patient(LIMIT_MS - 1),
}


def starts(step=7):
    return [(name, first) for name, known in REVERSALS.items() for first in range(0, known.stimuli, step)]


def until_decided(name, first, patient, noise=None, **settings):
    """The messages up to the decision. The single-trial method has no part in it."""
    wave, onsets_s = patients.session(name, patient, first, STIMULI, noise)
    engine, messages = Engine(RATE_HZ, ["Oz"], Settings(method="none", **settings)), []
    for onset_s in onsets_s:
        engine.push_marker("r", onset_s)
    for part in np.array_split(wave, len(wave) // 1000):
        messages += engine.push_samples(part)
        if of(messages[-30:], "decision"):
            break
    return messages


def decided(name, first, patient, settings):
    return of(until_decided(name, first, patient, **settings), "decision")[0]


def standing_run(name, first, patient, noise=None):
    limits_ms = (80, REVERSALS[name].latency_ms + LIMIT_MS)
    settings = {"goal": "standing", "latency_limits": limits_ms, "peak_window": WINDOW_MS}
    return decided(name, first, patient, settings | {"noise": noise})


def holds(peak, truth_ms):
    return peak.interval_ms[0] <= truth_ms <= peak.interval_ms[1]


def _by_recording(cases, values):
    return " / ".join(
        f"{np.median([v for (n, _), v in zip(cases, values, strict=True) if n == name]):.0f}"
        for name in REVERSALS
    )


def standing():
    cases, rows = starts(), []
    for title, patient in PATIENTS.items():
        decisions = each(standing_run, [(*case, patient) for case in cases])
        trials = [decision.k for decision in decisions]
        shares = (
            f"{100 * np.mean([d.standing == word for d in decisions]):.1f}%" for word in ("within", "outside")
        )
        rows.append([title, spread(trials), _by_recording(cases, trials), *shares])
        truths_ms = [REVERSALS[name].latency_ms + patient.late_ms for name, _ in cases]
        rows[-1].append(
            percent([holds(d.peak, ms) for d, ms in zip(decisions, truths_ms, strict=True) if d.peak])
        )
    header = [
        "patient",
        "trials to the decision",
        " / ".join(REVERSALS),
        "`within`",
        "`outside`",
        "interval holds",
    ]
    table(f"--goal standing, {len(cases)} starts", header, rows)


def elsewhere():
    """The same people's responses, in resting EEG that no choice was made on."""
    cases, rows = (
        [(name, first, noise) for name in REVERSALS for first in (0, 80, 160) for noise in AGAINST_FZ],
        [],
    )
    for title, patient in list(PATIENTS.items())[:3]:
        decisions = each(standing_run, [(name, first, patient, noise) for name, first, noise in cases])
        truths_ms = [REVERSALS[name].latency_ms + patient.late_ms for name, *_ in cases]
        held = [holds(d.peak, ms) for d, ms in zip(decisions, truths_ms, strict=True) if d.peak]
        shares = (percent([d.standing == word for d in decisions]) for word in ("within", "outside"))
        rows.append([title, spread([d.k for d in decisions]), *shares, percent(held)])
    header = ["patient", "trials to the decision", "`within`", "`outside`", "interval holds"]
    table(f"In other noise, {len(cases)} starts", header, rows)


def absent():
    cases, rows = starts(), []
    settings = {"smallest_uv": 3, "peak_window": WINDOW_MS, "precision_ms": 1000}
    for size_uv, late_ms, width in ((0, 0, 1), (3, 0, 1), (4, 0, 1), (4, 40, 1.3), (6, 0, 1), (6, 40, 1.3)):
        made = {
            name: Patient(late_ms, size_uv / known.amplitude_uv, width) for name, known in REVERSALS.items()
        }
        decisions = each(decided, [(name, first, made[name], settings) for name, first in cases])
        trials = [decision.k for decision in decisions]
        title = f"{size_uv} µV" if size_uv else "none"
        title += f", {late_ms} ms late and wider" if late_ms else ""
        share = f"{100 * np.mean([d.verdict == 'no_response' for d in decisions]):.1f}%"
        rows.append(
            [title, share, *((spread(trials), _by_recording(cases, trials)) if not size_uv else ("", ""))]
        )
    table("--smallest-uv 3", ["response", "`no_response`", "trials to it", " / ".join(REVERSALS)], rows)


def wrong_peaks():
    cases, rows = starts(21), []
    made = {f"{late_ms} ms late": Patient(late_ms) for late_ms in (70, 80, 90, 105, 120)}
    made |= {"reversed polarity": Patient(gain=-1), "troughs alone": Patient(gain=0, shape=troughs)}
    for title, patient in made.items():
        decisions = each(decided, [(*case, patient, {}) for case in cases])
        truths_ms = [REVERSALS[name].latency_ms + patient.late_ms for name, _ in cases]
        far = [
            d.p100 and abs(d.p100.latency_ms - ms) > 15 for d, ms in zip(decisions, truths_ms, strict=True)
        ]
        silent = [bool(is_far and not d.doubts) for d, is_far in zip(decisions, far, strict=True)]
        doubts = [d.doubts[0] if d.doubts else None for d in decisions]
        named = ", ".join(
            f"`{doubt}` {percent([d == doubt for d in doubts])}"
            for doubt in sorted(set(filter(None, doubts)))
        )
        rows.append([title, percent([d.p100 is None for d in decisions]), sum(silent), named])
    table(
        f"Default settings, {len(cases)} starts",
        ["patient", "P100 is null", "wrong, without a doubt", "doubts"],
        rows,
    )


def troughs(times_ms):
    return -8 * np.exp(-0.5 * ((times_ms - 190) / 18) ** 2) - 17 * np.exp(-0.5 * ((times_ms - 280) / 28) ** 2)


def other_shape(times_ms):
    return troughs(times_ms) + 3 * np.exp(-0.5 * ((times_ms - 110) / 12) ** 2)


def trials_to_detection(name, first, gain):
    """`gain` scales the noise, and so keeps the response's size."""
    wave, onsets_s = patients.session(
        name, Patient(gain=0, shape=lambda ms: other_shape(ms) / gain), first, 80
    )
    averages = of(analyse(RATE_HZ, gain * wave, onsets_s, method="none", reject_uv=0), "average")
    return next((average.k for average in averages if average.channels[0].detected), np.inf)


def other_shapes():
    # A noise of 14 µV gives the troughs a t of about 5 and 11 in 80 trials.
    cases = [(name, first, 1.2 if name == "b1" else 2.5) for name, first in starts(14)]
    trials = np.array(each(trials_to_detection, cases))
    table(
        "A small P1 and two late troughs",
        ["trials to detection", "within 40"],
        [[spread(trials), percent(trials <= 40)]],
    )


def shift_run(name, first, trials, patient):
    """Two eyes from different stretches of one recording: the errors of both differences and the interval."""
    one, onsets_s = patients.session(name, Patient(), first, trials)
    other, later_s = patients.session(name, patient, (first + 135) % REVERSALS[name].stimuli, trials)
    onsets_s, labels = np.r_[onsets_s, later_s + len(one) / RATE_HZ], ["a"] * trials + ["b"] * trials
    messages = analyse(RATE_HZ, np.r_[one, other], onsets_s, labels, method="none", peak_window=WINDOW_MS)
    difference, shift = (
        each for each in messages[-1].findings if each.measure in ("latency_difference", "shift")
    )
    return np.array((difference.value, shift.value, shift.low, shift.high), float) - patient.late_ms


def shifts():
    rows = []
    for trials, gain, width in ((16, 1, 1), (32, 1, 1), (64, 1, 1), (64, 0.5, 1.3)):
        late_ms = np.random.default_rng(6).uniform(0, 30, len(starts(10)))
        cases = [
            (*case, trials, Patient(ms, gain, width)) for case, ms in zip(starts(10), late_ms, strict=True)
        ]
        runs = np.array(each(shift_run, cases))
        given = runs[np.isfinite(runs[:, 1])]
        errors = (f"{rms:.1f}" for rms in np.sqrt((given[:, :2] ** 2).mean(axis=0)))
        held = (given[:, 2] <= 0) & (given[:, 3] >= 0)
        title = f"{trials}, one eye half the size and wider" if gain < 1 else trials
        rows.append([title, percent(np.isfinite(runs[:, 1])), *errors, percent(held)])
    header = [
        "trials an eye",
        "has a shift",
        "RMS error of `latency_difference`",
        "of `shift`",
        "its interval holds",
    ]
    table("One eye 0 to 30 ms later", header, rows)
