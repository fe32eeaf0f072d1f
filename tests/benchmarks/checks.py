"""The checks of the set-up: what blinks say of polarity, and how rarely sound data is doubted.

python -m tests.benchmarks.checks [PART ...]
"""

from collections import Counter
from functools import cache

import mne
import numpy as np

from streamer.results.problems import PROBLEMS
from tests.benchmarks.common import each, percent, run_parts, table
from tests.support import patients, recorded, shapes
from tests.support.heads import blinks
from tests.support.patients import Patient
from tests.support.processes import RECORDINGS
from tests.support.recorded import RATE_HZ, REVERSALS
from tests.support.signals import analyse, evoked, of

CUES_S = 2 + 1.3 * np.arange(10)


def _recordings():
    """Each with the settings that make it the right way up."""
    found = {f"blinks/p{n}_raw.fif": {} for n in (2, 3, 5)}
    for name, known in REVERSALS.items():
        found[f"pattern_reversal/{name}.vhdr"] = {
            "channel": known.channel,
            "reference": known.reference,
            "invert": True,
        }
    found |= {f"spellers/s{n}.vhdr": {"reference": "Fz"} for n in range(1, 7)}
    found |= {f"steady_state/led0{n}_raw.fif": {"unit": "mV"} for n in (2, 3, 5, 7)}
    return found | {"half_fields/muse.vhdr": {"channel": "TP9"}}


def _polarities(path, settings, turned):
    raw = mne.io.read_raw(RECORDINGS / path, verbose="error").pick("eeg")
    to_uv = 1e3 if settings.get("unit") else 1e6
    settings = settings | {"unit": None, "invert": settings.get("invert", False) != turned}
    messages = analyse(raw.info["sfreq"], to_uv * raw.get_data().T, [], names=raw.ch_names, **settings)
    return {status.polarity for status in of(messages, "status")} - {None}


def polarity():
    rows = {}
    for path, settings in _recordings().items():
        upright, turned = (_polarities(path, settings, turned) for turned in (False, True))
        row = rows.setdefault(path.partition("/")[0], np.zeros(3, int))
        row += (
            1,
            (upright, turned) == ({"confirmed"}, {"reversed"}),
            "reversed" in upright or "confirmed" in turned,
        )
    header = ["folder", "recordings", "right either way up", "ever wrong"]
    table("Unprompted blinks", header, [[f"`{name}/`", *row] for name, row in rows.items()])


@cache
def _oz_against_fz():
    waves = [recorded.resting()[1], recorded.resting()[7]]
    for number in range(1, 7):
        raw = mne.io.read_raw(RECORDINGS / "spellers" / f"s{number}.vhdr", verbose="error").load_data(
            verbose="error"
        )
        oz, fz = raw.resample(RATE_HZ, verbose="error").get_data(["Oz", "Fz"])
        waves.append(1e6 * (oz - fz)[round(4 * RATE_HZ) :])
    return waves


