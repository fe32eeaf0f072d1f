"""What is wrong with each electrode, judged by one second of all of them."""

from collections import deque
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamer.analysis.checks.montage import FOREHEAD, Montage
from streamer.analysis.signal import filters, screening
from streamer.inputs import Floats
from streamer.messages import Quality

Spectra = NDArray[np.complex128]

# Rules of thumb. Noise of this RMS swings by the default --reject-uv, and such mains means a poor contact.
_NOISY_UV, _MAINS_UV = 30.0, 100.0
# No scalp is this quiet. A loose lead may be noisier, with all its mains.
_QUIET_UV, _MAINS_OVER_QUIET = 1.0, 200.0
# The reference's neighbours may have half of that, but then this share of the usual electrode's.
_NEIGHBOUR_SHARE = 0.12
# A channel spans more of the head. Two electrodes that differ by less, and by this share, are one.
_SILENT_UV, _BRIDGED_SHARE = 1.5, 0.1
# An amplifier far from zero that does not move sits at its rail.
_RAIL_UV = 1000.0
# The spectra have a line for each Hz. Blinks and glances fill the forehead's lower ones.
_BAND, _ABOVE_BLINKS = slice(1, 41), slice(8, 41)
_HIGHEST_HZ, _ENOUGH_HZ = 60, 500.0
_DEAD = {screening.NON_FINITE: "no_data", screening.RAILED: "railed", screening.FLAT: "flat"}


