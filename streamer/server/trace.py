"""The live EEG trace and the check of each electrode. They are for the eye alone, and are not recorded."""

import numpy as np

from streamer.analysis.signal import screening
from streamer.analysis.signal.eeg import EegStream
from streamer.analysis.signal.filters import band_gain
from streamer.client.trace import Electrode, Fault, Trace
from streamer.inputs import Floats

SECONDS = 4.0
_MOST_ELECTRODES = 8
_LEAST_RATE_HZ = 250
_BAND_HZ = (1.0, 40.0)
# Rules of thumb. Noise of this RMS swings by the default --reject-uv, and such mains means a poor contact.
_NOISY_UV, _MAINS_UV = 30.0, 100.0
_FAULTS: dict[int, Fault] = {
    screening.NON_FINITE: "no data",
    screening.RAILED: "railed",
    screening.FLAT: "flat",
}


def latest_samples(eeg: EegStream) -> Floats | None:
    """A copy of what the trace shows, once there is a second of it. This alone needs the engine's lock."""
    line = eeg.timeline
    first = max(line.oldest, line.count - round(SECONDS * eeg.rate_hz))
    return line.read(first, line.count - 1).copy() if line.count - first >= eeg.rate_hz else None


def trace(eeg: EegStream, samples: Floats) -> Trace:
    """Of the deciding channel's electrodes, the next few, and the reference."""
    derivation, step = eeg.derivation, max(1, int(eeg.rate_hz // _LEAST_RATE_HZ))
    members = [derivation.members[min(derivation.deciding, len(derivation.members) - 1)], *derivation.members]
    shown = list(dict.fromkeys(row for rows in members for row in rows))[:_MOST_ELECTRODES]
    electrodes = derivation.in_microvolts(samples[len(samples) % step :])
    faults = screening.screen(np.ascontiguousarray(electrodes[:, -round(eeg.rate_hz) :]), eeg.rate_hz)
    waves = _finite(electrodes[shown])
    if derivation.reference:
        waves -= _finite(electrodes[derivation.reference]).mean(axis=0)
    waves, rate_hz = waves.reshape(len(shown), -1, step).mean(axis=2), eeg.rate_hz / step
    filtered, second = _filtered(waves, rate_hz), round(rate_hz)
    noises_uv, mains_uv = filtered[:, -second:].std(axis=1), _mains_uv(waves[:, -second:], rate_hz)
    found = []
    for row, wave, noise, mains in zip(shown, filtered, noises_uv.tolist(), mains_uv.tolist(), strict=True):
        poor: Fault | None = "noisy" if noise > _NOISY_UV else "mains" if mains > _MAINS_UV else None
        thinned = wave[:: max(1, int(rate_hz // 125))].round(1).tolist()
        fault = _FAULTS.get(faults[row], poor)
        found.append(Electrode(derivation.electrodes[row], fault, round(noise, 1), round(mains, 1), thinned))
    for row in derivation.reference[:_MOST_ELECTRODES]:
        if row not in shown:
            found.append(Electrode(derivation.electrodes[row], _FAULTS.get(faults[row])))
    return Trace(waves.shape[1] / rate_hz, found)


def _finite(waves: Floats) -> Floats:
    """Without their offset, so that a missing sample can be drawn as zero."""
    known = np.abs(waves) < 1e30
    waves = np.where(known, waves, 0.0)
    return np.where(known, waves - waves.sum(axis=1, keepdims=True) / known.sum(axis=1)[:, None].clip(1), 0.0)


def _filtered(waves: Floats, rate_hz: float) -> Floats:
    size = waves.shape[1]
    frequencies_hz = np.fft.rfftfreq(2 * size, 1 / rate_hz).astype(np.float64)
    spectrum = np.fft.rfft(np.hstack([waves, waves[:, ::-1]])) * band_gain(frequencies_hz, *_BAND_HZ)
    # The band's edge alone would leave a seventh of 50 Hz mains.
    spectrum[:, frequencies_hz > 45] = 0
    return np.fft.irfft(spectrum)[:, :size]


def _mains_uv(waves: Floats, rate_hz: float) -> Floats:
    taper = np.hanning(waves.shape[1])
    phases = np.outer(np.arange(waves.shape[1]) / rate_hz, [hz for hz in (50, 60) if hz < 0.49 * rate_hz])
    return 2 * np.abs((waves * taper) @ np.exp(2j * np.pi * phases)).max(axis=1, initial=0.0) / taper.sum()
