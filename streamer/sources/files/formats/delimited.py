"""CSV and TSV recordings: muse-lsl, the OpenBCI GUI and spreadsheets."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.amplifiers.labels import label_key, split_unit
from streamer.errors import counted, listing
from streamer.inputs import Channel, Floats, Stream
from streamer.settings import Settings
from streamer.sources.files.formats.events import cell_label, find_column, time_unit_s, wants_markers
from streamer.sources.files.recording import Indices, Recording, Track, allocate, label_track
from streamer.sources.files.stamps.file_dejitter import dejitter_track
from streamer.sources.files.stamps.period import RATE_TOLERANCE, rough_period, sampling_period, stamped_places
from streamer.sources.files.tables.cells import as_number, as_seconds, is_missing
from streamer.sources.files.tables.layout import open_table
from streamer.sources.files.tables.table import Block, Table
from streamer.sources.files.trigger_codes import code_events

SUFFIXES = (".csv", ".tsv", ".txt")

_TIME = re.compile(
    r"(?:lsl|unix|elapsed|sample)?(?:t|times?|timestamps?|datetime|zeit|temps|tiempo|tempo|tijd)"
    r"(?:[(\[/]?(?:in)?(?:s|secs?|seconds|ms|msec|milliseconds|[uμ]s)[)\]]?)?|s|secs?|seconds|ms|milliseconds"
)
_MARKER = re.compile(
    r"(?:markers?|events?|trig|trg|triggers?|sti|stim|stimulus|status|annotations?|labels?|condition|trialtype)"
    r"(?:channel|code|id|value|type|name|label)?\d*"
)
_COUNTER = re.compile(r"(?:sample|row)?(?:index|number|counter)|samples?|n|unnamed:0")
_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]*(?:rate|freq\w*)|srate|sfreq|fs)\W*?(?:\(hz\)\W*?)?"
    r"(\d+(?:[.,]\d{1,2}(?!\d)|\.\d+)?)\s*(k?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Columns:
    """What each column is for. `signals` are the channels, in the order in which they are numbered."""

    time: int | None
    signals: list[int]
    markers: list[int]


def read(path: Path, settings: Settings) -> Recording:
    """A row is a sample. A marker belongs to its row, wherever dejitter moves that row's time."""
    table = open_table(path, "recording")
    warnings: list[str] = []
    columns = _assign(table, settings, warnings)
    times, values, labels = _contents(table, columns, warnings)
    stamps, rate_hz = _stamps(table, columns.time, times, settings, warnings)
    channels = tuple(_channel(table.names[at]) for at in columns.signals)
    track = Track(Stream(name=path.name, type="EEG", rate_hz=rate_hz, channels=channels), values, stamps)
    eeg, even = dejitter_track(track, settings, self_timed=True)
    warnings += even.warnings
    markers = None
    if (at := _marker_column(table, labels, warnings)) is not None:
        rows, texts = _onsets(labels[at], even.rows, eeg.stream.rate_hz, settings)
        markers = label_track(table.names[at] or path.name, texts, eeg.stamps[rows])
    return Recording(eeg, markers, None, warnings, even.rows)


