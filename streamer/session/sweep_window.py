"""The window of the analysis, fitted to sweeps that are already cut."""

import math
from collections.abc import Mapping
from typing import Any

from streamer.amplifiers.profiles import find_profile
from streamer.analysis.signal.windows import analysis_rate_hz
from streamer.errors import UserError
from streamer.settings import Settings, option
from streamer.sources.files.recording import Recording

_LEAST_POST_MS = 100.0
_LEAST_NOISE_MS = 50.0


def fit_window(recording: Recording, given: Mapping[str, Any], warnings: list[str]) -> dict[str, Any]:
    """The settings that must change for a trial to lie within a sweep."""
    if recording.sweep_ms is None:
        return {}
    stream = recording.eeg.stream
    profile = find_profile(given.get("device"), stream)
    wanted = {**(profile.settings if profile else {}), **given}
    settings = Settings(**wanted)
    before_ms, after_ms = recording.sweep_ms[0] + settings.delay_ms, recording.sweep_ms[1] - settings.delay_ms
    held = f"The sweeps run from {0 - before_ms:.4g} to {after_ms:.4g} ms" + ", after --delay-ms" * bool(
        settings.delay_ms
    )
    if before_ms < 0 or after_ms < _LEAST_POST_MS:
        raise UserError(f"{held}. They must cover 0 to {_LEAST_POST_MS:g} ms at least.")
    if settings.frequency:
        return {} if settings.duration else {"duration": after_ms / 1000}
    fitted: dict[str, Any] = {}
    for name, most_ms in (("pre_ms", before_ms), ("post_ms", after_ms)):
        # Sweeps "of 500 ms" end a sample before that.
        if name in given and getattr(settings, name) > most_ms + 1001 / stream.rate_hz:
            raise UserError(f"{held}, so {option(name)} cannot be {getattr(settings, name):g}.")
        if getattr(settings, name) > most_ms:
            fitted[name] = math.floor(most_ms * 1000 + 1e-6) / 1000
    if settings.peak_window[1] > fitted.get("post_ms", math.inf):
        if "peak_window" in given:
            raise UserError(f"{held}, so --peak-window cannot reach {settings.peak_window[1]:g}.")
        fitted["peak_window"] = (settings.peak_window[0], fitted["post_ms"])
    settings = Settings(**wanted | fitted)
    # The window begins at the nearest sample of the analysis, which may lie outside the sweep.
    dt_ms = 1000 / analysis_rate_hz(settings, stream.rate_hz, (settings.order or 0) / settings.post_ms * 1000)
    if round(settings.pre_ms / dt_ms) * dt_ms > before_ms + 1e-6:
        fitted["pre_ms"] = round(before_ms // dt_ms * dt_ms, 3)
    if fitted:
        warnings.append(f"{held}, so they are analysed with {as_options(fitted)}.")
    if fitted.get("pre_ms", settings.pre_ms) < _LEAST_NOISE_MS:
        warnings.append(
            f"The methods kltm, ssa1, ssa2 and ssm need {_LEAST_NOISE_MS:g} ms before the stimulus to "
            "measure the noise. These sweeps have too little, so those methods leave each trial as it is."
        )
    return fitted


def as_options(fitted: Mapping[str, Any]) -> str:
    """As they would be typed."""
    numbers = {name: value if isinstance(value, tuple) else (value,) for name, value in fitted.items()}
    return " ".join(
        f"{option(name)} {' '.join(f'{each:g}' for each in value)}" for name, value in numbers.items()
    )
