"""The window of the analysis, fitted to sweeps that are already cut."""

import math
from collections.abc import Mapping
from typing import Any

from streamer.amplifiers.profiles import find_profile
from streamer.analysis.signal.epochs import Grid
from streamer.analysis.signal.windows import TransientWindow
from streamer.errors import UserError
from streamer.settings import Settings, option
from streamer.sources.files.recording import Recording

_LEAST_POST_MS = 100.0


def fit_window(recording: Recording, given: Mapping[str, Any], warnings: list[str]) -> dict[str, Any]:
    """The settings that must change for a trial to lie within a sweep."""
    if recording.sweep_ms is None:
        return {}
    stream = recording.eeg.stream
    profile = find_profile(given.get("device"), stream)
    wanted = {**(profile.settings if profile else {}), **given}
    settings = Settings(**wanted)
    before_ms, after_ms = recording.sweep_ms[0] + settings.delay_ms, recording.sweep_ms[1] - settings.delay_ms
    held = f"The sweeps run from {0 - before_ms:.4g} to {after_ms:.4g} ms"
    if settings.delay_ms:
        held += ", after --delay-ms"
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
    grid = TransientWindow(Settings(**wanted | fitted), stream.rate_hz).grid
    # The window begins at the nearest sample of the analysis, which may lie outside the sweep.
    if grid.n_pre * grid.dt_ms > before_ms + 1e-6:
        grid = Grid(grid.rate_hz, grid.n_pre - 1, grid.n_post)
        fitted["pre_ms"] = round(grid.n_pre * grid.dt_ms, 3)
    if fitted:
        warnings.append(f"{held}, so they are analysed with {as_options(fitted)}.")
    if not grid.has_baseline:
        warnings.append(
            f"{grid.n_pre * grid.dt_ms:.3g} ms before the stimulus is too little for the methods kltm, ssa1, "
            "ssa2 and ssm to measure the noise, so those leave each trial as it is."
        )
    return fitted


def as_options(fitted: Mapping[str, Any]) -> str:
    """As they would be typed."""
    numbers = {name: value if isinstance(value, tuple) else (value,) for name, value in fitted.items()}
    return " ".join(
        f"{option(name)} {' '.join(f'{each:g}' for each in value)}" for name, value in numbers.items()
    )
