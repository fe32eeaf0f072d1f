"""FieldTrip's trials. MNE reads them only with labels and with one time axis for all."""

from pathlib import Path
from typing import Any

import numpy as np

from streamer import capacity
from streamer.errors import UserError
from streamer.inputs import Channel, Stream
from streamer.settings import Settings
from streamer.sources.files.recording import Recording
from streamer.sources.files.stamps.period import nominal_rate
from streamer.sources.files.sweeps import UNLABELLED, lay_out, unflagged


def find_data(path: Path) -> tuple[str, dict[str, Any]]:
    """The variable that holds the recording, whatever its name."""
    from pymatreader import read_mat

    variables = {
        name: each for name, each in read_mat(path).items() if isinstance(each, dict) and "label" in each
    }
    found = {name: each for name, each in variables.items() if {"trial", "time"} <= each.keys()}
    if "data" in found or len(found) == 1:
        name = "data" if "data" in found else next(iter(found))
        return name, found[name]
    if found:
        raise UserError(f"{str(path)!r} holds several recordings: {', '.join(found)}. Save one by itself.")
    if any("avg" in each for each in variables.values()):
        raise UserError(f"{str(path)!r} holds only averages, and no single trials. Save it with keeptrials.")
    raise UserError(f"{str(path)!r} holds no FieldTrip structure with the fields label, trial and time.")


def read_trials(data: dict[str, Any], name: str, settings: Settings) -> Recording | None:
    """None for a continuous recording. Trials that differ in their span are cut to what all have."""
    labels = np.array(data["label"], object, ndmin=1).tolist()
    shares_times = np.ndim(data["time"][0]) == 0
    times = [np.asarray(each, float) for each in ([data["time"]] if shares_times else data["time"])]
    if shares_times:
        trials = list(np.reshape(data["trial"], (-1, len(labels), len(times[0]))))
        times *= len(trials)
    else:
        trials = [np.reshape(each, (len(labels), -1)) for each in data["trial"]]
    if len(trials) == 1 and np.ptp(times[0]) > capacity.MAX_WINDOW_MS / 1000:
        return None
    period_s = float(np.ptp(times[0])) / (len(times[0]) - 1)
    first_s, last_s = max(each[0] for each in times), min(each[-1] for each in times)
    size = round((last_s - first_s) / period_s) + 1
    starts = [round((first_s - each[0]) / period_s) for each in times]
    if size < 2:
        raise UserError(f"The trials of {name!r} have no time in common. Each must have its stimulus at 0.")
    sweeps = np.array(
        [trial[:, start : start + size].T for trial, start in zip(trials, starts, strict=True)], float
    )
    zero = -float(np.mean([each[start] for each, start in zip(times, starts, strict=True)])) / period_s
    channels = tuple(Channel(str(label)) for label in labels)
    stream = Stream(name=name, type="EEG", rate_hz=settings.rate or nominal_rate(period_s), channels=channels)
    warnings: list[str] = []
    names = _conditions(data, len(trials), warnings)
    kept = unflagged(_has_artefact(data, len(trials)), warnings)
    return lay_out(stream, sweeps[kept], round(zero, 6), [names[at] for at in kept], warnings)


def _conditions(data: dict[str, Any], count: int, warnings: list[str]) -> list[str]:
    """By the first column of `trialinfo`, which usually holds the trigger's code."""
    info = np.asarray(data.get("trialinfo", []))
    if not info.size or info.size % count or info.dtype.kind not in "iuf":
        return [UNLABELLED] * count
    codes = [f"{code:g}" for code in info.reshape(count, -1)[:, 0].tolist()]
    if len(set(codes)) > max(count / 2, 1):
        warnings.append("The first column of trialinfo holds no conditions, so all trials are one.")
        return [UNLABELLED] * count
    return codes


def _has_artefact(data: dict[str, Any], count: int) -> Any:
    """By the spans of samples that ft_databrowser and the ft_artifact functions have marked."""
    config, flagged = data.get("cfg"), np.zeros(count, bool)
    kinds = config.get("artfctdef") if isinstance(config, dict) else None
    if isinstance(kinds, dict) and np.size(data.get("sampleinfo", [])) == 2 * count:
        first, last = np.reshape(data["sampleinfo"], (count, 2)).T
        for kind in [each for each in kinds.values() if isinstance(each, dict)]:
            for begin, end in np.atleast_2d(kind.get("artifact", []))[:, :2].reshape(-1, 2):
                flagged |= (first <= end) & (begin <= last)
    return flagged
