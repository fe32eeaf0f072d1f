"""Which wave is filed as P100, in other people's responses and beside slow waves and leaks.

The rule is chosen on half of the people, with the part `choose`. The part `peaks` scores the others.
"""

from functools import partial

import numpy as np

import streamer
from streamer.exam.protocol import load_protocol
from tests.benchmarks.common import each, percent, table
from tests.benchmarks.stopping.decisions import spread
from tests.benchmarks.stopping.patients import AGAINST_FZ, WINDOW_MS, decided, starts
from tests.support import patients, shapes
from tests.support.patients import Patient
from tests.support.processes import RECORDINGS
from tests.support.recorded import RATE_HZ
from tests.support.signals import analyse, of, response

SETTINGS = {"goal": "standing", "latency_limits": (75, 150), "peak_window": WINDOW_MS, "smallest_uv": 3}
RIGHT_MS, WRONG_MS = 10, 20
HEADER = [
    "response",
    "runs",
    "right, no doubt",
    "over 20 ms wrong, no doubt",
    "interval holds",
    "RMS error, ms",
    "trials",
]


def filed(name, first, shape, noise=None):
    """The latency and its interval if it is given without a doubt, and the trials to the decision."""
    decision = decided(name, first, Patient(gain=0, shape=shape), SETTINGS | {"noise": noise})
    peak = None if decision.doubts else decision.p100
    return *((peak.latency_ms, *peak.interval_ms) if peak else [np.nan] * 3), decision.k


def scored(title, waves, step=None):
    """A row for waves that are (shape, true latency), from starts `step` stimuli apart or in other noise."""
    runs = [(*start, None) for start in starts(step)] if step else [("a1", 0, noise) for noise in AGAINST_FZ]
    cases = [
        (name, first + 3 * i % (step or 200), shape, noise)
        for i, (shape, _) in enumerate(waves)
        for name, first, noise in runs
    ]
    found_ms, low_ms, high_ms, trials = np.array(each(filed, cases)).T
    truths_ms = np.repeat([truth_ms for _, truth_ms in waves], len(runs))
    errors_ms, held = np.abs(found_ms - truths_ms), (low_ms <= truths_ms) & (truths_ms <= high_ms)
    rms = f"{np.sqrt(np.mean(errors_ms[errors_ms <= WRONG_MS] ** 2)):.1f}"
    shares = (
        percent(errors_ms <= RIGHT_MS),
        np.sum(errors_ms > WRONG_MS),
        percent(held[np.isfinite(found_ms)]),
    )
    return [title, len(cases), *shares, rms, spread(trials)]


def real_waves(people, sites):
    truths_ms = {(person, site): shapes.first_peak_ms(person, site) for person in people for site in sites}
    return [(partial(shapes.average_of, *key), truth_ms) for key, truth_ms in truths_ms.items() if truth_ms]


def on_slow_wave(height_uv, times_ms):
    return response(times_ms / 1000, 102, 8) + shapes.bump(times_ms, 200, 70, height_uv)


def late_alone(times_ms):
    return response(times_ms / 1000, 190, 8)


def made_up_rows():
    later = [
        (partial(shapes.with_later_wave, latency_ms, ratio, width_ms), latency_ms)
        for latency_ms in (102, 137)
        for ratio in (1, 1.5, 2)
        for width_ms in (15, 25)
    ]
    return [
        scored("8 µV, and a wave 95 ms later that is 1 to 2 times as tall", later, 45),
        scored("8 µV, on the flank of a slow wave of 30 µV", [(partial(on_slow_wave, 30), 102)], 15),
        scored("8 µV, on the flank of a slow wave of −30 µV", [(partial(on_slow_wave, -30), 102)], 15),
        scored("8 µV at 190 ms, with nothing before it", [(late_alone, 190)], 15),
    ]


def real_rows(people, *, in_other_noise):
    at_oz, elsewhere = real_waves(people, shapes.SITES[:1]), real_waves(people, shapes.SITES[1:])
    return [
        scored(f"{len(at_oz)} people's averages at Oz", at_oz, 30),
        scored(f"{len(elsewhere)} of their averages at O1, O2, PO7 and PO8", elsewhere, 90),
        *([scored("All of those, in other noise", at_oz + elsewhere)] if in_other_noise else []),
    ]


def picture_run(person):
    """The decision, if there is one, and the last average of a person's own single trials."""
    path = RECORDINGS / "pictures" / f"p{person:02}-epo.fif"
    messages = streamer.analyze(path, streamer.Settings(reference="Fz", **SETTINGS)).messages
    return of(messages, "decision"), of(messages, "average")[-1]


