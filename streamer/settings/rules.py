"""The range of each setting, and which of them go together."""

import math

from streamer import capacity
from streamer.errors import require_range
from streamer.settings.entries import (
    condition_limits_ms,
    frequencies_hz,
    marker_levels,
    require,
    require_window,
    spatial_frequencies_cpd,
)
from streamer.settings.fields import Fields, Span
from streamer.settings.methods import OwnMethod

_RANGES: dict[str, Span] = {
    "rate": (capacity.MIN_RATE_HZ, capacity.MAX_RATE_HZ),
    "analysis_rate": (capacity.MIN_RATE_HZ, capacity.MAX_RATE_HZ),
    "trigger_mask": (1, 2**32 - 1),
    "trigger_idle": (-(2**32), 2**32),
    "delay_ms": (-1000, 1000),
    "centre_ms": (0, 50),
    "pre_ms": (0, capacity.MAX_WINDOW_MS),
    "post_ms": (100, capacity.MAX_WINDOW_MS),
    "blank_ms": (0, 60),
    "reject_uv": (0, 1e12),
    "mu": (0, 1e6),
    "order": (2, capacity.MAX_ORDER),
    "harmonics": (1, capacity.MAX_HARMONICS),
    "cycles": (1, 10_000),
    "duration": (0.05, 1e6),
    "alpha": (1e-12, 0.5),
    "precision_ms": (1e-3, 1e3),
    "level_precision": (0.01, 1),
    "baseline_trials": (8, 1000),
    "min_trials": (2, 1e9),
    "max_trials": (2, 1e9),
    "difference_limit": (0, 1e3),
    "smallest_uv": (0.01, 1e4),
    "age": (0, 130),
    "logmar_factor": (1, 100),
}


def check(settings: Fields) -> None:
    for name, (low, high) in _RANGES.items():
        require_range(name, getattr(settings, name), low, high)
    window_ms = settings.pre_ms + settings.post_ms
    text = f"and --post-ms add up to {window_ms:g} ms; the limit is {capacity.MAX_WINDOW_MS:g}"
    require(window_ms <= capacity.MAX_WINDOW_MS, "pre_ms", text)
    low, high = settings.band
    require(0 <= low < high < math.inf, "band", f"needs 0 <= LO < HI, not {low:g} {high:g}")
    require_window(settings, "peak_window", settings.peak_window)
    if settings.latency_limits:
        low, high = settings.latency_limits
        require(0 <= low < high < math.inf, "latency_limits", f"needs 0 <= LO < HI, not {low:g} {high:g}")
    if settings.goal == "standing" and not settings.frequency:
        require(
            bool(settings.latency_limits or settings.condition_limits or settings.norms),
            "goal",
            "standing needs --latency-limits",
        )
        is_mixed = settings.combine and (settings.decide_channel or "").strip().casefold() == "combined"
        text = "standing cannot go with --combine and --decide-channel combined, which moves peaks"
        require(not is_mixed, "goal", text)
    require(all(settings.event), "event", "needs a pattern")
    require(bool(settings.condition_key), "condition_key", "needs a field's name")
    require(bool(settings.level_key), "level_key", "needs a field's name")
    if settings.levels:
        low, high = settings.levels
        text = f"needs 0 < LO < HI <= {capacity.MAX_LEVEL_RATIO:,g} times LO, not {low:g} {high:g}"
        require(0 < low < high <= capacity.MAX_LEVEL_RATIO * low, "levels", text)
        require(not settings.frequency, "levels", "is for transient responses, not with --frequency")
    is_own = isinstance(settings.method, OwnMethod)
    require(not (is_own and settings.frequency), "method", "of your own is not for a steady state")
    needs_channel = settings.photodiode_stream is None or settings.photodiode is not None
    require(needs_channel, "photodiode_stream", "needs --photodiode to name the channel")
    require(not (settings.out and settings.no_record), "out", "and --no-record contradict each other")
    require(
        bool(settings.frequency or not settings.spatial_frequency), "spatial_frequency", "needs --frequency"
    )
    if pair := settings.difference_wave:
        require(pair[0] != pair[1], "difference_wave", "needs two different conditions")
        require(not settings.frequency, "difference_wave", "is for transient responses, not with --frequency")
    frequencies_hz(settings)
    marker_levels(settings)
    spatial_frequencies_cpd(settings)
    condition_limits_ms(settings)
