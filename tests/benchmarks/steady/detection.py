"""Blocks that are detected: with flicker, at rest, and in made-up noise."""

import numpy as np
from scipy import stats

from tests.benchmarks.accuracy.steady import recorded_blocks
from tests.benchmarks.common import each, table
from tests.benchmarks.steady import eeg
from tests.support.recorded import LED_HZ, LED_REST, RATE_HZ
from tests.support.signals import analyse, of

ALPHA = 0.01
COMBINED = {"channel": "all", "combine": True}
WAYS = {
    "Oz": {"harmonics": 2},
    "Oz, 4 harmonics": {},
    "`--combine`": {"harmonics": 2, **COMBINED},
    "`--combine`, 4 harmonics": COMBINED,
}


def p_values(messages):
    """Of each block. A decision that comes early has not seen all of it, so these are the last averages'."""
    last = {average.block: average for average in of(messages, "average")}
    decided = {decision.block: decision.p_value for decision in of(messages, "decision")}
    return [min(decided[block], average.channels[-1].p_value) for block, average in last.items()]


def flicker_p_values(person, seconds, settings, *, at_rest=False):
    """The blocks of one person. Those at rest are tested at each of the three frequencies."""
    samples, names, onsets_s, codes = eeg.flicker(person)
    found = []
    for code, hz in LED_HZ.items():
        chosen = onsets_s[codes == (LED_REST if at_rest else code)]
        found += p_values(
            analyse(256, samples, chosen, names=names, frequency=hz, duration=seconds, **settings)
        )
    return np.array(found)


def textbook_p_values(person, seconds, *, at_rest=False):
    """The F test of the fundamental at Oz against ten lines on each side."""
    samples, names, onsets_s, codes = eeg.flicker(person)
    found = []
    for code, hz in LED_HZ.items():
        for first in np.round(256 * onsets_s[codes == (LED_REST if at_rest else code)]).astype(int):
            power = np.abs(np.fft.rfft(samples[first : first + 256 * seconds, names.index("Oz")])) ** 2
            own = round(hz * seconds)
            found.append(stats.f.sf(20 * power[own] / (power[own - 10 : own + 11].sum() - power[own]), 2, 40))
    return np.array(found)


def _flicker_row(way, seconds):
    def run(person, **given):
        if way in WAYS:
            return flicker_p_values(person, seconds, WAYS[way], **given) <= ALPHA
        return textbook_p_values(person, seconds, **given) <= ALPHA

    counts = [run(person).sum() for person in eeg.PEOPLE]
    at_rest = sum(run(person, at_rest=True).sum() for person in eeg.PEOPLE)
    return [way, f"{seconds} s", sum(counts), ", ".join(map(str, counts)), at_rest]


def flicker():
    rows = each(
        _flicker_row, [(way, seconds) for seconds in (5, 3) for way in ("Oz, textbook F test", *WAYS)]
    )
    table(
        "Flicker blocks detected at α = 0.01",
        ["", "block", "of 96", "by person, of 24", "of 96 at rest"],
        rows,
    )


def muse():
    found = [(hz, *runs) for name, hz, *runs in recorded_blocks() if name == "muse"]
    rows = [[hz, *(f"{run[:, 3].sum():.0f} of {len(run)}" for run in runs)] for hz, *runs in found]
    table("A Muse's blocks of 3 s", ["Hz", "detected", "in the other frequency's blocks"], rows)


def rest_run(name, hz, seconds, seed, combine):
    """Blocks end to end through one recording. `seconds` of 0 leaves their length, 20 s, unannounced."""
    samples, step_s = eeg.resting(name), seconds or 20
    onsets_s = np.arange(np.random.default_rng(seed).uniform(1, 6), len(samples) / RATE_HZ - step_s, step_s)
    settings = {"frequency": hz, "duration": seconds or None, **(COMBINED if combine else {})}
    return p_values(analyse(RATE_HZ, samples, onsets_s, names=eeg.REST_NAMES, **settings))


def _rates(runs):
    found = np.concatenate(runs)
    return [len(found), *(f"{100 * np.mean(found <= alpha):.1f}%" for alpha in (0.01, 0.05))]


_HEADER = ["blocks", "at α = 0.01", "at α = 0.05"]


def rest():
    rows = []
    for low_hz, high_hz, seconds in ((5, 8, 5), (8, 13, 5), (13, 30, 5), (5, 30, 3), (5, 30, 0)):
        frequencies_hz = np.linspace(low_hz, high_hz, 14 if seconds else 40).round(2).tolist()
        for combine in (False, True):
            cases = [
                (name, hz, seconds, n, combine) for name in eeg.RESTS for n, hz in enumerate(frequencies_hz)
            ]
            length = f"{seconds} s" if seconds else "20 s, unannounced"
            way = "8 combined" if combine else "Oz"
            rows.append([f"{low_hz} to {high_hz}", length, way, *_rates(each(rest_run, cases))])
    table("False alarms in resting EEG", ["Hz", "block", "channels", *_HEADER], rows)


def noise_run(channels, hz, width_hz, seed, blocks=10):
    samples = eeg.made_up(
        np.random.default_rng([5, seed]), round((5 * blocks + 2) * RATE_HZ), channels, 20, width_hz
    )
    settings = {
        "frequency": hz,
        "duration": 5,
        "harmonics": 2,
        "reject_uv": 0,
        **(COMBINED if channels > 1 else {}),
    }
    names = ["Oz", *(f"E{n}" for n in range(1, channels))]
    return p_values(analyse(RATE_HZ, samples, 1 + 5 * np.arange(blocks), names=names, **settings))


def noise():
    rows = []
    for channels, runs in ((1, 100), (8, 50), (64, 20)):
        for hz, width_hz in ((10, 0.5), (10, 2.0), (17, 0.5)):
            cases = [(channels, hz, width_hz, seed) for seed in range(runs)]
            rows.append([channels, hz, width_hz, *_rates(each(noise_run, cases))])
    table(
        "False alarms with 20 µV of alpha at 9.5 to 10.5 Hz",
        ["channels", "Hz", "alpha's width, Hz", *_HEADER],
        rows,
    )
