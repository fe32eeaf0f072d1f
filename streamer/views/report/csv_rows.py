"""The rows of the CSV exports: one observation a row, and `detected` beside every latency."""

from collections.abc import Iterator, Sequence

from msgspec import structs

from streamer.messages import Average, AverageChannel, Curve, Decision, DifferenceWave, Finding, Peak, Trial
from streamer.session.saved import SavedSession
from streamer.settings import named_means
from streamer.views.report.spreadsheet import Cell
from streamer.views.results_table import notes

Rows = Iterator[Sequence[Cell]]
CsvFile = tuple[Sequence[str], Rows]

_TRIAL = ("series", "condition", "block", "trial")
_AVERAGE = ("series", "condition", "block", "trials", "channel", "detected", "average")
PEAK_COLUMNS = ("latency_ms", "low_ms", "high_ms", "amplitude_uv")
_BLOCKS = ("blocks", "detected_blocks", "trials", "detected", "p_value")
_AMPLITUDE = ("amplitude_uv", "low_uv", "high_uv", "noise_uv")
_CONDITION = ("series", "condition", "channel", "frequency_hz", "cpd", *_BLOCKS, *_AMPLITUDE)
_LIMIT = ("series", "label", "cpd", "low_cpd", "high_cpd", "at_least_cpd", "detail")
_DECISION = (
    "verdict",
    "p_value",
    *(f"p100_{part}" for part in PEAK_COLUMNS),
    "second_peak_ms",
    "standing",
    "doubts",
)
DECISION_HEADER = (*_AVERAGE[:-1], *_DECISION, "main_peak", *PEAK_COLUMNS)
AMPLITUDE_COLUMNS = ("amplitude_uv", "amplitude_low_uv", "amplitude_high_uv", "amplitude_standing")
LATENCY_COLUMNS = ("latency_ms", "low_ms", "high_ms", "standing")
LEVEL_COLUMNS = tuple(f"{name}_{part}" for name in ("half", "threshold") for part in ("level", "low", "high"))
RESULT_HEADER = (
    *("subject", "age", "date", "condition", "eye", "stimulus", "trials", "channel", "detected", "peak"),
    *(
        *PEAK_COLUMNS,
        "corrected",
        "automatic_ms",
        "standing",
        "remarks",
        "n75_p100_uv",
        "limit_low_ms",
        "limit_high_ms",
    ),
    *(*AMPLITUDE_COLUMNS[1:], "from_baseline_uv", "doubts"),
    *LEVEL_COLUMNS,
)
FINDING_HEADER = (
    *(name for name in Finding.__struct_fields__ if name not in ("limits", "parts")),
    *("limit_low", "limit_high", "parts_low", "parts_high"),
)
WAVEFORM_HEADER = (*_TRIAL, "accepted", "channel", "time_ms", "raw_uv", "estimate_uv")


def peak_cells(peak: Peak | None) -> tuple[Cell, ...]:
    if peak is None:
        return (None,) * len(PEAK_COLUMNS)
    return (peak.latency_ms, *(peak.interval_ms or (None, None)), peak.amplitude_uv)


def _time_ms(message: Trial | Average, sample: int) -> float:
    return round(message.t0_ms + sample * message.dt_ms, 6) + 0.0


def _at(values: Sequence[float], sample: int) -> float | None:
    return values[sample] if sample < len(values) else None


def trial_header(further: Sequence[str], means: Sequence[str]) -> list[str]:
    facts = ["onset_s", "onset_source", "marker_lag_ms", "accepted", "reason", "detail"]
    peaks = [
        f"{name}_{part}" for name in ("p100", *(f"peak_{name}" for name in further)) for part in PEAK_COLUMNS
    ]
    return [
        *_TRIAL,
        *facts,
        "channel",
        "method",
        "detected",
        *peaks,
        "relative_amplitude",
        "relative_low",
        "relative_high",
        *(f"mean_{name}_uv" for name in means),
        "marker",
        "shift_ms",
        "shift_low_ms",
        "shift_high_ms",
        "level",
    ]


def trial_rows(trial: Trial, further: Sequence[str], means: Sequence[str]) -> Rows:
    """A row for each channel, or a single row for a trial without data."""
    facts = (trial.series, trial.condition, trial.block, trial.index, trial.onset, trial.onset_source)
    start = (*facts, trial.marker_lag_ms, trial.accepted, trial.reason, trial.detail)
    size = trial.relative_amplitude, *(trial.relative_interval or (None, None))
    end = trial.marker, trial.shift_ms, *(trial.shift_interval_ms or (None, None)), trial.level
    for channel in trial.channels:
        peaks = [
            cell for peak in (channel.p100, *map(channel.peaks.get, further)) for cell in peak_cells(peak)
        ]
        yield (
            *start,
            channel.name,
            channel.method,
            channel.detected,
            *peaks,
            *size,
            *map(channel.means_uv.get, means),
            *end,
        )
    if not trial.channels:
        yield (*start, *[None] * (len(trial_header(further, means)) - len(start) - len(end)), *end)


