"""The synthetic subject's response. People's waves differ, so each kind takes its details from the seed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamer.inputs import Floats

# N75, P100 and N135 as Gaussians: centre and standard deviation in ms, and height.
_COMPLEX = ((-27.0, 10.0, -0.45), (0.0, 11.0, 1.0), (37.0, 15.0, -0.6))
# The same for a flash's P1, N2, P2 and N3. P2 stands where P100 does.
FLASH_WAVES = ((-58.0, 8.0, 0.2), (-33.0, 11.0, -0.7), (0.0, 14.0, 1.0), (46.0, 18.0, -0.5))


@dataclass(frozen=True)
class Shape:
    """A sum of Gaussian `waves`. Its P100 is `delay_ms` later, and `gain` times as tall, as the subject's."""

    waves: tuple[tuple[float, float, float], ...] = _COMPLEX
    gain: float = 1.0
    delay_ms: float = 0.0
    remark: str = ""

    @property
    def span_ms(self) -> tuple[float, float]:
        """The times about P100 outside which nothing is left."""
        return (
            min(centre - 7 * width for centre, width, _ in self.waves),
            max(centre + 7 * width for centre, width, _ in self.waves),
        )

    def response_uv(self, time_ms: Floats, latency_ms: float, amplitude_uv: float) -> Floats:
        """With P100's maximum, of `amplitude_uv`, at `latency_ms`."""
        summit_ms, height = self._summit
        return amplitude_uv / height * self._sum(np.asarray(time_ms) - latency_ms + summit_ms)

    @cached_property
    def _summit(self) -> tuple[float, float]:
        """The other waves push the sum's maximum off P100's centre; this finds where it went."""
        grid_ms = np.linspace(-5, 5, 10_001)
        values = self._sum(grid_ms)
        return float(grid_ms[values.argmax()]), float(values.max())

    def _sum(self, time_ms: Floats) -> Floats:
        centre, width, height = np.array(self.waves).T
        return (height * np.exp(-0.5 * ((time_ms[..., None] - centre) / width) ** 2)).sum(axis=-1)


def draw_shape(kind: str, seed: int) -> Shape:
    """One person of a kind that `traits.SHAPES` names."""
    uniform = np.random.default_rng(seed).uniform
    if kind == "tall-p200":
        after_ms, ratio = round(uniform(85, 110)), round(uniform(1, 2), 1)
        remark = f"A wave {after_ms} ms after it is {ratio:g} times as tall."
        return Shape((*_COMPLEX, (after_ms, uniform(16, 26), ratio)), remark=remark)
    if kind == "double-peak":
        after_ms = round(uniform(40, 52))
        waves = (*_COMPLEX[:2], (after_ms, 11.0, uniform(0.95, 1.0)), (after_ms + 37.0, 15.0, -0.5))
        return Shape(waves, remark=f"It has a second peak {after_ms} ms after it.")
    if kind == "child":
        return Shape(
            (*_COMPLEX, (uniform(100, 130), 30.0, uniform(0.3, 0.7))), gain=round(uniform(2.5, 4), 1)
        )
    if kind == "broad-late":
        stretch = uniform(1.4, 1.9)
        broad = tuple((stretch * centre, stretch * width, height) for centre, width, height in _COMPLEX)
        return Shape(broad, gain=round(uniform(0.5, 0.8), 1), delay_ms=round(uniform(35, 65)))
    return Shape()
