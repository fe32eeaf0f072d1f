"""One condition's average less another's, with its band and its peaks, by resampling the trials of both."""

import math

import numpy as np

from streamer.analysis.rounding import listed
from streamer.analysis.signal.peaks import find_peaks
from streamer.findings.response import Response
from streamer.findings.trials import FEWEST_TRIALS
from streamer.inputs import Floats
from streamer.messages import DifferenceWave, Mean, Peak
from streamer.settings import NamedPeak, Settings, named_peaks, searches

# For 95%, with the scatter of 31 groups. A peak is picked from a window, and must stand further out.
_CRITICAL, _CLEAR = 2.04, 3.2


def difference_wave(one: Response, other: Response, settings: Settings) -> DifferenceWave | None:
    """Its peaks are those of --peak or, without any, P100."""
    if not (one.trials and other.trials) or min(one.average.k, other.average.k) < FEWEST_TRIALS:
        return None
    ours, theirs, dt_ms = one.trials.deciding, other.trials.deciding, one.average.dt_ms
    wave, drawn = (ours.mean() - theirs.mean())[0], (ours.resampled() - theirs.resampled()[::-1])[:, 0]
    error = drawn.std(axis=0, ddof=1)
    sought = named_peaks(settings) if settings.peak else searches(settings)
    peaks = {each.name: _peak(wave, drawn, error, dt_ms, each) for each in sought}
    means = {name: _less(mean, other.channel.means[name]) for name, mean in one.channel.means.items()}
    waveform, low, high = listed(np.array([wave, wave - _CRITICAL * error, wave + _CRITICAL * error]))
    return DifferenceWave(
        one.condition, other.condition, one.channel.name, dt_ms, waveform, low, high, peaks, means
    )


def _peak(wave: Floats, drawn: Floats, error: Floats, dt_ms: float, sought: NamedPeak) -> Peak | None:
    found = find_peaks(np.vstack([wave, drawn]), dt_ms, *sought.window_ms, float(sought.sign))
    (latency_ms, amplitude_uv), drawn_ms = found[0, :2].tolist(), found[1:, 0]
    if not sought.sign * amplitude_uv > _CLEAR * np.interp(latency_ms / dt_ms, np.arange(len(error)), error):
        return None
    peak = Peak(round(latency_ms, 4), round(amplitude_uv, 4))
    if np.isnan(drawn_ms).mean() < 0.025:
        low_ms, high_ms = np.nanpercentile(drawn_ms, (2.5, 97.5)).round(4).tolist()
        peak.interval_ms = min(low_ms, peak.latency_ms), max(high_ms, peak.latency_ms)
    return peak


def _less(one: Mean, other: Mean) -> Mean:
    assert one.interval_uv and other.interval_uv
    size_uv = one.amplitude_uv - other.amplitude_uv
    reach_uv = math.hypot(one.interval_uv[1] - one.amplitude_uv, other.interval_uv[1] - other.amplitude_uv)
    return Mean(round(size_uv, 4), (round(size_uv - reach_uv, 4), round(size_uv + reach_uv, 4)))
