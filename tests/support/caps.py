"""Real responses on many electrodes, which can be scaled or moved trial by trial in their own noise."""

from dataclasses import dataclass, replace
from functools import cache

import mne
import numpy as np
import pyxdf

from tests.support import patients, recorded
from tests.support.patients import Patient
from tests.support.processes import RECORDINGS
from tests.support.signals import analyse

PICTURES = [f"p{number:02}" for number in range(1, 11)]
SPELLERS = [f"s{number}" for number in range(1, 7)]
# The model's constants were chosen on these. All others only score it.
CHOSEN_ON = {"a1", "a2", *PICTURES[:5], *SPELLERS[:3]}
_PADDING = 8


@dataclass(frozen=True)
class Session:
    """`values` are samples by channels, `onsets` are sample numbers, and `response` follows each of them."""

    rate_hz: float
    values: np.ndarray
    names: list[str]
    onsets: np.ndarray
    response: np.ndarray
    settings: dict

    def scaled(self, gains):
        values = self.values.copy()
        for onset, gain in zip(self.onsets, gains, strict=True):
            values[onset : onset + len(self.response)] += (gain - 1) * self.response
        return replace(self, values=values)

    def moved(self, samples):
        """The responses come later by so many samples."""
        return replace(self, onsets=self.onsets - samples)

    def analyse(self, labels="r", **settings):
        onsets_s = self.onsets / self.rate_hz
        return analyse(self.rate_hz, self.values, onsets_s, labels, self.names, **self.settings | settings)


def _response(values, onsets, size, rate_hz):
    """The mean of the quieter trials, from zero to zero."""
    trials = values[onsets[:, None] + np.arange(size)]
    trials = trials - trials[:, : round(0.04 * rate_hz)].mean(axis=1, keepdims=True)
    swings = np.ptp(trials, axis=1).max(axis=1)
    fade = np.interp(np.arange(size) / size, (0, 0.06, 0.85, 1), (0, 1, 1, 0))
    return trials[swings <= np.percentile(swings, 90)].mean(axis=0) * fade[:, None]


@cache
def pictures(person):
    """The sweeps are joined without a step. They begin at the onset, and their clearest wave is a trough."""
    epochs = mne.read_epochs(RECORDINGS / "pictures_61" / f"{person}-epo.fif", verbose="error")
    sweeps = np.pad(1e6 * epochs.get_data(), ((0, 0), (0, 0), (_PADDING, 0)), mode="edge").transpose(0, 2, 1)
    steps = np.diff(sweeps, axis=1, prepend=sweeps[:, :1]).reshape(-1, sweeps.shape[2])
    values = np.vstack([steps[-256:], steps, steps[:256]]).cumsum(axis=0)
    onsets = 256 + _PADDING + sweeps.shape[1] * np.arange(len(sweeps))
    # With the first trials in it, its noise would be that of a template which is learned from them.
    response = _response(values, onsets[len(onsets) // 2 :], len(epochs.times), 256.0)
    settings = {"reference": "Fz", "pre_ms": 0, "peak": "N1:-:120:220", "main_peak": "N1"}
    return Session(256.0, values, epochs.ch_names, onsets, response, settings)


@cache
def speller(person):
    raw = mne.io.read_raw(RECORDINGS / "spellers" / f"{person}.vhdr", verbose="error")
    rate_hz, values = raw.info["sfreq"], 1e6 * raw.get_data().T
    onsets_s = [each["onset"] for each in raw.annotations if each["description"].startswith("Stimulus")]
    onsets = np.round(np.array(onsets_s) * rate_hz).astype(int)
    onsets = onsets[onsets < len(values) - rate_hz]
    response = _response(values, onsets, round(0.5 * rate_hz), rate_hz)
    return Session(rate_hz, values, raw.ch_names, onsets, response, {"reference": "Fz"})


def reversal(name, first=0, trials=230, noise=None):
    """One channel, as `patients.session` gives it."""
    (wave, onsets_s), (background, _) = (
        patients.session(name, Patient(gain=gain), first, trials, noise) for gain in (1, 0)
    )
    onsets = np.round(onsets_s * recorded.RATE_HZ).astype(int)
    response = (wave - background)[onsets[1] :][:122, None]
    return Session(recorded.RATE_HZ, wave[:, None], ["Oz"], onsets, response, {})


@cache
def _resting(number):
    streams = pyxdf.load_xdf(sorted((RECORDINGS / "rest").glob("*.xdf"))[number], synchronize_clocks=False)[0]
    eeg = next(each for each in streams if each["info"]["type"] == ["Data"])
    return eeg["time_series"][2500:, :8].astype(float)


def rest(number, seed):
    """Markers at random times in one person's resting EEG."""
    values, names = _resting(number), ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
    onsets = np.random.default_rng([30, seed]).integers(115, 140, 205).cumsum() + 200
    onsets = onsets[onsets < len(values) - 200]
    return Session(recorded.RATE_HZ, values, names, onsets, np.zeros((1, 8)), {"reference": "Fz"})


def person(name):
    return {"p": pictures, "s": speller}.get(name[0], reversal)(name)
