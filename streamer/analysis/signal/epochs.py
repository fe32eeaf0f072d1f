"""A trial, once it is cut and filtered, and its time axis."""

from dataclasses import dataclass

import numpy as np

from streamer.inputs import Floats

_LEAST_BASELINE_MS = 49.0


@dataclass(frozen=True, slots=True)
class Grid:
    """The time axis of a trial. Sample `n_pre` lies exactly at the onset, and is the first of `n_post`."""

    rate_hz: float
    n_pre: int
    n_post: int

    @property
    def dt_ms(self) -> float:
        return 1000.0 / self.rate_hz

    @property
    def has_baseline(self) -> bool:
        """Whether there is enough time before the onset to show the noise. Cut sweeps may have none."""
        return self.n_pre >= round(_LEAST_BASELINE_MS / self.dt_ms)

    @property
    def size(self) -> int:
        return self.n_pre + self.n_post

    @property
    def times_ms(self) -> Floats:
        return np.arange(-self.n_pre, self.n_post, dtype=np.float64) * self.dt_ms


@dataclass(frozen=True, slots=True)
class Epoch:
    """Channels by samples, in µV.

    `filtered` is band-passed with zero phase and baseline-corrected. `broadband` has lost only its trend
    and the mains: a noise model fitted after a low-pass would try to undo the low-pass.
    """

    filtered: Floats
    broadband: Floats
