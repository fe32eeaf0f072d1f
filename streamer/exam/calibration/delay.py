"""A display's delay, from a recording of markers and a light sensor."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from streamer import capacity
from streamer.amplifiers.labels import find_channel
from streamer.amplifiers.profiles import apply_profile, find_profile
from streamer.errors import UserError
from streamer.inputs import Floats
from streamer.messages import Message, Trial
from streamer.session import offline
from streamer.settings import build_settings
from streamer.simulation.player import session_recording
from streamer.sources.files.read import read_recording

# The visible lines take about 92% of a frame, and the centre is half-way down them.
CENTRE_FRAMES = 0.46
_FEWEST_LIT, _LEAST_SHARE_LIT = 10, 0.8
_MOST_DRIFT_MS, _MOST_SCATTER_MS = 5.0, 20.0
# A few flips come a frame late. The mean leaves out this share at each end.
_TRIMMED = 0.1


@dataclass(frozen=True)
class Delay:
    """From each marker, at `times_s` after the first, to the light at the sensor."""

    times_s: Floats
    lags_ms: Floats
    markers: int

    @property
    def mean_ms(self) -> float:
        return float(stats.trim_mean(self.lags_ms, _TRIMMED))

    @property
    def scatter_ms(self) -> float:
        return float(self.lags_ms.std(ddof=1))


def measure_delay(path: Path, given: dict[str, Any]) -> Delay:
    """Of a recording or a session folder. UserError names why it gives no delay that can be relied on."""
    # The sensor stands in for the EEG, of which a calibration may have none.
    channel = "1" if given.get("photodiode_stream") else given["photodiode"]
    given = given | {"channel": (channel,), "reference": None, "method": "none", "delay_ms": 0.0}
    trials: list[Trial] = []

    def collect(message: Message, _payload: bytes) -> None:
        if isinstance(message, Trial):
            trials.append(message)

    samples = _light(path, given)
    if np.ptp(samples) == 0 and samples[0] != 0:
        raise UserError(f"The light sensor is saturated: it stays at {samples[0]:g}. Turn its gain down.")
    engine = offline.analyze(path, given, collect)
    if engine.core.streams.markerless:
        raise UserError("There are no markers, so the light cannot be timed against anything.")
    lit = [
        (each.onset, each.marker_lag_ms) for each in trials if None not in (each.onset, each.marker_lag_ms)
    ]
    if len(trials) < _FEWEST_LIT:
        raise UserError(f"A delay needs at least {_FEWEST_LIT} markers, and there are {len(trials)}.")
    if len(lit) < max(_FEWEST_LIT, _LEAST_SHARE_LIT * len(trials)):
        raise UserError(
            f"The light sensor sees nothing after {len(trials) - len(lit)} of {len(trials)} markers, within "
            f"{1000 * capacity.MAX_PHOTODIODE_LAG_S:g} ms. See that it lies on the patch, that --photodiode "
            "names its channel, and that it is not saturated."
        )
    _check_saturation(samples, len(lit))
    times_s, lags_ms = np.array(lit).T
    delay = Delay(times_s - times_s[0], lags_ms, len(trials))
    _check_steadiness(delay)
    return delay


def _light(path: Path, given: dict[str, Any]) -> Floats:
    settings = build_settings(given)
    recording = session_recording(path) if offline.is_session(path) else read_recording(path, settings)
    track = recording.photodiode or recording.eeg
    profile = None if recording.photodiode else find_profile(settings.device, track.stream)
    labels = [channel.label for channel in apply_profile(profile, track.stream).channels]
    samples = np.asarray(track.values[:, find_channel(labels, given["photodiode"])], np.float64)
    return samples[np.isfinite(samples)] if np.isfinite(samples).any() else np.zeros(1)


def _check_saturation(samples: Floats, changes: int) -> None:
    """A clipped level lacks the other's noise. Two flat levels are a digital sensor's, and 0 is darkness."""
    flat = [level for level in (samples.min(), samples.max()) if np.sum(samples == level) > 2 * changes]
    if len(flat) == 1 and flat[0] != 0:
        raise UserError(
            f"The light sensor is saturated: it is cut off at {flat[0]:g}, which moves its edges. "
            "Turn its gain down, or put a grey filter before it."
        )


def _check_steadiness(delay: Delay) -> None:
    slope = stats.theilslopes(delay.lags_ms, delay.times_s, alpha=0.99)
    drift_ms = slope.slope * delay.times_s[-1]
    if abs(drift_ms) > _MOST_DRIFT_MS and slope.low_slope * slope.high_slope > 0:
        raise UserError(
            f"The delay drifts, by {drift_ms:+.0f} ms in {delay.times_s[-1]:.0f} s, so no fixed delay fits "
            "this rig. Look to the clocks of the amplifier and the markers, or keep --photodiode on it."
        )
    if delay.scatter_ms > _MOST_SCATTER_MS:
        raise UserError(
            f"The delay scatters by {delay.scatter_ms:.0f} ms, so no fixed delay fits this rig. See that the "
            "sensor gets no other light, or keep --photodiode on it."
        )