def _assign(table: Table, settings: Settings, warnings: list[str]) -> _Columns:
    keys = [label_key(name) for name in table.names]
    first = next(table.blocks(), None)
    if first is None:
        raise table.error("there is no row of numbers.")
    clocks = [at for at, cells in enumerate(first.columns) if as_seconds(cells[-1]) is not None]
    named = [at for at, key in enumerate(keys) if _TIME.fullmatch(key) and table.numeric[at]]
    # Numbers are usually finer than the formatted time beside them.
    time = next(iter(sorted(named, key=lambda at: at in clocks) + clocks), None)
    if (
        time is None
        and table.numeric[0]
        and not _COUNTER.fullmatch(keys[0])
        and _rises(table.numbers(first, 0))
    ):
        time = 0
        warnings.append("No column is named as the time. The first rises steadily, and is taken for it.")
    markers = [at for at, key in enumerate(keys) if _MARKER.fullmatch(key)]
    chosen: list[int] = []
    if wants_markers(settings):
        chosen = [find_column(table, settings.markers)] if settings.markers else markers
    as_channel = {label_key(name) for name in (settings.trigger, settings.photodiode) if name}
    unused = {*named, *clocks, time, *(at for at in markers + chosen if keys[at] not in as_channel)}
    if any(keys):  # under a header, a nameless column is a row number or an afterthought
        unused |= {at for at, key in enumerate(keys) if not key}
    # A named column that is blank at first may be a channel whose electrode came later.
    blank = [all(map(is_missing, cells)) for cells in first.columns]
    signals = [
        at for at, key in enumerate(keys) if at not in unused and (table.numeric[at] or (key and blank[at]))
    ]
    # Channel 1 is the first signal, not a sample counter to the left of it.
    signals.sort(key=lambda at: at in markers or bool(_COUNTER.fullmatch(keys[at])))
    if not signals:
        cells = (cell for at, column in enumerate(first.columns) if at not in unused for cell in column)
        odd = next((cell for cell in cells if as_number(cell, table.decimal) is None), None)
        cause = f": {odd[:40]!r} is not a number" if odd else ""
        raise table.error(f"no column holds a signal{cause}. The columns are {listing(table.names)}.")
    if wants_markers(settings) and not chosen:
        text = [at for at, key in enumerate(keys) if key and not table.numeric[at] and at not in clocks]
        if text := [at for at in text if not blank[at]]:
            names = listing(table.names[at] for at in text)
            warnings.append(f"No column is named as markers. --markers takes them from one of {names}.")
    return _Columns(time, signals, chosen)


def _rises(numbers: Floats) -> bool:
    """Whether these could be times. A drifting electrode rises too, but not by the same step throughout."""
    lag = len(numbers) // 8
    steps = numbers[lag:] - numbers[:-lag] if lag else np.zeros(1)
    return bool(np.all(steps > 0) and np.ptp(np.percentile(steps, [25, 75])) < 0.02 * np.median(steps))


def _channel(name: str) -> Channel:
    label, unit = split_unit(name)
    if not unit and (suffix := re.fullmatch(r"(.+?)[ _/]([uµμmn]V)", name)):
        label, unit = suffix.groups()
    return Channel(label, unit, "counter" if _COUNTER.fullmatch(label_key(name)) else "")


def _contents(
    table: Table, columns: _Columns, warnings: list[str]
) -> tuple[Floats, NDArray[Any], dict[int, dict[int, str]]]:
    """The time column, the signals, and each marker column's labels by row."""
    count, last_row = table.ending()
    last_line, last_cells = last_row or (0, [])
    times, values = np.zeros(count), allocate((count, len(columns.signals)), np.float64)
    labels: dict[int, dict[int, str]] = {at: {} for at in columns.markers}
    table.skipped_lines.clear()
    filled = 0
    for block in table.blocks():
        if block.lines[-1] == last_line and len(last_cells) <= max([*columns.signals, columns.time or 0]):
            warnings.append(f"The last line, {last_line}, is cut short and is left out.")
            block = Block(block.lines[:-1], [cells[:-1] for cells in block.columns])
        part = slice(filled, filled + len(block.lines))
        if columns.time is not None:
            times[part] = table.numbers(block, columns.time, times=True)
        values[part] = np.transpose([table.numbers(block, at) for at in columns.signals])
        for at, found in labels.items():
            known = {cell: cell_label(cell, table) for cell in set(block.columns[at])}
            events = {cell for cell, label in known.items() if label not in ("", "0")}
            found.update(
                {filled + row: known[cell] for row, cell in enumerate(block.columns[at]) if cell in events}
            )
        filled = part.stop
    if skipped := table.skipped_lines:
        warnings.append(
            f"Left out {counted(len(skipped), 'line')} without numbers, from line {skipped[0]} on."
        )
    return times[:filled], values[:filled], labels


