"""One condition's average less another's, with its band, and its peaks as those of any wave are read."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from streamer.analysis.averaging.moments import Moments
from streamer.analysis.decision.reading import read
from streamer.analysis.decision.wave_model import WaveModel
from streamer.analysis.rounding import listed
from streamer.analysis.signal.epochs import Grid
from streamer.messages import DifferenceWave, Mean, Peak
from streamer.results.draws import FEWEST_TRIALS
from streamer.settings import Settings, named_peaks, searches

# No detection backs a difference's peak, so it must stand this many errors from zero.
_CLEAR = 3.2


class Term(NamedTuple):
    """A condition's trials on all channels, as samples and as spectra, and the deciding channel's means."""

    condition: str
    trials: Moments
    spectra: Moments
    means: dict[str, Mean]


def difference_wave(
    one: Term, other: Term, channel: str, index: int, settings: Settings, grid: Grid, model: WaveModel
) -> DifferenceWave | None:
    """On the `index`-th channel. Its peaks are those of --peak or, without any, P100."""
    if (fewest := min(one.trials.k, other.trials.k)) < FEWEST_TRIALS:
        return None
    after = index, slice(grid.n_pre, None)
    wave = (one.trials.mean - other.trials.mean)[after]
    errors = np.sqrt(one.trials.variance_of_mean() + other.trials.variance_of_mean())[after]
    draws = model.draws(
        (one.spectra.mean - other.spectra.mean)[index],
        (one.spectra.smoothed_variance() + other.spectra.smoothed_variance())[index],
    )
    peaks: dict[str, Peak | None] = {}
    for sought in named_peaks(settings) if settings.peak else searches(settings):
        timing = read(draws, sought).peak
        peak = timing.on(wave, grid.dt_ms) if timing else None
        is_clear = (
            peak and sought.sign * peak.amplitude_uv > _CLEAR * errors[round(peak.latency_ms / grid.dt_ms)]
        )
        peaks[sought.name] = peak if is_clear else None
    means = {name: _less(mean, other.means[name]) for name, mean in one.means.items()}
    reach = stdtrit(fewest - 1, 0.975) * errors
    waveform, low, high = listed(np.array([wave, wave - reach, wave + reach]))
    return DifferenceWave(
        one.condition, other.condition, channel, grid.dt_ms, waveform, low, high, peaks, means
    )


def _less(one: Mean, other: Mean) -> Mean:
    assert one.interval_uv and other.interval_uv
    size_uv = one.amplitude_uv - other.amplitude_uv
    reach_uv = math.hypot(one.interval_uv[1] - one.amplitude_uv, other.interval_uv[1] - other.amplitude_uv)
    return Mean(round(size_uv, 4), (round(size_uv - reach_uv, 4), round(size_uv + reach_uv, 4)))