def _cued(seed, height_uv):
    """Whether the answer is right, and whether it is wrong. Every second run is upside down."""
    random, size = np.random.default_rng([29, seed]), round(17 * RATE_HZ)
    wave = _oz_against_fz()[seed // 2 % 8]
    wave = wave[random.integers(len(wave) - size) :][:size]
    starts_s, length_s = CUES_S + random.uniform(0.15, 0.45, len(CUES_S)), random.uniform(0.25, 0.4)
    wave = wave - blinks(np.arange(size) / RATE_HZ, starts_s, height_uv, length_s)
    found = analyse(RATE_HZ, wave, CUES_S, "blink", invert=bool(seed % 2))[-1].polarity
    return found == ("confirmed", "reversed")[seed % 2], found == ("reversed", "confirmed")[seed % 2]


def cues():
    rows = []
    for height_uv in (0, 40, 60, 100):
        right, wrong = np.mean(each(_cued, [(seed, height_uv) for seed in range(1000)]), axis=0)
        rows.append(
            [f"{height_uv} µV" if height_uv else "none", f"{100 * right:.1f}%", f"{100 * wrong:.1f}%"]
        )
    table("Ten cues in real noise at Oz against Fz, 1,000 runs a row", ["blinks", "right", "wrong"], rows)


def _problems(messages):
    """How often each began to put a detected response in doubt, and how many decisions were taken back."""
    found, before = Counter(), set()
    for average in of(messages, "average"):
        now = {code for code in average.channels[0].doubts if code in PROBLEMS and PROBLEMS[code].voids_peak}
        found, before = found + Counter(now - before), now
    return found, len(of(messages, "decision")[1:]), messages[-1].accepted, reasons_of(messages)["blink"]


def reasons_of(messages):
    return Counter(trial.reason for trial in of(messages, "trial"))


def _own_run(name, first):
    return _problems(analyse(RATE_HZ, *patients.session(name, Patient(), first, 200), method="none"))


def _other_run(number, person):
    """A made-up P100, or a real person's average, in noise that no constant was chosen on."""
    wave = _oz_against_fz()[2 + number % 6]
    wave = wave[number // 6 * 97 :]
    times_s = np.arange(len(wave)) / RATE_HZ
    onsets_s = np.arange(1, times_s[-1] - 1, 0.5)[:200]
    if person is None:
        return _problems(analyse(RATE_HZ, wave + evoked(times_s, onsets_s), onsets_s, method="none"))
    wave = wave.copy()
    for onset_s in onsets_s:
        wave[round(onset_s * RATE_HZ) :][:160] += shapes.average_of(person, "Oz", 4.0 * np.arange(160))
    return _problems(analyse(RATE_HZ, wave, onsets_s, method="none"))


def sound():
    starts = [(name, first) for name, known in REVERSALS.items() for first in range(0, known.stimuli, 32)]
    people = [(number, shapes.people()[10 + number % 10]) for number in range(40)]
    rows = []
    for title, runs in (
        ("`pattern_reversal/`", each(_own_run, starts)),
        ("10 µV, in the noise of `spellers/`", each(_other_run, [(number, None) for number in range(40)])),
        ("Ten people's averages, in that noise", each(_other_run, people)),
    ):
        found, taken_back, accepted, blinked = zip(*runs, strict=True)
        codes = ", ".join(f"{count} `{code}`" for code, count in sum(found, Counter()).items())
        minutes, share = (sum(accepted) + sum(blinked)) / 120, sum(blinked) / (sum(accepted) + sum(blinked))
        rows.append([title, f"{minutes:.0f}", codes or 0, sum(taken_back), f"{100 * share:.1f}%"])
    header = ["response", "minutes", "false problems", "decisions taken back", "refused as `blink`"]
    table("Steady responses in real noise, in runs of up to 200 trials", header, rows)


def _verdict(name, first, noise, settings):
    wave, onsets_s = patients.session(name, Patient(gain=0), first, 235, noise)
    decision = of(analyse(RATE_HZ, wave, onsets_s, method="none", **settings), "decision")[0]
    return decision.doubts[0] if decision.verdict == "inconclusive" else decision.verdict


def absent():
    starts = {
        f"`{name}`": [(name, first, None) for first in range(0, known.stimuli, 10)]
        for name, known in REVERSALS.items()
    }
    for title, noise in (("rest, eyes open", 7), ("rest, eyes closed", 1)):
        starts[title] = [("a1", first, noise + site) for first in range(0, 200, 20) for site in (0, 2, 4)]
    rows = []
    for title, cases in starts.items():
        found = each(_verdict, [(*case, {}) for case in cases])
        rows.append(
            [
                title,
                len(found),
                *(percent([each == code for each in found]) for code in ("no_response", "noise", "alpha")),
            ]
        )
    table(
        "No response, at the default 200 trials",
        ["noise", "runs", "`no_response`", "too noisy", "strong alpha"],
        rows,
    )


if __name__ == "__main__":
    PARTS = {"polarity": polarity, "cues": cues, "sound": sound, "absent": absent}
    run_parts(__doc__, PARTS, needs_recordings=PARTS)
