"""What the finished blocks of each condition add up to. Only powers and p values are added, never phases."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from streamer.analysis.decision.spatial_limit import Point, spatial_limit
from streamer.analysis.decision.steady_stopping import Powers
from streamer.analysis.signal.derivation import Derivation
from streamer.analysis.timing.stimulus import Stimulus
from streamer.messages import SpatialLimit, SteadyResponse
from streamer.settings import Settings, spatial_frequencies_cpd

# A little beyond 1.96, since the noise's size is itself an estimate.
_REACH = 2.1


@dataclass(slots=True)
class _Condition:
    """Sums over blocks. Powers count by the block's trials, and the variance by their square."""

    label: str | None
    frequency_hz: float
    cpd: float | None
    blocks: int = 0
    detected_blocks: int = 0
    k: int = 0
    surprise: float = 0.0
    power: float = 0.0
    noise: float = 0.0
    variance: float = 0.0

    def point(self) -> Point:
        """Fisher's p value, and the root of the power, which is nearly normal whatever its size."""
        p_value = float(special.gammaincc(self.blocks, self.surprise))
        sizes_uv = np.sqrt(np.array([self.power, self.noise, self.variance / 2 / self.k]) / self.k)
        return Point(self.cpd or math.nan, p_value, *sizes_uv.tolist())


class SteadySummary:
    """Of one series, on the deciding channel."""

    def __init__(self, settings: Settings, derivation: Derivation) -> None:
        self._settings, self._deciding = settings, derivation.published_deciding
        self._channel = derivation.published[self._deciding]
        self._planned_cpd = set(spatial_frequencies_cpd(settings).values())
        self._conditions: dict[str, _Condition] = {}
        self._responses: dict[str, SteadyResponse] = {}
        self._limits: dict[str | None, SpatialLimit] = {}

    def add(
        self,
        stimulus: Stimulus,
        frequency_hz: float,
        cpd: float | None,
        k: int,
        p_value: float,
        powers: Powers,
    ) -> None:
        """Take in a finished block."""
        name, label, alpha = stimulus.condition, stimulus.label, self._settings.alpha
        sums = self._conditions.setdefault(name, _Condition(label, frequency_hz, cpd))
        measured, noise = powers.measured[:, self._deciding], powers.noise[:, self._deciding]
        sums.blocks += 1
        sums.detected_blocks += p_value <= alpha
        sums.k += k
        sums.surprise -= math.log(p_value)
        sums.power += k * measured.sum()
        sums.noise += k * noise.sum()
        sums.variance += k**2 * float(measured @ noise / max(measured.sum(), 1e-30))
        self._responses[name] = self._response(name, sums)
        if cpd:
            points = [each.point() for each in self._conditions.values() if each.cpd and each.label == label]
            self._limits[label] = limit = spatial_limit(label, points, alpha)
            if missing := sorted(self._planned_cpd - {point.cpd for point in points}):
                limit.detail += (
                    f" No block yet at {', '.join(f'{each:g}' for each in missing)} cycles a degree."
                )

    def responses(self) -> list[SteadyResponse]:
        return list(self._responses.values())

    def limits(self) -> list[SpatialLimit]:
        return list(self._limits.values())

    def _response(self, name: str, sums: _Condition) -> SteadyResponse:
        point = sums.point()
        low_uv, high_uv = (point.corrected_uv(reach) for reach in (-_REACH, _REACH))
        return SteadyResponse(
            condition=name,
            label=sums.label,
            frequency_hz=sums.frequency_hz,
            channel=self._channel,
            blocks=sums.blocks,
            detected_blocks=sums.detected_blocks,
            k=sums.k,
            detected=point.p_value <= self._settings.alpha,
            p_value=point.p_value,
            amplitude_uv=round(point.corrected_uv(), 4),
            interval_uv=(round(low_uv, 4), round(high_uv, 4)),
            noise_uv=round(point.noise_uv, 4),
            cpd=sums.cpd,
        )
