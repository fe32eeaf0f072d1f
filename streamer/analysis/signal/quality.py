"""How clean each analysed channel was over the last second."""

import math
from functools import lru_cache

import numpy as np

from streamer.analysis.signal import filters, screening
from streamer.analysis.signal.derivation import Derivation
from streamer.inputs import Floats
from streamer.messages import Quality

_NOISE_BAND_HZ = (1.0, 40.0)
# An amplifier far from zero that does not move sits at its rail.
_RAIL_UV = 1000.0


def measure_quality(derivation: Derivation, samples: Floats, rate_hz: float) -> list[Quality]:
    """`noise_uv` is the RMS from 1 to 40 Hz; `mains_uv` the amplitude at 50 or 60 Hz, whichever is larger."""
    electrodes = derivation.in_microvolts(samples)
    faults = screening.screen(electrodes, rate_hz)
    railed = (faults == screening.RAILED) | (faults == screening.FLAT) & (np.abs(electrodes[:, 0]) > _RAIL_UV)
    broken = faults == screening.NON_FINITE
    electrodes[broken] = 0.0
    waves = derivation.derive(electrodes)
    weights, rows, gain = _fit(waves.shape[1], rate_hz)
    fitted = waves @ weights
    mains_uv = np.hypot(fitted[:, 2::2], fitted[:, 3::2]).max(axis=1, initial=0.0)
    spectrum = np.abs(np.fft.rfft(waves - fitted @ rows)[:, : len(gain)]) * gain
    noise_uv = np.sqrt(2 * (spectrum**2).sum(axis=1)) / waves.shape[1]
    flat, is_railed, is_broken = (faults == screening.FLAT).tolist(), railed.tolist(), broken.tolist()
    report = []
    for index, (name, members) in enumerate(zip(derivation.names, derivation.members, strict=True)):
        used = members + derivation.reference
        known = not any(is_broken[electrode] for electrode in used)
        report.append(
            Quality(
                name,
                _figure(noise_uv[index]) if known else None,
                _figure(mains_uv[index]) if known else None,
                flat=any(flat[electrode] for electrode in members),
                railed=any(is_railed[electrode] for electrode in used),
            )
        )
    return report


def _figure(value: float) -> float:
    return float(f"{value:.4g}")


@lru_cache(maxsize=4)
def _fit(size: int, rate_hz: float) -> tuple[Floats, Floats, Floats]:
    lines = [(hz, 0) for hz in (50.0, 60.0) if hz < 0.49 * rate_hz]
    rows = np.vstack(
        [filters.trend_basis(size) * math.sqrt(size), filters.sinusoid_rows(size, rate_hz, lines)]
    )
    frequencies_hz = np.arange(size // 2 + 1, dtype=np.float64) * rate_hz / size
    gain = filters.band_gain(frequencies_hz[frequencies_hz < 2 * _NOISE_BAND_HZ[1]], *_NOISE_BAND_HZ)
    return filters.fitter(rows), rows, gain
