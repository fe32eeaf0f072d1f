"""The public recordings as plain arrays, read with MNE and pyxdf and not with the product's readers."""

from functools import cache
from typing import NamedTuple

import mne
import numpy as np
import pyxdf
from scipy import signal

from tests.support.processes import RECORDINGS as FOLDER

RATE_HZ = 250.0


class Reference(NamedTuple):
    """Model-computed, from a zero-phase 1-40 Hz filter over the whole recording and a plain average."""

    channel: str
    reference: str
    stimuli: int
    latency_ms: float
    amplitude_uv: float


REVERSALS = {
    "a1": Reference("O1+O2", "C3+C4", 450, 115.8, 9.0),
    "a2": Reference("O1+O2", "C3+C4", 450, 118.9, 7.6),
    "b1": Reference("O2", "C3", 270, 111.1, 10.3),
}
LED_HZ = {2: 13.0, 3: 21.0, 4: 17.0}
LED_REST = 1


def reversal_options(name):
    """The file and the options that analyse it."""
    known = REVERSALS[name]
    derivation = ["--channel", known.channel, "--reference", known.reference, "--invert"]
    return [str(FOLDER / "pattern_reversal" / f"{name}.vhdr"), "--event", "reversal=Stimulus*", *derivation]


@cache
def reversals(name):
    """The derivation in µV, positive up, and the onsets in seconds."""
    raw = mne.io.read_raw(FOLDER / "pattern_reversal" / f"{name}.vhdr", verbose="error")
    active, reference = (raw.get_data(names.split("+")).mean(axis=0) for names in REVERSALS[name][:2])
    onsets_s = [each["onset"] for each in raw.annotations if each["description"].startswith("Stimulus")]
    return 1e6 * (reference - active), np.round(np.array(onsets_s) * RATE_HZ) / RATE_HZ


@cache
def occipital(name):
    """O1 and O2 against C3 and C4, in µV and positive up."""
    raw = mne.io.read_raw(FOLDER / "pattern_reversal" / f"{name}.vhdr", verbose="error")
    return 1e6 * (raw.get_data(["C3", "C4"]).mean(axis=0) - raw.get_data(["O1", "O2"])).T


@cache
def half_fields():
    """TP9 and TP10 in µV at 256 Hz, the onsets in seconds, and their sides: 1 is left and 2 is right."""
    raw = mne.io.read_raw(FOLDER / "half_fields" / "muse.vhdr", verbose="error")
    stimuli = [each for each in raw.annotations if each["description"].startswith("Stimulus")]
    sides = [int(each["description"][-1]) for each in stimuli]
    return 1e6 * raw.get_data().T, np.array([each["onset"] for each in stimuli]), sides


@cache
def resting():
    """Two minutes of each person at rest, in µV: Oz, PO7 and PO8, each as recorded and against Fz."""
    waves = []
    for path in sorted((FOLDER / "rest").glob("*.xdf")):
        streams = {
            each["info"]["type"][0]: each for each in pyxdf.load_xdf(path, synchronize_clocks=False)[0]
        }
        eeg = streams.pop("Data")
        bounds_s = next(each["time_stamps"] for each in streams.values() if len(each["time_stamps"]))
        first, last = np.searchsorted(eeg["time_stamps"], bounds_s[[0, -1]])
        values = eeg["time_series"][first:last].astype(float)
        waves += [values[:, i] - against * values[:, 0] for i in (6, 5, 7) for against in (0, 1)]
    return waves


@cache
def leds(name):
    """Oz in µV at 256 Hz, and each 5 s block's onset in seconds and its code."""
    raw = mne.io.read_raw(FOLDER / "steady_state" / f"{name}_raw.fif", verbose="error")
    events = mne.read_events(next((FOLDER / "steady_state").glob(f"{name}*eve.fif")))
    return 1e3 * raw.get_data("Oz")[0], (events[:, 0] - raw.first_samp) / 256, events[:, 2]


def band_passed(wave, rate_hz=RATE_HZ):
    return signal.sosfiltfilt(signal.butter(4, (1, 40), "bandpass", fs=rate_hz, output="sos"), wave)


def fitted_amplitude(wave, rate_hz, frequency_hz):
    """Of one sinusoid, by least squares beside a quadratic trend."""
    times_s = np.arange(len(wave)) / rate_hz
    phase = 2 * np.pi * frequency_hz * times_s
    design = np.column_stack([np.cos(phase), np.sin(phase), np.vander(times_s, 3)])
    return float(np.hypot(*np.linalg.lstsq(design, wave, rcond=None)[0][:2]))
