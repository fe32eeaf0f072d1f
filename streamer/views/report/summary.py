"""A finished analysis as one row for each condition: what a study's table holds."""

from typing import Any

from streamer.messages import Mean, Peak, Snapshot
from streamer.results.series import find
from streamer.settings import P100
from streamer.views.report.csv_rows import (
    AMPLITUDE_COLUMNS,
    LATENCY_COLUMNS,
    PEAK_COLUMNS,
    finding_cells,
    level_cells,
    peak_cells,
)

_P100 = tuple(f"p100_{name}" for name in PEAK_COLUMNS)
_STEADY = ("frequency_hz", *AMPLITUDE_COLUMNS[:3], "cpd")
COLUMNS = (
    *("condition", "channel", "accepted", "rejected", "detected", "p_value"),
    *(*_P100, "n75_p100_uv", "standing", "verdict", "decided_at", *_STEADY),
    *(
        "eye",
        "stimulus",
        "peak",
        "latency_ms",
        "low_ms",
        "high_ms",
        "doubts",
        "corrected",
        "amplitude_standing",
    ),
)


def summary_rows(snapshot: Snapshot) -> list[dict[str, Any]]:
    """Of the deciding channel. A peak is of all the trials, and is missing unless a response was detected."""
    rows = {
        name: dict.fromkeys(COLUMNS)
        | {"condition": name, "accepted": counts.accepted, "rejected": counts.rejected}
        for name, counts in snapshot.status.conditions.items()
    }
    for average in snapshot.averages:
        row, channel = rows[average.condition], average.deciding()
        found, size = (
            find(snapshot.status.findings, name, average.condition) for name in ("latency", "amplitude")
        )
        row.update(channel=channel.name, detected=channel.detected, p_value=channel.p_value)
        curve = channel.conventional
        is_backed = channel.detected and not average.level_curve
        p100 = curve.p100 if is_backed else None
        row.update(zip(_P100, peak_cells(p100), strict=True), n75_p100_uv=curve.n75_p100_uv if p100 else None)
        row.update(_further(curve.peaks, channel.means, backed=is_backed))
        half, threshold = (
            find(snapshot.status.findings, name, average.condition)
            for name in ("half_level", "threshold_level")
        )
        if half:
            row.update(level_cells(half, threshold), eye=half.eye, stimulus=half.stimulus)
        elif found and size:
            row.update(eye=found.eye, stimulus=found.stimulus, peak=found.peak, corrected=found.corrected)
            row.update(finding_cells(found, LATENCY_COLUMNS) | finding_cells(size, AMPLITUDE_COLUMNS))
            row.update(doubts=" ".join(found.doubts))
            if found.corrected:
                prefix = "p100" if found.peak == P100 else f"peak_{found.peak}"
                row.update(
                    {f"{prefix}_{name}": None for name in PEAK_COLUMNS}
                    | {f"{prefix}_latency_ms": found.value}
                )
            if size.corrected and found.peak == P100:
                row.update(n75_p100_uv=size.value)
        elif average.frequency_hz is None:
            row.update(doubts="discarded")
    for decision in snapshot.decisions:
        if decision.block is None:
            rows[decision.condition].update(verdict=decision.verdict, decided_at=decision.k)
    for item in snapshot.status.steady_responses:
        figures_uv = item.frequency_hz, item.amplitude_uv, *item.interval_uv, item.cpd
        rows[item.condition].update(
            zip(_STEADY, figures_uv, strict=True), detected=item.detected, p_value=item.p_value
        )
    found_rows = list(rows.values())
    if wave := snapshot.status.difference_wave:
        named = {"condition": f"{wave.condition} minus {wave.other}", "channel": wave.channel}
        found_rows.append(dict.fromkeys(COLUMNS) | named | _further(wave.peaks, wave.means, backed=True))
    every = dict.fromkeys(name for row in found_rows for name in row)
    return [every | row for row in found_rows]


def _further(peaks: dict[str, Peak | None], means: dict[str, Mean], *, backed: bool) -> dict[str, Any]:
    """The columns of each --peak."""
    cells: dict[str, Any] = {}
    for name, peak in peaks.items():
        cells.update(
            zip(
                (f"peak_{name}_{part}" for part in PEAK_COLUMNS),
                peak_cells(peak if backed else None),
                strict=True,
            )
        )
    for name, mean in means.items():
        figures_uv = mean.amplitude_uv, *(mean.interval_uv or (None, None))
        cells.update(
            zip((f"mean_{name}_{part}" for part in ("uv", "low_uv", "high_uv")), figures_uv, strict=True)
        )
    return cells
