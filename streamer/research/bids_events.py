"""A session's stimuli and other markers as rows of BIDS's events.tsv, and the settings to go with them."""

import glob
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from streamer.amplifiers.declared import declared_lag_s
from streamer.amplifiers.markers import marker_form, marker_labels
from streamer.amplifiers.profiles import Profile
from streamer.analysis.engine.event_rules import EventRules, loose
from streamer.messages import Trial
from streamer.results.limits import Limits
from streamer.session.bids_input import analysis_names
from streamer.settings import Settings, given_in
from streamer.sources.files.recording import Track
from streamer.visible import visible

COLUMNS = {
    "trial_type": "The condition, after its label if it has one; or a marker that is no stimulus",
    "label": "The label in force, such as the eye",
    "marker": "The marker as it was sent",
    "refused": "Why the trial was left out of the average; discarded if a repeat replaced its step",
    "level": "The level of the stimulus, such as its contrast",
}
_BLOCK_END = "block_end"
# A marker further than this from where its trial expects it is another's.
_REACH_S = 0.15

Row = dict[str, Any]


def event_rows(
    trials: list[Trial],
    markers: Track | None,
    settings: Settings,
    profile: Profile | None,
    discarded: Collection[str],
) -> list[Row]:
    """With the true onsets, on the service's clock. A steady-state block is a row, and its end another."""
    sent: list[tuple[float, str]] = []
    if markers:
        form = marker_form(markers.stream, profile)
        stamps = markers.stamps - declared_lag_s(markers.stream)
        for values, time_s in zip(markers.values, stamps.tolist(), strict=True):
            sent += [(time_s, label) for label in marker_labels(values, markers.stream, form)]
    rules = EventRules(settings)
    stimuli = sorted(each for each in sent if rules.condition(each[1]))
    times_s = np.array([time_s for time_s, _ in stimuli])
    rows = [event_row(time_s, label, marker=label) for time_s, label in sent if not rules.condition(label)]
    blocks: dict[int, Row] = {}
    for trial in trials:
        if trial.onset is None:
            continue
        refused = "reset" if trial.series < trials[-1].series else trial.reason
        refused = "discarded" if trial.condition in discarded else refused
        length_s = max((len(each.raw) for each in trial.channels), default=0) * trial.dt_ms / 1000
        if trial.block is None or trial.block not in blocks:
            own = {"label": trial.label, "marker": trial.marker, "refused": refused}
            rows.append(event_row(trial.onset, trial.condition, level=trial.level, **own))
            apart_s = np.abs(times_s - trial.onset + (trial.marker_lag_ms or settings.delay_ms) / 1000)
            # An earlier release stored no marker with a trial.
            if trial.marker is None and apart_s.min(initial=np.inf) < _REACH_S:
                rows[-1]["marker"] = stimuli[apart_s.argmin()][1]
        if trial.block is not None:
            block = blocks.setdefault(trial.block, rows[-1])
            block["duration"] = max(block["duration"], trial.onset + length_s - block["onset"])
            block["refused"] = block["refused"] and refused
    ends = [
        event_row(block["onset"] + block["duration"], _BLOCK_END)
        for block in blocks.values()
        if block["duration"]
    ]
    return sorted(rows + ends, key=lambda row: row["onset"])


def event_row(onset_s: float, trial_type: str, **others: str | float | None) -> Row:
    return {"onset": onset_s, "duration": 0.0} | dict.fromkeys(COLUMNS) | {"trial_type": trial_type} | others


def kept_settings(
    trials: list[Trial], shown: Collection[str], settings: Settings, limits: Limits
) -> dict[str, Any]:
    """Those that repeat the session on the export, where a condition's name holds its label."""
    names = {visible(trial.condition): trial.condition.removeprefix(f"{trial.label}/") for trial in trials}
    # In steady state a name ends with its level.
    levelless = {
        visible(trial.condition): names[visible(trial.condition)].removesuffix(f" {trial.level:g}")
        for trial in trials
        if trial.level is not None
    }
    kept = {name: value for name, value in given_in(settings).items() if name in analysis_names()}
    kept["blank_ms"] = settings.blank_ms
    # A file's limits go beside these, so that they still apply only where they should.
    kept["difference_limit"] = limits.difference_ms
    kept["condition_limits"] = [f"{name}={low}:{high}" for name, (low, high) in limits.condition_ms.items()]
    kept["event"], named = [], {entry.partition("=")[0].strip() for entry in settings.event if "=" in entry}
    stimuli = Counter(visible(trial.condition) for trial in trials)
    for condition in names:
        pattern = glob.escape(condition).replace("=", "?")
        # A name of the form EYE/STIMULUS keeps the label as the eye.
        is_named = "=" not in condition and (condition != names[condition] or condition in named)
        if stimuli[condition] == 1 and condition not in map(visible, shown):
            # Spelled out, a marker that came once would be a condition. With a wildcard it is not.
            pattern, is_named = re.sub(r"\w", r"[\g<0>]", pattern, count=1), False
        kept["event"].append(f"{condition}={pattern}" if is_named else pattern)
    for field in ("frequency", "spatial_frequency", "condition_limits"):
        for name, _, value in (str(entry).rpartition("=") for entry in kept.get(field, ())):
            labelled = (
                f"{full}={value}"
                for full, own in names.items()
                if full != own and loose(name) in (loose(own), loose(levelless.get(full, own)))
            )
            kept[field] = (*kept[field], *labelled)
    return kept
