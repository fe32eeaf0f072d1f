"""A finished analysis as one row for each condition: what a study's table holds."""

from typing import Any

from streamer.messages import Mean, Peak, Snapshot
from streamer.views.report.csv_rows import PEAK_COLUMNS, peak_cells
from streamer.views.series import find

_PEAK = ("p100_latency_ms", "p100_low_ms", "p100_high_ms", "p100_amplitude_uv")
_STEADY = ("frequency_hz", "amplitude_uv", "amplitude_low_uv", "amplitude_high_uv", "cpd")
COLUMNS = (
    *("condition", "channel", "accepted", "rejected", "detected", "p_value"),
    *(*_PEAK, "n75_p100_uv", "doubt", "standing", "verdict", "decided_at", *_STEADY),
    *("eye", "stimulus", "peak", "latency_ms", "low_ms", "high_ms", "doubts"),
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
        row.update(
            channel=channel.name, detected=channel.detected, p_value=channel.p_value, doubt=channel.doubt
        )
        if channel.detected and (peak := channel.conventional.p100):
            figures = peak.latency_ms, *(peak.interval_ms or (None, None)), peak.amplitude_uv
            row.update(zip(_PEAK, figures, strict=True), n75_p100_uv=channel.conventional.n75_p100_uv)
        row.update(_further(channel.conventional.peaks, channel.means, backed=channel.detected))
        if found := find(snapshot.status.findings, "latency", average.condition):
            row.update(eye=found.eye, stimulus=found.stimulus, peak=found.peak, standing=found.standing)
            row.update(
                latency_ms=found.value, low_ms=found.low, high_ms=found.high, doubts=" ".join(found.doubts)
            )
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
