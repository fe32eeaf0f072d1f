"""The times of a table's rows, in seconds, and the rate that the file or the user states."""

import math
import re

import numpy as np

from streamer import capacity
from streamer.inputs import Floats
from streamer.settings import Settings
from streamer.sources.files.formats.columns import Columns
from streamer.sources.files.formats.events import time_unit_s
from streamer.sources.files.recording import Indices
from streamer.sources.files.stamps.packet_order import packet_order
from streamer.sources.files.stamps.period import RATE_TOLERANCE, rough_period, sampling_period, stamped_places
from streamer.sources.files.tables.table import TextTable

_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]*(?:rate|freq\w*)|sampling(?=\s*[:=])|srate|sfreq|fs)\W*?(?:\(hz\)\W*?|eeg_)?"
    r"(\d+(?:[.,]\d{1,2}(?!\d)|\.\d+)?)(?![\d.]*\s*[muµ]s)\s*(k(?=hz|\b|s))?",
    re.IGNORECASE,
)


def stated_rate_hz(table: TextTable, settings: Settings) -> float:
    """By --rate, or above the data; else 0."""
    stated = _STATED_RATE.search(table.preamble)
    return settings.rate or (
        float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1) if stated else 0.0
    )


def stamps_and_rate(
    table: TextTable,
    columns: Columns,
    times: Floats,
    samples: Indices,
    settings: Settings,
    warnings: list[str],
) -> tuple[Floats, float, bool]:
    """Each row's stamp, the stated rate or 0, and whether the stamps are the file's own.

    `samples` are the rows that are not markers alone.
    """
    rate_hz, column = stated_rate_hz(table, settings), columns.time
    finite = times[samples][np.isfinite(times[samples])]
    if (order := packet_order(finite)) is not None:
        finite = finite[order]
    step = rough_period(finite)
    if column is not None and step <= 0 and not rate_hz:
        raise table.error(
            f"the time in {table.names[column]!r} does not advance; a spreadsheet may have rounded it. "
            "Give the sample rate with --rate."
        )
    if column is None or step <= 0:
        return np.searchsorted(samples, np.arange(len(times))) / rate_hz, rate_hz, False
    name = table.names[column] or "1"
    unit_s = time_unit_s(name)
    # Dates, and the seconds since 1970, have no unit to guess.
    if columns.dated or (1e9 < finite[0] < 4e9 and step < 2):
        unit_s = 1.0
        if step > 2 / capacity.MIN_RATE_HZ:
            raise table.error(
                f"{name!r} shows a row every {step:.3g} s, which is too slow: the least sample rate is "
                f"{capacity.MIN_RATE_HZ:g} Hz. Set the recording program to save every sample "
                "(in Mind Monitor, the recording interval 'Constant')."
            )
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
    return times * unit_s, rate_hz, True
