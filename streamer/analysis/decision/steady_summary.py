"""What the finished blocks of each condition add up to. Only powers and p values are added, never phases."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs
from scipy import special

from streamer.analysis.decision.spatial_limit import Point, spatial_limit
from streamer.analysis.timing.stimulus import Stimulus
from streamer.inputs import Floats
from streamer.messages import SpatialLimit, SteadyResponse
from streamer.results.filing import eyes_and_stimuli
from streamer.settings import Settings, spatial_frequencies_cpd

# A little beyond 1.96, since the noise's size is itself an estimate.
_REACH = 2.1


@dataclass(frozen=True, slots=True)
class Finished:
    """One block. Powers are µV² by harmonic: of its line, and of the noise in that. The error is relative."""

    k: int
    p_value: float
    power: Floats
    noise: Floats
    scale_error: float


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

    def __init__(self, settings: Settings, channel: str) -> None:
        self._settings, self._channel = settings, channel
        self._planned_cpd = set(spatial_frequencies_cpd(settings).values())
        self._conditions: dict[str, _Condition] = {}
        self._responses: dict[str, SteadyResponse] = {}
        # The latest limit of each eye, with the points that it was fitted to.
        self._limits: dict[str | None, tuple[list[Point], SpatialLimit]] = {}

    def add(self, stimulus: Stimulus, frequency_hz: float, cpd: float | None, block: Finished) -> None:
        name, label, alpha = stimulus.condition, stimulus.label, self._settings.alpha
        sums = self._conditions.setdefault(name, _Condition(label, frequency_hz, cpd))
        sums.blocks += 1
        sums.detected_blocks += block.p_value <= alpha
        sums.k += block.k
        sums.surprise -= math.log(block.p_value)
        sums.power += block.k * block.power.sum()
        sums.noise += block.k * block.noise.sum()
        sums.variance += block.k**2 * float(block.power @ block.noise / max(block.power.sum(), 1e-30))
        self._responses[name] = self._response(name, sums, block.scale_error)

    def responses(self, discarded: Collection[str]) -> list[SteadyResponse]:
        eyes = self._eyes(discarded)
        return [
            structs.replace(each, eye=eyes.get(name), discarded=name in discarded)
            for name, each in self._responses.items()
        ]

    def limits(self, discarded: Collection[str]) -> list[SpatialLimit]:
        curves: dict[str | None, list[Point]] = {}
        for name, eye in self._eyes(discarded).items():
            if self._conditions[name].cpd:
                curves.setdefault(eye, []).append(self._conditions[name].point())
        for eye, points in curves.items():
            if eye not in self._limits or self._limits[eye][0] != points:
                self._limits[eye] = points, self._fitted(eye, points)
        return [self._limits[eye][1] for eye in curves]

    def _eyes(self, discarded: Collection[str]) -> dict[str, str | None]:
        labels = {name: each.label for name, each in self._conditions.items() if name not in discarded}
        return {name: eye for name, (eye, _) in eyes_and_stimuli(labels, self._settings.event).items()}

    def _fitted(self, eye: str | None, points: list[Point]) -> SpatialLimit:
        limit = spatial_limit(eye, points, self._settings.alpha)
        if missing := sorted(self._planned_cpd - {point.cpd for point in points}):
            limit.detail += f" No block yet at {', '.join(f'{each:g}' for each in missing)} cycles a degree."
        return limit

    def _response(self, name: str, sums: _Condition, scale_error: float) -> SteadyResponse:
        point = sums.point()
        # An error of the scale is the same in every block, and does not change the curve's shape.
        scaled = replace(point, error_uv=math.hypot(point.error_uv, scale_error * point.corrected_uv()))
        low_uv, high_uv = (scaled.corrected_uv(reach) for reach in (-_REACH, _REACH))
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
