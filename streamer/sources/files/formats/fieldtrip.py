"""FieldTrip's data. MNE reads trials only with one time axis for all, and neither units nor events."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamer import capacity
from streamer.amplifiers.markers import as_label
from streamer.errors import UserError, counted
from streamer.inputs import Channel, Floats, Stream
from streamer.settings import Settings
from streamer.sources.files.bad_spans import Note
from streamer.sources.files.declared_filters import Band, with_filters
from streamer.sources.files.formats.matlab import listed, table
from streamer.sources.files.formats.mne_objects import Known, convert
from streamer.sources.files.recording import Recording
from streamer.sources.files.stamps.period import nominal_rate
from streamer.sources.files.sweeps import UNLABELLED, lay_out, unflagged

Struct = dict[str, Any]

# MNE's words for the types of channel that are not EEG.
_KINDS = {"trigger": "stim", "eog": "eog", "ecg": "ecg", "emg": "emg"}
# Events that FieldTrip's readers make up, or take from BioSemi's status.
_HOUSEKEEPING = re.compile(r"trial|epoch|cm_\w+_range|battery_\w+", re.IGNORECASE)
# A trial that holds less than this share of the usual window is left out, and does not shorten the others.
_LEAST_SHARE = 0.85


def read(path: Path, settings: Settings) -> Recording:
    """Trials around a stimulus at time 0, or a continuous recording, which may be in pieces."""
    from pymatreader import read_mat

    variables = read_mat(path)
    data = _find_data(variables, path)
    channels = _channels(data)
    shares_times = np.ndim(data["time"][0]) == 0
    times = [np.array(each, float, ndmin=1) for each in ([data["time"]] if shares_times else data["time"])]
    if shares_times:
        trials = list(np.reshape(data["trial"], (-1, len(channels), len(times[0]))))
        times *= len(trials)
    else:
        trials = [np.reshape(each, (len(channels), -1)) for each in data["trial"]]
    longest = max(times, key=len)
    period_s = float(np.ptp(longest)) / (len(longest) - 1)
    stream = Stream(name=path.name, type="EEG", rate_hz=nominal_rate(period_s), channels=channels)
    stamps = np.concatenate(times)
    if np.all(np.diff(stamps) > 0) and np.ptp(stamps) > capacity.MAX_WINDOW_MS / 1000:
        return _continuous(data, variables, stream, np.hstack(trials), stamps, settings)
    stream = with_filters(replace(stream, rate_hz=settings.rate or stream.rate_hz), _bands(data), settings)
    return _sweeps(data, stream, trials, times, period_s, settings)


def _find_data(variables: Struct, path: Path) -> Struct:
    """The variable that holds the recording, whatever its name."""
    labelled = {name: each for name, each in variables.items() if isinstance(each, dict) and "label" in each}
    found = {name: each for name, each in labelled.items() if {"trial", "time"} <= each.keys()}
    if "data" in found or len(found) == 1:
        return found.get("data") or next(iter(found.values()))
    if found:
        raise UserError(f"{str(path)!r} holds several recordings: {', '.join(found)}. Save one by itself.")
    if any("avg" in each for each in labelled.values()):
        raise UserError(f"{str(path)!r} holds only averages, and no single trials. Save it with keeptrials.")
    raise UserError(f"{str(path)!r} holds no FieldTrip structure with the fields label, trial and time.")


def _channels(data: Struct) -> tuple[Channel, ...]:
    """The header is that of the original file, whose channels may since have been chosen or combined."""
    header, labels = table(data, "hdr"), [str(each) for each in listed(data["label"])]

    def column(name: str) -> list[str]:
        texts = [each.strip() if isinstance(each, str) else "" for each in listed(header.get(name, []))]
        own = [str(each) for each in listed(header.get("label", labels))]
        by_label = dict(zip(own, texts, strict=True)) if len(own) == len(texts) else {}
        common = set(texts) - {"unknown", ""}
        other = common.pop() if len(common) == 1 else ""
        return [by_label.get(label, other).removeprefix("unknown") for label in labels]

    kinds = (_KINDS.get(kind.lower(), "eeg") for kind in column("chantype"))
    return tuple(map(Channel, labels, column("chanunit"), kinds))


def _history(data: Struct) -> Iterator[Struct]:
    """The configuration of each step that the data has been through, from the last one back."""
    config = table(data, "cfg")
    while config:
        yield config
        config = table({"previous": next(iter(listed(config.get("previous"))), None)}, "previous")


def _bands(data: Struct) -> list[Band]:
    bands = []
    for config in (each for step in _history(data) for each in (step, table(step, "preproc"))):
        hz = {
            kind: np.ravel(config[f"{kind}freq"]).tolist()
            for kind in ("hp", "lp", "bp")
            if str(config.get(f"{kind}filter")) == "yes" and np.size(config.get(f"{kind}freq", []))
        }
        bands += [Band(hz.get("hp", [0])[0], hz.get("lp", [0])[0]), Band(*sorted(hz.get("bp", []))[:2])]
    return bands


def _continuous(
    data: Struct, variables: Struct, stream: Stream, values: Floats, times_s: Floats, settings: Settings
) -> Recording:
    import mne

    # Events count the samples of the original file from 1. Resampling keeps only the time axis in step.
    original_hz = next((float(each["origfs"]) for each in _history(data) if "origfs" in each), None)
    if original_hz is None and np.size(data.get("sampleinfo", [])):
        rate_hz, start_s = stream.rate_hz, (np.ravel(data["sampleinfo"])[0] - 1) / stream.rate_hz
    else:
        rate_hz, start_s = original_hz or float(table(data, "hdr").get("Fs", stream.rate_hz)), times_s[0]
    places = (
        table(each, name) for each in (data, variables, *_history(data)) for name in ("event", "events")
    )
    events = _events(next((each for each in places if "sample" in each), {}))
    notes = [Note((sample - 1) / rate_hz - start_s, 0.0, label) for sample, label in events]
    stamps = times_s - times_s[0]
    notes = [note for note in notes if 0 <= note.onset_s <= stamps[-1]]
    notes += [
        Note((first - 1) / rate_hz - start_s, (last + 1 - first) / rate_hz, "BAD artefact")
        for first, last in _artefacts(data)
    ]
    labels, kinds = [each.label for each in stream.channels], [each.kind for each in stream.channels]
    raw = mne.io.RawArray(values, mne.create_info(labels, stream.rate_hz, kinds))
    known = Known([(each.unit, 1.0) for each in stream.channels], (stamps, notes), _bands(data))
    return convert(raw, stream.name, settings, known)


def _events(events: Struct) -> list[tuple[float, str]]:
    """Each one's sample and label. That is its value, after its type where several types have values."""
    samples = listed(events.get("sample", []))
    texts = (
        [as_label(each) if np.size(each) == 1 else "" for each in listed(events.get(name, []))]
        or [""] * len(samples)
        for name in ("type", "value")
    )
    rows = [
        (float(sample), kind, value)
        for sample, kind, value in zip(samples, *texts, strict=True)
        if np.size(sample) == 1 and (value or not _HOUSEKEEPING.fullmatch(kind))
    ]
    is_mixed = len({kind for _, kind, value in rows if value}) > 1
    return [
        (sample, f"{kind}/{value}" if is_mixed and value else value or kind or "event")
        for sample, kind, value in rows
    ]


