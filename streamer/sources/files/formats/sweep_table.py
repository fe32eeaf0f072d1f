"""A table of sweeps that are already cut: a time column, and a column for each sweep."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.amplifiers.labels import is_group
from streamer.errors import listing
from streamer.inputs import Channel, Floats, Stream
from streamer.settings import Settings
from streamer.sources.files.formats.columns import Columns, as_channel
from streamer.sources.files.formats.time_column import stamps_and_rate
from streamer.sources.files.recording import Recording
from streamer.sources.files.stamps.period import nominal_rate
from streamer.sources.files.sweeps import UNLABELLED, lay_out
from streamer.sources.files.tables.table import TextTable

NO_TRIALS = "it holds averages, and no single trials, which an interval needs. Export the sweeps, or the EEG."
_SUMMARY = re.compile(
    r"(?<![a-z])(?:average|avg|mean|median|grand|sd|std|stdev|sem|sum|mittelwert)(?![a-z])", re.I
)
_LAST_NUMBER = re.compile(r"[\s#._-]*\d+(?=\D*$)")
_UNLABELLED_NAMES = re.compile(r"(?:trial|sweep|epoch|segment|trace|col(?:umn)?|var|[stvx])?", re.IGNORECASE)


def read_sweeps(
    table: TextTable,
    columns: Columns,
    times: Floats,
    values: NDArray[Any],
    settings: Settings,
    warnings: list[str],
) -> Recording:
    """Names that differ by more than a number, such as `left 1` and `right 1`, are conditions."""
    rate_hz, zero = _timing(table, columns, times, settings, warnings)
    heads = [as_channel(table.names[at]) for at in columns.signals]
    if summaries := [head.label for head in heads if _SUMMARY.search(head.label)]:
        warnings.append(f"Left out {listing(summaries)}: only single sweeps are analysed.")
    kept = [
        at
        for at, head in enumerate(heads)
        if head.kind != "counter" and head.label not in summaries and not np.isnan(values[:, at]).all()
    ]
    if summaries and not kept:
        raise table.error(NO_TRIALS)
    units = {heads[at].unit for at in kept} - {""}
    if len(units) > 1:
        raise table.error(f"the sweeps are in different units: {listing(sorted(units))}.")
    stems = [_LAST_NUMBER.sub("", heads[at].label).strip() for at in kept]
    distinct = len(set(stems)) == len(stems)
    labels = [UNLABELLED if distinct or _UNLABELLED_NAMES.fullmatch(stem) else stem for stem in stems]
    # The table does not name its one channel, so the user's name for it is right.
    name = next((each for each in settings.channel if not is_group(each)), "EEG")
    stream = Stream(
        name=table.path.name, type="EEG", rate_hz=rate_hz, channels=(Channel(name, "".join(units)),)
    )
    return lay_out(stream, values.T[kept, :, None], zero, labels, warnings)


def _timing(
    table: TextTable, columns: Columns, times: Floats, settings: Settings, warnings: list[str]
) -> tuple[float, float]:
    """The rate, and the position of the stimulus among the rows."""
    rows = np.arange(len(times))
    stamps, stated_hz, is_timed = stamps_and_rate(table, columns, times, rows, settings, warnings)
    if not is_timed:
        if settings.pre_ms == Settings().pre_ms:
            raise table.error(
                "without a time column, nothing says where in a sweep the stimulus is. "
                "Give the time before it with --pre-ms, which may be 0."
            )
        return stated_hz, settings.pre_ms / 1000 * stated_hz
    # Times are rounded, so a line through them is truer than any one.
    rows, stamps = rows[np.isfinite(stamps)], stamps[np.isfinite(stamps)]
    period_s, first_s = np.polyfit(rows, stamps, 1)
    if not (period_s > 0 and np.abs(stamps - first_s - rows * period_s).max() < max(0.3 * period_s, 0.6e-3)):
        raise table.error("the times of the sweeps do not rise in even steps.")
    rate_hz = stated_hz if abs(stated_hz * period_s - 1) < 0.002 else nominal_rate(period_s)
    zero = float(np.mean(rows - stamps * rate_hz))
    return rate_hz, round(zero) if abs(zero - round(zero)) < 0.05 else zero
