"""Each steady-state condition's response over all its blocks, and each eye's spatial-frequency limit."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from msgspec import structs

from streamer.analysis.decision.spatial_limit import Point, spatial_limit
from streamer.analysis.decision.steady_blocks import Blocks, Finished, agreeing_phase
from streamer.analysis.signal.windows import SteadyWindow
from streamer.analysis.timing.stimulus import Stimulus
from streamer.messages import PhaseFrom, SpatialLimit, SteadyResponse, SummedHarmonic
from streamer.results.filing import eyes_and_stimuli
from streamer.settings import Settings, spatial_frequencies_cpd

# A little beyond 1.96, since the noise's size is itself an estimate.
_REACH = 2.1


class SteadySummary:
    """Of one series, on the deciding channel."""

    def __init__(self, settings: Settings, channel: str) -> None:
        self._settings, self._channel = settings, channel
        self._planned_cpd = set(spatial_frequencies_cpd(settings).values())
        self._blocks: dict[str, Blocks] = {}
        self._labels: dict[str, str | None] = {}
        self._detections: Counter[str] = Counter()
        self._scale_errors: dict[str, float] = {}
        self._phase_from: PhaseFrom | None = None
        self._points: dict[str, Point] = {}
        self._responses: dict[str, SteadyResponse] = {}
        # The latest limit of each eye, with the points that it was fitted to.
        self._limits: dict[str | None, tuple[list[Point], SpatialLimit]] = {}

    def add(self, stimulus: Stimulus, window: SteadyWindow, cpd: float | None, block: Finished) -> None:
        name, before = stimulus.condition, self._phase_from
        self._blocks.setdefault(name, Blocks(window, cpd)).add(block, stimulus.onset_s or stimulus.time_s)
        self._labels[name], self._scale_errors[name] = stimulus.label, block.scale_error
        self._detections[name] += block.p_value <= self._settings.alpha
        self._phase_from = agreeing_phase(self._blocks.values())
        for each in [name] if self._phase_from == before else self._blocks:
            self._points[each] = self._blocks[each].point(self._phase_from)
            self._responses[each] = self._response(each)

    def responses(self, discarded: Collection[str]) -> list[SteadyResponse]:
        eyes = self._eyes(discarded)
        return [
            structs.replace(self._responses[name], eye=eyes.get(name), discarded=name in discarded)
            for name in self._blocks
        ]

    def limits(self, discarded: Collection[str]) -> list[SpatialLimit]:
        curves: dict[str | None, list[Point]] = {}
        for name, eye in self._eyes(discarded).items():
            if self._blocks[name].cpd:
                curves.setdefault(eye, []).append(self._points[name])
        for eye, points in curves.items():
            if eye not in self._limits or self._limits[eye][0] != points:
                self._limits[eye] = points, self._fitted(eye, points)
        return [self._limits[eye][1] for eye in curves]

    def _eyes(self, discarded: Collection[str]) -> dict[str, str | None]:
        labels = {name: label for name, label in self._labels.items() if name not in discarded}
        return {name: eye for name, (eye, _) in eyes_and_stimuli(labels, self._settings.event).items()}

    def _fitted(self, eye: str | None, points: list[Point]) -> SpatialLimit:
        limit = spatial_limit(eye, points, self._settings.alpha)
        if missing := sorted(self._planned_cpd - {point.cpd for point in points}):
            limit.detail += f" No block yet at {', '.join(f'{each:g}' for each in missing)} cycles a degree."
        return limit

    def _response(self, name: str) -> SteadyResponse:
        blocks, point = self._blocks[name], self._points[name]
        # An error of the scale is the same in every block, and does not change the curve's shape.
        error_uv = math.hypot(point.error_uv, self._scale_errors[name] * point.corrected_uv())
        low_uv, high_uv = (
            replace(point, error_uv=error_uv).corrected_uv(reach) for reach in (-_REACH, _REACH)
        )
        window, sizes_uv = blocks.window, np.sqrt(blocks.powers(self._phase_from)).round(4)
        return SteadyResponse(
            condition=name,
            label=self._labels[name],
            frequency_hz=window.frequency_hz,
            channel=self._channel,
            blocks=blocks.count,
            detected_blocks=self._detections[name],
            k=blocks.k,
            detected=point.p_value <= self._settings.alpha,
            p_value=point.p_value,
            amplitude_uv=round(point.corrected_uv(), 4),
            interval_uv=(round(low_uv, 4), round(high_uv, 4)),
            noise_uv=round(point.noise_uv, 4),
            cpd=blocks.cpd,
            harmonics=list(
                map(SummedHarmonic, window.frequencies_hz[window.usable].tolist(), *sizes_uv.tolist())
            ),
            phase_from=self._phase_from if blocks.are_steps else None,
        )