def _sweeps(
    data: Struct,
    stream: Stream,
    trials: list[Floats],
    times: list[Floats],
    period_s: float,
    settings: Settings,
) -> Recording:
    """Trials that differ a little in their span are cut to what all have."""
    warnings: list[str] = []
    names = _conditions(data, len(trials), warnings)
    reach_s = np.array([(-each[0], each[-1]) for each in times])
    # Some systems number a sweep's samples from 1.
    timed = (reach_s > -1.01 * period_s).all(axis=1)
    if not timed.any():
        raise UserError(f"No trial of {stream.name!r} includes time 0. Each must have its stimulus there.")
    window_s = np.inf if settings.frequency else np.array([settings.pre_ms, settings.post_ms]) / 1000
    usual_s = np.minimum(np.quantile(reach_s[timed], 0.75, axis=0), window_s)
    whole = timed & (reach_s >= _LEAST_SHARE * usual_s - 1.01 * period_s).all(axis=1)
    if not whole.any():
        raise UserError(f"The trials of {stream.name!r} have too little time in common.")
    if not whole.all():
        warnings.append(f"Left out {counted(int((~whole).sum()), 'trial')} that the file holds only in part.")
    kept = np.flatnonzero(whole)[unflagged(_has_artefact(data, len(trials))[whole], warnings)]
    before_s, after_s = reach_s[whole].min(axis=0)
    size = round((before_s + after_s) / period_s) + 1
    starts = {at: round((reach_s[at, 0] - before_s) / period_s) for at in np.flatnonzero(whole)}
    size = min(size, *(len(times[at]) - start for at, start in starts.items()))
    sweeps = np.array([trials[at][:, starts[at] :][:, :size].T for at in kept], float)
    zero = -float(np.mean([times[at][start] for at, start in starts.items()])) / period_s
    sweeps = sweeps.reshape(len(kept), size, len(stream.channels))
    return lay_out(stream, sweeps, round(zero, 6), [names[at] for at in kept], warnings)


def _conditions(data: Struct, count: int, warnings: list[str]) -> list[str]:
    """By the first column of `trialinfo`, which usually holds the trigger's code."""
    info = np.asarray(data.get("trialinfo", []))
    if not info.size or info.size % count or info.dtype.kind not in "iuf":
        return [UNLABELLED] * count
    codes = [as_label(code) or UNLABELLED for code in info.reshape(count, -1)[:, 0]]
    if len(set(codes)) > max(count / 2, 1):
        warnings.append("The first column of trialinfo holds no conditions, so all trials are one.")
        return [UNLABELLED] * count
    return codes


def _artefacts(data: Struct) -> list[tuple[float, float]]:
    """The first and the last sample of each span that ft_databrowser and ft_artifact_* have marked."""
    kinds = [each for each in table(table(data, "cfg"), "artfctdef").values() if isinstance(each, dict)]
    spans = (np.atleast_2d(kind.get("artifact", []))[:, :2].reshape(-1, 2).tolist() for kind in kinds)
    return [(first, last) for each in spans for first, last in each]


def _has_artefact(data: Struct, count: int) -> NDArray[np.bool_]:
    flagged = np.zeros(count, bool)
    if np.size(data.get("sampleinfo", [])) == 2 * count:
        first, last = np.reshape(data["sampleinfo"], (count, 2)).T
        for begin, end in _artefacts(data):
            flagged |= (first <= end) & (begin <= last)
    return flagged