def waveform_rows(trial: Trial) -> Rows:
    start = (trial.series, trial.condition, trial.block, trial.index, trial.accepted)
    for channel in trial.channels:
        for sample, raw_uv in enumerate(channel.raw):
            yield (*start, channel.name, _time_ms(trial, sample), raw_uv, _at(channel.estimate, sample))


def _curves(saved: SavedSession) -> Iterator[tuple[tuple[Cell, ...], Average, AverageChannel, Curve]]:
    for average in saved.averages():
        for channel in average.channels:
            start = (average.series, average.condition, average.block, average.k, channel.name)
            yield (*start, channel.detected, "conventional"), average, channel, channel.conventional
            yield (*start, channel.detected, "subspace"), average, channel, channel.subspace


def _average_rows(saved: SavedSession) -> Rows:
    for start, average, channel, curve in _curves(saved):
        traces = {start[-1]: curve.waveform}
        if curve is channel.conventional and channel.replicates:
            traces |= {"replicate_1": channel.replicates[0], "replicate_2": channel.replicates[1]}
        for kind, waveform in traces.items():
            for sample, amplitude_uv in enumerate(waveform):
                yield (*start[:-1], kind, _time_ms(average, sample), amplitude_uv)


def _peak_rows(saved: SavedSession) -> Rows:
    for start, average, channel, curve in _curves(saved):
        if average.frequency_hz is not None:
            continue
        peaks = [("N75", curve.n75), ("P100", curve.p100), ("N135", curve.n135), *curve.peaks.items()]
        if curve is channel.conventional and channel.second_peak:
            peaks.append((f"{average.main_peak}_second", channel.second_peak))
        for name, peak in peaks:
            yield (
                *start,
                name,
                *peak_cells(peak),
                " ".join(channel.doubts) if name == average.main_peak else None,
            )


def _mean_rows(saved: SavedSession) -> Rows:
    for start, _, channel, curve in _curves(saved):
        for name, mean in channel.means.items() if curve is channel.conventional else ():
            yield (*start[:-1], name, mean.amplitude_uv, *(mean.interval_uv or (None, None)))


def _difference_rows(wave: DifferenceWave) -> Rows:
    for sample, figures_uv in enumerate(zip(wave.waveform, wave.low, wave.high, strict=True)):
        yield (wave.condition, wave.other, wave.channel, round(sample * wave.dt_ms, 6), *figures_uv)


def _harmonic_rows(saved: SavedSession) -> Rows:
    for start, _, _, curve in _curves(saved):
        for number, item in enumerate(curve.harmonics or [], 1):
            yield (*start, number, item.frequency_hz, item.amplitude_uv, item.phase_deg, item.snr)


def _detection_rows(saved: SavedSession) -> Rows:
    for start, _, channel, curve in _curves(saved):
        own = (curve.rho, curve.rho_steady, curve.n75_p100_uv)
        noise = (channel.residual_noise_uv, channel.replicate_correlation, channel.snr_db)
        yield (*start, *own, channel.p_value, *noise)


def decision_row(item: Decision) -> tuple[Cell, ...]:
    start = (item.series, item.condition, item.block, item.k, item.channel, item.detected)
    second_ms = item.second_peak.latency_ms if item.second_peak else None
    return (
        *start,
        item.verdict,
        item.p_value,
        *peak_cells(item.p100),
        second_ms,
        item.standing,
        " ".join(item.doubts),
        item.main_peak,
        *peak_cells(item.peak),
    )


def finding_row(finding: Finding) -> tuple[Cell, ...]:
    cells = structs.asdict(finding) | {"doubts": " ".join(finding.doubts)}
    limits, parts = (cells.pop(name) or (None, None) for name in ("limits", "parts"))
    return *cells.values(), *limits, *parts


def finding_cells(found: Finding | None, columns: Sequence[str]) -> dict[str, Cell]:
    """Its value, its interval and its standing, under these four names."""
    return (
        dict(zip(columns, (found.value, found.low, found.high, found.standing), strict=True)) if found else {}
    )


def level_cells(half: Finding | None, threshold: Finding | None) -> dict[str, Cell]:
    if not (half and threshold):
        return {}
    figures = (number for each in (half, threshold) for number in (each.value, each.low, each.high))
    return {**dict(zip(LEVEL_COLUMNS, figures, strict=True)), "doubts": " ".join(half.doubts)}


