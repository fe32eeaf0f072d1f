"""The live EEG trace, beside each electrode's check. It is for the eye alone, and is not recorded."""

import numpy as np

from streamer.analysis.checks.montage import BACK, FOREHEAD
from streamer.analysis.checks.watch import Watch
from streamer.analysis.signal.eeg import EegStream
from streamer.analysis.signal.filters import band_gain
from streamer.client.trace import Electrode, Trace
from streamer.inputs import Floats

SECONDS = 4.0
_MOST_TRACES, _LEAST_SOUND = 8, 4
_LEAST_RATE_HZ = 250
_BAND_HZ = (1.0, 40.0)


def latest_samples(eeg: EegStream) -> Floats | None:
    """A copy of what the trace shows, once there is a second of it. This alone needs the engine's lock."""
    line = eeg.timeline
    first = max(line.oldest, line.count - round(SECONDS * eeg.rate_hz))
    return line.read(first, line.count - 1).copy() if line.count - first >= eeg.rate_hz else None


def trace(eeg: EegStream, watch: Watch, samples: Floats) -> Trace:
    """Every faulty electrode, then the deciding channel's, the next few, and the reference."""
    montage, derivation, step = watch.montage, eeg.derivation, max(1, int(eeg.rate_hz // _LEAST_RATE_HZ))
    quality = dict(zip(montage.electrodes, watch.survey.quality, strict=False))
    reference = [derivation.columns[row] for row in derivation.reference]
    analysed = [derivation.columns[row] for rows in derivation.members for row in rows]
    faulty = [column for column, each in quality.items() if each.problems]
    # The forehead shows the blinks that the polarity is checked by.
    others = [
        each for each in (*montage.at(FOREHEAD)[:1], *montage.at(BACK), *quality) if each not in reference
    ]
    few = list(dict.fromkeys([*montage.channel, *analysed, *others]))[
        : max(_MOST_TRACES - len(faulty), _LEAST_SOUND)
    ]
    listed = [each for each in dict.fromkeys([*faulty, *few, *reference[:_MOST_TRACES]]) if each in quality]
    drawn = [
        each
        for each in listed
        if [each] != reference and each in (*few, *faulty[: _MOST_TRACES - _LEAST_SOUND])
    ]
    samples, rate_hz = samples[len(samples) % step :], eeg.rate_hz / step
    waves = _finite(montage.in_microvolts(samples, drawn))
    if reference:
        waves -= _finite(montage.in_microvolts(samples, reference)).mean(axis=0)
    waves = _filtered(waves.reshape(len(drawn), len(samples) // step, step).mean(axis=2), rate_hz)
    thinned = dict(zip(drawn, waves[:, :: max(1, int(rate_hz // 125))].round(1).tolist(), strict=True))
    found = []
    for column in listed:
        each = quality[column]
        fault = each.problems[0].replace("_", " ") if each.problems else None
        found.append(Electrode(each.name, fault, each.noise_uv, each.mains_uv, thinned.get(column, [])))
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
