"""Finds blinks: slow bumps, of either sign, that stand far above the lead's own background."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamer.analysis.checks.montage import Lead
from streamer.analysis.refusal import Refusal
from streamer.analysis.signal import filters
from streamer.analysis.timing.timeline import Timeline
from streamer.inputs import Floats

STEP_S = 0.025
# Two means of this length, one after the other, keep a blink and cancel alpha and both kinds of mains.
_MEAN_S = 0.1
# A bump stands clear of the lead this long before and after it.
_SIDE_S = 0.25
# The samples at either end of a stretch that have no height.
MARGIN_S = _MEAN_S + _SIDE_S
_BLINK_WIDTH_S, _SURROUNDINGS_S = 0.06, 0.15
_TIMES_SPREAD = 6.0


class BlinkLead:
    """A lead that shows blinks, which are at least `least_uv` high there.

    `heights_uv` are those of its bumps in the latest stretch, every STEP_S from MARGIN_S on.
    """

    def __init__(self, name: str, lead: Lead, least_uv: float) -> None:
        self.name, self.lead, self.least_uv = name, lead, least_uv
        self.heights_uv: Floats = np.zeros(0)
        self.spread_uv = math.inf

    @property
    def threshold_uv(self) -> float:
        return max(self.least_uv, _TIMES_SPREAD * self.spread_uv)

    def look(self, samples: Floats, rate_hz: float) -> None:
        slow, side = smoothed(self.lead.of(samples), rate_hz), round(_SIDE_S / STEP_S)
        rise, fall = slow[side:-side] - slow[: -2 * side], slow[side:-side] - slow[2 * side :]
        self.heights_uv = np.where(rise * fall > 0, np.where(np.abs(rise) < np.abs(fall), rise, fall), 0.0)
        # A lower quartile is the background's, however many blinks there are. This makes it a deviation.
        changes = np.sort(np.abs(slow[side // 2 :] - slow[: -(side // 2)]))
        self.spread_uv = changes.item(len(changes) // 4) / 0.45


@dataclass(frozen=True, slots=True)
class BlinkScreen:
    """Refuses a trial that holds a blink. Either sign counts, so that the noise stays symmetric."""

    eyes: BlinkLead
    most_uv: float
    rate_hz: float

    def refusal(self, timeline: Timeline, first: int, last: int) -> Refusal | None:
        """A blink at the window's edge counts by its part inside. The samples are not screened."""
        if first < timeline.oldest:
            return None
        with np.errstate(all="ignore"):
            wave = self.eyes.lead.of(timeline.read(first, last))
            height_uv = np.abs(wave @ _bump_filters(len(wave), self.rate_hz)).max()
        if height_uv > self.most_uv:
            return Refusal(
                "blink", f"{self.eyes.name} shows a blink, or a wave like one, of {height_uv:.0f} µV."
            )
        return None


def smoothed(wave: Floats, rate_hz: float) -> Floats:
    """A value every STEP_S, from _MEAN_S on."""
    width, wave = round(_MEAN_S * rate_hz), wave - wave[0]
    for _ in range(2):
        sums = np.cumsum(wave)
        wave = (sums[width:] - sums[:-width]) / width
    return wave[np.arange(0, len(wave) - 0.5, STEP_S * rate_hz).round().astype(int)]


def height_at(wave: Floats, rate_hz: float, step: int) -> float:
    """Another lead's height where `heights_uv` of the same samples has a bump."""
    side = round(_SIDE_S / STEP_S)
    before, top, after = smoothed(wave, rate_hz)[step : step + 2 * side + 1 : side]
    return float(top - (before + after) / 2)


@lru_cache(maxsize=8)
def _bump_filters(size: int, rate_hz: float) -> Floats:
    """Columns that give the height of a blink at each time, and nothing for a trend or for mains."""
    times_s = np.arange(size) / rate_hz
    apart_s = times_s[:, None] - np.arange(0, times_s[-1] + STEP_S, 2 * STEP_S)
    blinks, around = (
        np.exp(-0.5 * (apart_s / width_s) ** 2) for width_s in (_BLINK_WIDTH_S, _SURROUNDINGS_S)
    )
    shapes = blinks - around * blinks.sum(axis=0) / around.sum(axis=0)
    lines = [(hz, 1) for hz in (50.0, 60.0) if hz < 0.49 * rate_hz]
    blind = np.vstack([filters.trend_basis(size), filters.sinusoid_rows(size, rate_hz, lines)])
    shapes -= filters.fitter(blind) @ (blind @ shapes)
    return np.asarray(shapes / (shapes * blinks).sum(axis=0).max())