def result_rows(saved: SavedSession) -> Rows:
    """The filed peak of each row of the sheet, and any other that was corrected."""
    visit = saved.visit
    for row in saved.rows:
        response, found = row.response, row.latency
        remarks = [*notes.flags(row), notes.history(row.step, visit.exam)]
        cells: dict[str, Cell] = dict.fromkeys(RESULT_HEADER)
        cells.update(subject=visit.subject, age=visit.age, date=visit.started.isoformat(), eye=row.eye)
        cells.update(condition=row.condition.name if row.condition else None, stimulus=row.stimulus)
        cells.update(trials=row.trials, detected=False if row.condition else None, peak=row.peak_name)
        cells.update(corrected=False, remarks=". ".join(filter(None, remarks)))
        if response is None or found is None:
            yield list(cells.values())
            continue
        cells.update(
            channel=found.channel, detected=response.measured.detected, doubts=" ".join(found.doubts)
        )
        cells.update(level_cells(row.half_level, row.threshold_level))
        for name in dict.fromkeys([row.peak_name, *response.corrections_ms]):
            peak, automatic = response.peak(name), response.automatic(name)
            own: dict[str, Cell] = cells | {"peak": name, "corrected": name in response.corrections_ms}
            own.update(
                latency_ms=peak.latency_ms if peak else None,
                from_baseline_uv=peak.amplitude_uv if peak else None,
            )
            own.update(automatic_ms=automatic.latency_ms if automatic else None)
            if name == row.peak_name:
                own |= finding_cells(found, LATENCY_COLUMNS) | finding_cells(row.amplitude, AMPLITUDE_COLUMNS)
                own["n75_p100_uv"] = response.n75_p100_uv()
                own["limit_low_ms"], own["limit_high_ms"] = found.limits or (None, None)
            yield list(own.values())


def _condition_rows(saved: SavedSession) -> Rows:
    for status in filter(None, (part.series.status for part in saved.parts)):
        for item in status.steady_responses:
            start = (status.series, item.condition, item.channel, item.frequency_hz, item.cpd, item.blocks)
            found = (item.detected_blocks, item.k, item.detected, item.p_value)
            yield (*start, *found, item.amplitude_uv, *item.interval_uv, item.noise_uv)


def _limit_rows(saved: SavedSession) -> Rows:
    for status in filter(None, (part.series.status for part in saved.parts)):
        for item in status.spatial_limits:
            interval = item.interval_cpd or (None, None)
            yield (status.series, item.label, item.cpd, *interval, item.at_least_cpd, item.detail)


def _level_rows(saved: SavedSession) -> Rows:
    for average in saved.averages():
        for point in average.level_curve.points if average.level_curve else ():
            yield (average.series, average.condition, point.level, point.trials, point.size, *point.interval)


def result_tables(saved: SavedSession) -> dict[str, CsvFile]:
    """The exports of the final averages and the decisions, by file name."""
    measures = ("rho", "rho_steady", "n75_p100_uv", "p_value", "residual_noise_uv", "replicate_correlation")
    decisions = (decision_row(item) for part in saved.parts for item in part.decisions.values())
    harmonic = ("harmonic", "frequency_hz", "amplitude_uv", "phase_deg", "snr")
    tables: dict[str, CsvFile] = {
        "averages.csv": ((*_AVERAGE, "time_ms", "amplitude_uv"), _average_rows(saved)),
        "measures.csv": ((*_AVERAGE, *measures, "snr_db"), _detection_rows(saved)),
        "decisions.csv": (DECISION_HEADER, decisions),
        "findings.csv": (FINDING_HEADER, map(finding_row, saved.findings)),
    }
    if named_means(saved.manifest.settings):
        tables["means.csv"] = ((*_AVERAGE[:-1], "mean", *_AMPLITUDE[:3]), _mean_rows(saved))
    if saved.status and (wave := saved.status.difference_wave):
        tables["difference_wave.csv"] = (
            ("condition", "other", "channel", "time_ms", *_AMPLITUDE[:3]),
            _difference_rows(wave),
        )
    if any(average.level_curve for average in saved.averages()):
        tables["levels.csv"] = (
            ("series", "condition", "level", "trials", "size", "low", "high"),
            _level_rows(saved),
        )
    if saved.rows:
        tables["results.csv"] = (RESULT_HEADER, result_rows(saved))
    if saved.manifest.settings.frequency:
        tables["harmonics.csv"] = ((*_AVERAGE, *harmonic), _harmonic_rows(saved))
        tables["conditions.csv"] = (_CONDITION, _condition_rows(saved))
        if saved.manifest.settings.spatial_frequency:
            tables["spatial_limits.csv"] = (_LIMIT, _limit_rows(saved))
    else:
        tables["peaks.csv"] = ((*_AVERAGE, "peak", *PEAK_COLUMNS, "doubts"), _peak_rows(saved))
    return tables
