"""What each column of a recording in text is for: the time, a signal or markers."""

import math
import re
from dataclasses import dataclass

from streamer.amplifiers.labels import label_key, split_unit
from streamer.errors import listing
from streamer.inputs import Channel
from streamer.settings import Settings
from streamer.sources.files.bad_spans import COUNTER
from streamer.sources.files.formats.events import find_column, wants_markers
from streamer.sources.files.tables.cells import as_number, as_seconds, is_missing, rises_steadily
from streamer.sources.files.tables.table import Block, TextTable

_TIME = re.compile(
    r"(?:lsl|unix|elapsed|sample)?(?:t|times?|timestamps?|datetime|zeit|temps|tiempo|tempo|tijd)"
    r"(?:[(\[/]?(?:in)?(?:s|secs?|seconds|ms|msec|milliseconds|[uμ]s)[)\]]?)?|s|secs?|seconds|ms|milliseconds"
    r"|time:\d+hz"
)
_MARKER = re.compile(
    r"(?:markers?|events?|trig|trg|triggers?|sti|stim|stimulus|status|annotations?|labels?|condition|trialtype)"
    r"(?:channel|code|id|value|type|name|label)?\d*"
)
# Further names that may mean markers, unless they say that they hold something else about them.
_MARKER_WORD = re.compile(r"marker|trigger|event|(?<!e)stim")
_ABOUT_MARKERS = re.compile(r"time|date|duration|onset|latency|offset|index|count")
_REMARKS = re.compile(r"elements|comments?|notes?|remarks?|messages?")
_MARKER_TIME = re.compile(
    r"(?:marker|trigger|event|stim(?:ulus|ulation)?)(?:date|time(?:stamp)?|onset)(?:\W*\w+\W)?"
)


@dataclass(frozen=True)
class Columns:
    """`signals` are the channels, in the order in which they are numbered.

    `markers` are the columns that may hold them, and `remarks` those that are looked at if none does.
    A negative number in one of `endings` says that the row's marker ends an interval.
    `marker_time` gives each marker a time of its own, which may lie between the rows.
    """

    time: int | None
    dated: bool
    signals: list[int]
    markers: list[int]
    remarks: list[int]
    endings: list[int]
    marker_time: int | None


def assign(table: TextTable, settings: Settings, warnings: list[str]) -> Columns:
    """By the columns' names and their first rows."""
    keys = [label_key(name) for name in table.names]
    if not (settings.sweeps or any(map(_MARKER.fullmatch, keys))):
        table.add_spare_column()
        keys += [""] if table.has_spare else []
    first = next(table.blocks(), None)
    if first is None:
        raise table.error("there is no row of numbers.")
    lasts = [next(filter(str.strip, reversed(cells)), "") for cells in first.columns]
    clocks = [at for at, cell in enumerate(lasts) if as_seconds(cell) is not None]
    named = [at for at, key in enumerate(keys) if _TIME.fullmatch(key) and table.numeric[at]]
    # Numbers are usually finer than the formatted time beside them.
    time = next(iter(sorted(named, key=lambda at: at in clocks) + clocks), None)
    if {"timestamps", "timestampms"} <= set(keys) and "counter" in keys:
        time = None  # older Emotiv files have whole seconds, and the milliseconds apart; the counter is exact
    elif (
        time is None
        and table.numeric[0]
        and not COUNTER.fullmatch(keys[0])
        and rises_steadily(table.numbers(first, 0))
    ):
        time = 0
        warnings.append("No column is named as the time. The first rises steadily, and is taken for it.")
    sensed = {label_key(name) for name in (settings.trigger, settings.photodiode) if name}
    markers = [] if settings.sweeps else _marker_columns(table, keys, first)
    # EmotivPRO numbers its markers, and says of each whether it is a moment or an interval.
    endings = [
        at for at, key in enumerate(keys) if key in ("markerindex", "markertype") and "markervalueint" in keys
    ]
    remarks = [at for at, key in enumerate(keys) if _REMARKS.fullmatch(key)]
    # Under a header, a nameless column is a row number or an afterthought.
    nameless = [
        at for at, key in enumerate(keys) if any(keys) and (not key or re.fullmatch(r"unnamed:[1-9]\d*", key))
    ]
    if table.has_spare and not nameless:
        nameless.append(len(keys) - 1)
    last_named = max((at for at in range(len(keys)) if at not in nameless), default=0)
    remarks += [at for at in nameless if at > last_named]
    chosen = [at for at in markers if at not in endings]
    if settings.markers and wants_markers(settings):
        chosen = [find_column(table, settings.markers)]
    labelling = (at for at in markers + endings + remarks + chosen if keys[at] not in sensed)
    others = [at for at, key in enumerate(keys) if at not in (time, *chosen) and key not in sensed]
    marker_time = next((at for at in others if _MARKER_TIME.fullmatch(keys[at])), None)
    lengths = [at for at, key in enumerate(keys) if key == "eventduration"]
    unused = {*named, *clocks, time, *labelling, *nameless, marker_time, *lengths}
    # A named column that is blank at first may be a channel whose electrode came later.
    blank = [all(map(is_missing, cells)) for cells in first.columns]
    signals = [
        at for at, key in enumerate(keys) if at not in unused and (table.numeric[at] or (key and blank[at]))
    ]
    # Channel 1 is the first signal, not a sample counter to the left of it.
    signals.sort(key=lambda at: at in markers or bool(COUNTER.fullmatch(keys[at])))
    if not signals:
        cells = (cell for at, column in enumerate(first.columns) if at not in unused for cell in column)
        odd = next((cell for cell in cells if as_number(cell, table.decimal) is None), None)
        cause = f": {odd[:40]!r} is not a number" if odd else ""
        raise table.error(
            f"no column holds a signal{cause}. The columns are {listing(filter(None, table.names))}."
        )
    if wants_markers(settings) and not (chosen or any(keys[at] for at in remarks) or settings.sweeps):
        text = [at for at, key in enumerate(keys) if key and not table.numeric[at] and at not in clocks]
        if text := [at for at in text if not blank[at]]:
            names = listing(table.names[at] for at in text)
            warnings.append(f"No column is named as markers. --markers takes them from one of {names}.")
    table.labelling = chosen + remarks
    return Columns(time, time in clocks, signals, chosen, remarks, endings, marker_time)


def _marker_columns(table: TextTable, keys: list[str], first: Block) -> list[int]:
    def holds_codes(at: int) -> bool:
        """A sensor on the stimulus may be named after it."""
        numbers = (as_number(cell, table.decimal) for cell in set(first.columns[at]))
        levels = [number for number in numbers if number is not None and not math.isnan(number)]
        return all(number % 1 == 0 for number in levels) and len(levels) <= 0.1 * len(first.lines) + 2

    return [
        at
        for at, key in enumerate(keys)
        if _MARKER.fullmatch(key)
        or (_MARKER_WORD.search(key) and not _ABOUT_MARKERS.search(key) and holds_codes(at))
    ]


def as_channel(name: str) -> Channel:
    """A column's label, and its unit if the name has one."""
    label, unit = split_unit(name.replace("（", "(").replace("）", ")"))
    if not unit and (suffix := re.fullmatch(r"(.+?)[ _/]([uµμmn]V)", name)):
        label, unit = suffix.groups()
    return Channel(label, unit, "counter" if COUNTER.fullmatch(label_key(name)) else "")