def picture_rows(people):
    for person in people:
        decisions, average = picture_run(person)
        channel = average.channels[0]
        at_end, at_decision = channel.conventional.p100, decisions[0].p100 if decisions else None
        latencies = (f"{peak.latency_ms:.0f}" if peak else "" for peak in (at_decision, at_end))
        yield [person, average.k, *latencies, ", ".join(channel.doubts)]


def upside_down(shape, times_ms):
    return -shape(times_ms)


def _report(title, averaged, pictured, *, in_other_noise=False):
    table(title, HEADER, real_rows(averaged, in_other_noise=in_other_noise))
    waves = [partial(upside_down, shape) for shape, _ in real_waves(averaged, ["Oz"])]
    found_ms = np.array(each(filed, [(*start, wave) for wave in waves for start in starts(90)]))[:, 0]
    header = ["runs", "a P100 with no doubt"]
    table("The same averages at Oz, upside down", header, [[len(found_ms), np.isfinite(found_ms).sum()]])
    header = ["person", "trials", "P100 at the decision", "at the end", "doubts"]
    table("Single trials, in pictures/", header, picture_rows(pictured))


def choose():
    table("Made-up waves", HEADER, made_up_rows())
    _report("The people that the rule was chosen on", shapes.people()[:10], range(1, 11, 2))


def peaks():
    _report("People that no choice was made on", shapes.people()[10:], range(2, 11, 2), in_other_noise=True)


def protocol_settings(name):
    protocol = load_protocol(name)
    own = {key: protocol.settings[key] for key in ("peak", "peak_window", "precision_ms", "smallest_uv")}
    return own | {"main_peak": protocol.peak, "max_trials": 128}


def own_peak_ms(protocol, wave):
    """C2 is the lowest point of its wave, and P2 the highest."""
    times_ms = np.arange(0, 300, 0.1)
    return times_ms[wave(times_ms).argmax() if protocol == "flash" else wave(times_ms).argmin()]


def other_run(protocol, name, first, seed):
    """The error of a healthy wave's main peak, if that is given without a doubt."""
    uniform = np.random.default_rng([7, seed]).uniform
    c2_ms = uniform(77, 145)
    wave = partial(shapes.onset_wave, min(c2_ms - 21, uniform(70, 90)), c2_ms, uniform(5, 10), uniform(7, 12))
    if protocol == "flash":
        wave = partial(shapes.flash_wave, uniform(100, 130), uniform(6, 12), uniform(0.5, 1.2))
    decision = decided(name, first, Patient(gain=0, shape=wave), protocol_settings(protocol))
    is_given = decision.peak and not decision.doubts
    return abs(decision.peak.latency_ms - own_peak_ms(protocol, wave)) if is_given else np.nan


def other_stimuli():
    rows = []
    for protocol in ("pattern-onset", "flash"):
        errors_ms = np.array(
            each(other_run, [(protocol, *start, seed) for seed, start in enumerate(starts(10))])
        )
        rows.append([protocol, len(errors_ms), percent(errors_ms <= RIGHT_MS), np.sum(errors_ms > WRONG_MS)])
    table("Made-up healthy waves of other stimuli", ["protocol", *HEADER[1:4]], rows)


def leak_run(name, first, form, size_uv, alternates):
    """Whether the leak alone ever gives an undoubted P100, and how far it moves a real one at 64 trials."""

    def averages(gain, size_uv, trials):
        wave, onsets_s = patients.session(name, Patient(gain=gain), first, trials)
        pulse = size_uv * shapes.LEAKS[form](np.arange(10) * 1000 / RATE_HZ)
        for number, start in enumerate(np.round(onsets_s * RATE_HZ).astype(int)):
            wave[start : start + len(pulse)] += -pulse if alternates and number % 2 else pulse
        messages = analyse(RATE_HZ, wave, onsets_s, method="none", **SETTINGS)
        return [average.channels[0] for average in of(messages, "average")]

    is_peak = any(
        each.detected and each.conventional.p100 and not each.doubts for each in averages(0, size_uv, 200)
    )
    clean, leaky = (averages(1, size, 64)[-1].conventional.p100 for size in (0, size_uv))
    return is_peak, abs(leaky.latency_ms - clean.latency_ms)


def leaks():
    rows = []
    for size_uv in (5, -20, 50, -100, 100):
        kinds = [(form, size_uv, alternates) for form in shapes.LEAKS for alternates in (False, True)]
        runs = np.array(each(leak_run, [(*start, *kind) for start in starts(225) for kind in kinds]))
        rows.append([size_uv, len(runs), int(runs[:, 0].sum()), f"{runs[:, 1].max():.2f}"])
    table(
        "A leak", ["µV", "runs", "undoubted P100s with no response", "most that a real one moves, ms"], rows
    )