class Survey:
    """`quality` has every electrode. `shared` are problems that all have alike: the amplifier's reference's.

    `power` is the deciding channel's, in µV² at each Hz. It `is_silent` if that is too little for EEG.
    """

    def __init__(self, montage: Montage, rate_hz: float) -> None:
        self.quality: list[Quality] = []
        self.shared: list[str] = []
        self.power, self.is_silent = np.zeros(_BAND.stop), False
        self._montage, self._rate_hz = montage, rate_hz
        self._mains = [hz for hz in (50, 60) if hz < 0.49 * rate_hz]
        self._on_forehead = np.array([montage.all_at([each], FOREHEAD) for each in montage.electrodes])
        self._weights = np.zeros(len(montage.electrodes))
        for side, sign in ((montage.channel, 1), (montage.against, -1)):
            self._weights[[montage.electrodes.index(each) for each in side]] += sign / max(len(side), 1)
        # From squared amplitudes to a mean square. The shorter the stretch, the more lines share each wave.
        self._share = 1.0
        self._latest: deque[Floats] = deque(maxlen=3)

    def look(self, samples: Floats, *, is_flagged: bool) -> None:
        waves = self._montage.in_microvolts(samples, self._montage.electrodes)
        faults = screening.screen(waves, self._rate_hz)
        faults[(faults == screening.FLAT) & (np.abs(waves[:, 0]) > _RAIL_UV)] = screening.RAILED
        alive = faults == screening.SOUND
        waves[faults == screening.NON_FINITE] = 0.0
        spectra = _spectra(waves, self._rate_hz)
        self._share = len(samples) / self._rate_hz / 3
        recorded = self._levels(spectra)
        own = np.minimum(recorded, self._levels(spectra - _shared(spectra, alive)))
        # One blink or swallow is no fault.
        self._latest.append(np.array([recorded, own]))
        lasting_recorded, lasting = np.sort(self._latest, axis=0)[(len(self._latest) - 1) // 2]

        channel = self._weights @ spectra
        self.power = np.abs(channel) ** 2 * self._share
        self.is_silent = bool(_is_quiet(self._levels(channel[None]), _SILENT_UV)[0])
        usual_uv = np.sort(recorded[0]).item(len(alive) // 2)
        is_quiet = _is_quiet(recorded, min(max(_NEIGHBOUR_SHARE * usual_uv, _QUIET_UV / 2), _QUIET_UV))
        is_bridged = _bridged(spectra[:, _BAND] * self._share**0.5, alive)
        in_channel = self._weights != 0
        if self.is_silent and alive[in_channel].all() and not is_quiet[in_channel].any():
            if in_channel.sum() > 1:
                is_bridged |= in_channel
            else:
                is_quiet |= in_channel
        found = {**self._too_much(lasting), "quiet": is_quiet, "bridged": is_bridged}
        self.shared = [
            code
            for code, has in self._too_much(lasting_recorded).items()
            if not self._montage.against and alive.any() and has[alive].all() and not found[code][alive].all()
        ]
        noises_uv, _, mains_uv = (own if self._montage.against else recorded).tolist()
        quality = []
        for row, (column, fault) in enumerate(zip(self._montage.electrodes, faults.tolist(), strict=True)):
            problems = [_DEAD[fault]] if fault else [code for code, has in found.items() if has[row]]
            is_known = fault != screening.NON_FINITE
            quality.append(
                Quality(
                    self._montage.labels[column],
                    _figure(noises_uv[row]) if is_known else None,
                    _figure(mains_uv[row]) if is_known else None,
                    flat=bool(fault) and is_known and noises_uv[row] < screening.FLAT_UV,
                    railed=fault == screening.RAILED,
                    problems=["flagged"] if is_flagged else problems,
                )
            )
        self.quality = quality

    def unusable(self) -> set[int]:
        """The electrodes whose slow waves are not their own site's."""
        found = zip(self._montage.electrodes, self.quality, strict=True)
        return {column for column, each in found if set(each.problems) - {"mains", "bridged"}}

    def _levels(self, spectra: Spectra) -> Floats:
        """For each row: the RMS from 1 to 40 Hz, that above the blinks, and the larger mains amplitude."""
        power = spectra.real**2 + spectra.imag**2
        noises = [power[:, band].sum(axis=1) * self._share for band in (_BAND, _ABOVE_BLINKS)]
        return np.sqrt([*noises, power[:, self._mains].max(axis=1, initial=0.0)])

    def _too_much(self, levels: Floats) -> dict[str, NDArray[np.bool_]]:
        return {
            "noisy": np.where(self._on_forehead, levels[1], levels[0]) > _NOISY_UV,
            "mains": levels[2] > _MAINS_UV,
        }


def _is_quiet(levels: Floats, least_uv: float) -> NDArray[np.bool_]:
    return levels[0] < np.maximum(least_uv, levels[2] / _MAINS_OVER_QUIET)


def _shared(spectra: Spectra, alive: NDArray[np.bool_]) -> Spectra:
    """What most electrodes have in common, which is the amplifier's reference's doing and not theirs."""
    sound = spectra[alive]
    if len(sound) == 2:
        return sound.sum(axis=0) - spectra
    if len(sound) < 2:
        return np.zeros_like(spectra)
    parts = np.sort(sound.view(np.float64), axis=0)
    middle: Floats = (parts[len(parts) // 2] + parts[(len(parts) - 1) // 2]) / 2
    return middle.view(np.complex128)


def _bridged(spectra: Spectra, alive: NDArray[np.bool_]) -> NDArray[np.bool_]:
    products = (spectra @ spectra.conj().T).real
    powers = products.diagonal()
    apart = powers + powers[:, None] - 2 * products
    np.fill_diagonal(apart, np.inf)
    most_uv = np.minimum(_BRIDGED_SHARE * np.sqrt(powers), _QUIET_UV)
    return np.asarray(apart[:, alive].min(axis=1, initial=np.inf) < most_uv**2)


def _spectra(waves: Floats, rate_hz: float) -> Spectra:
    """The complex amplitude at each Hz."""
    step = max(int(rate_hz // _ENOUGH_HZ), 1)
    if step > 1:
        waves = waves[:, waves.shape[1] % step :].reshape(len(waves), -1, step).mean(axis=2)
    spectra: Floats = (waves - waves[:, :1]) @ _transform(waves.shape[1], rate_hz / step)
    return spectra.view(np.complex128)


@lru_cache(maxsize=4)
def _transform(size: int, rate_hz: float) -> Floats:
    """Takes out the trend, tapers, and gives the cosine and the sine of each Hz."""
    taper, trend = np.hanning(size), filters.trend_basis(size)
    phases = 2 * np.pi * np.outer(np.arange(size) / rate_hz, np.arange(_HIGHEST_HZ + 1))
    matrix = (np.exp(-1j * phases) * (2 * taper / taper.sum())[:, None]).view(np.float64)
    # The trend is fitted through the taper too, or strong mains would tilt it.
    tapered = trend * taper
    return np.asarray(matrix - tapered.T @ np.linalg.solve(tapered @ trend.T, trend @ matrix))


def _figure(value: float) -> float:
    return float(f"{value:.4g}")