def _stamps(
    table: Table, column: int | None, times: Floats, settings: Settings, warnings: list[str]
) -> tuple[Floats, float]:
    """Stamps in seconds, and the declared rate or 0."""
    stated = _STATED_RATE.search(table.preamble)
    rate_hz = settings.rate or (
        float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1) if stated else 0.0
    )
    finite = times[np.isfinite(times)]
    step = rough_period(finite)
    if column is None or step <= 0:
        if rate_hz:
            return np.arange(len(times)) / rate_hz, rate_hz
        if column is None:
            raise table.error(
                f"no column is the time. Give the sample rate with --rate. "
                f"The columns are {listing(table.names)}."
            )
        raise table.error(
            f"the time in {table.names[column]!r} does not advance; a spreadsheet may have rounded it. "
            "Give the sample rate with --rate."
        )
    name = table.names[column] or "1"
    unit_s = time_unit_s(name)
    if unit_s is None and rate_hz:
        unit_s = 1000.0 ** round(math.log(1 / (rate_hz * step), 1000))
    elif unit_s is None:
        if step == 1 and finite[0] < 1e9:
            raise table.error(
                f"{name!r} rises by 1 a row, which could be milliseconds or a count of samples. "
                "Give the sample rate with --rate."
            )
        # The usable sample rates span less than a factor of 1000, so only one unit can give one.
        unit_s = 1000.0 ** -max(math.ceil(math.log(step / 0.025, 1000)), 0)
        if unit_s != 1:
            unit = {1e-3: "ms", 1e-6: "µs"}.get(unit_s, f"units of {unit_s:g} s")
            warnings.append(
                f"The time in {name!r} is taken to be in {unit}, for {1 / (step * unit_s):.0f} Hz."
            )
    if settings.rate:
        period_s = sampling_period(finite * unit_s, stamped_places(finite * unit_s), 0.0)
        if period_s > 0 and abs(period_s * rate_hz - 1) > RATE_TOLERANCE:
            if step != 1:
                warnings.append(f"{name!r} shows {1 / period_s:.1f} Hz, but --rate {rate_hz:g} overrules it.")
            unit_s /= period_s * rate_hz
    return times * unit_s, rate_hz


def _marker_column(table: Table, labels: dict[int, dict[int, str]], warnings: list[str]) -> int | None:
    used = [at for at, found in labels.items() if found]
    names = [table.names[at] for at in used]
    if len(used) > 1:
        # muse-lsl writes a column for each channel of one marker stream.
        if not all(re.fullmatch(r"marker\d+", label_key(name)) for name in names):
            raise table.error(f"{listing(names)} all hold markers. Choose one with --markers.")
        warnings.append(f"The markers are those of {names[0]!r}. --markers chooses among {listing(names)}.")
    return used[0] if used else None


def _onsets(
    labels: dict[int, str], rows: Indices, rate_hz: float, settings: Settings
) -> tuple[Indices, list[str]]:
    """Where each label begins among the rows that were kept. A label that is held counts once."""
    marked = np.flatnonzero(np.isin(rows, list(labels)))
    texts = [labels[row] for row in rows[marked].tolist()]
    new = [
        at
        for at in range(len(marked))
        if not at or marked[at] > marked[at - 1] + 1 or texts[at] != texts[at - 1]
    ]
    # Codes that last for several rows are a port's levels. Codes in single rows are a program's markers.
    levelled = len(marked) >= 1.5 * len(new) or settings.trigger_mask or settings.trigger_idle is not None
    if levelled and all(re.fullmatch(r"-?\d{1,12}", text) for text in set(texts)):
        levels = np.zeros(len(rows))
        levels[marked] = np.array(texts, np.float64)
        return code_events(levels, rate_hz, settings)
    return marked[new], [texts[at] for at in new]
