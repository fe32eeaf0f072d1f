"""The report's tables, as text."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from streamer.messages import Average, Finding, Peak
from streamer.session.visit import Exam
from streamer.settings import P100
from streamer.views import comparisons, wording
from streamer.views.cells import stimulus_title
from streamer.views.report.results import SavedSeries
from streamer.views.series import Condition, find
from streamer.views.wording import CORRECTED, NOTHING, decimal, span, visible

_MOST_HARMONICS = 5
_UNBACKED = "† No response was detected. These are extremes of what may be noise, and not measurements."


@dataclass
class Table:
    """`align` has a letter a column: t for text, n for a number, b for the number that matters most.

    `flagged` are the lines of text that must catch the eye.
    """

    title: str
    header: list[str]
    align: str
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unbacked: set[int] = field(default_factory=set)
    flagged: set[str] = field(default_factory=set)

    def add(self, row: list[str], *, backed: bool = True) -> None:
        if not backed:
            self.unbacked.add(len(self.rows))
            if _UNBACKED not in self.notes:
                self.notes.append(_UNBACKED)
        self.rows.append(row)


def _marked(text: str, backed: bool) -> str:
    return text if backed or text == NOTHING else f"{text}†"


def _peak(peak: Peak | None, backed: bool) -> list[str]:
    if peak is None:
        return [NOTHING, NOTHING]
    interval = f"\n{span(peak.interval_ms)}" if peak.interval_ms and backed else ""
    return [_marked(wording.time_of(peak), backed) + interval, _marked(decimal(peak.amplitude_uv), backed)]


def _verdict(part: SavedSeries, average: Average | None) -> str:
    if average is None:
        return "No accepted trial"
    if decision := part.decisions.get((average.condition, average.block)):
        return wording.verdict(decision)[0]
    return "Undecided"


def decisions(part: SavedSeries, findings: Sequence[Finding], exam: Exam | None) -> Table:
    """Those about the peak that is filed. An earlier release decided on P100 whatever that was."""
    name = _main_peak(part)
    header = [
        "Condition",
        "Channel",
        "Verdict",
        "At trial",
        f"{visible(name)}\nms",
        "95% interval\nms",
        "Remarks",
    ]
    table = Table("Decisions", header, "tttnbnt")
    for condition in part.series.conditions.values():
        decision, channel = condition.decision, condition.channel()
        if decision and decision.main_peak != name:
            continue
        row = [visible(condition.title), visible(channel.name) if channel else NOTHING]
        row += [_verdict(part, condition.average), f"{decision.k:,}" if decision else NOTHING]
        peak = decision.peak if decision else None
        row += [wording.time_of(peak), span(peak.interval_ms if peak else None)]
        # An examination's first page counts the trials of all its runs.
        saving = wording.saving(decision) if decision and not exam else ""
        remarks = *_remarks(condition), saving, wording.judgement(find(findings, "latency", condition.name))
        table.add([*row, "\n".join(filter(None, remarks))])
    table.notes.append(
        f"A decision keeps the {visible(name)} of its moment. Doubts and standings, and the averages below, "
        "are of every accepted trial."
    )
    return table


def _main_peak(part: SavedSeries) -> str:
    return next((average.main_peak for average in part.averages.values()), P100)


def _remarks(condition: Condition) -> list[str]:
    decision, channel = condition.decision, condition.channel()
    if channel is None:
        return []
    remarks = wording.doubts(channel, condition.main_peak) + wording.changed(condition.average)
    if decision is None:
        return [
            "Ended early, " + ("with a response detected" if channel.detected else "with none detected"),
            *remarks,
        ]
    if decision.doubt and decision.doubt == channel.doubt:
        remarks.append(decision.detail or "")
    if channel.detected and not decision.detected:
        remarks.append("A response was detected after the decision")
    return remarks


def peaks(part: SavedSeries) -> Table:
    """P100 between its troughs. Beside another main peak, `further_peaks` has them all."""
    header = [
        "Condition",
        "Channel",
        "Average",
        "Trials",
        "N75\nms",
        "\nµV",
        "P100\nms",
        "\nµV",
        "N135\nms",
        "\nµV",
    ]
    table = Table("Peaks of the final averages", [*header, "N75–P100\nµV"], "tttnnnbnnnn")
    table.notes.append(
        "Amplitudes are from baseline. Beneath a latency is its 95% interval. Where that runs to the edge of "
        "the search, the time is not measured."
    )
    table.notes += wording.mixtures(part.averages.values())
    for average in part.averages.values() if _main_peak(part) == P100 else ():
        for channel in average.channels:
            names, backed = [part.title(average.condition), visible(channel.name)], channel.detected
            kinds = [("conventional", channel.conventional), ("subspace", channel.subspace)]
            for kind, curve in kinds if channel.name == average.decide_channel else kinds[:1]:
                cells = [cell for peak in (curve.n75, curve.p100, curve.n135) for cell in _peak(peak, backed)]
                size = _marked(decimal(curve.n75_p100_uv), backed)
                table.add([*names, kind, f"{average.k:,}", *cells, size], backed=backed)
            table.notes += [f"{names[0]} on {names[1]}. {text}." for text in wording.doubts(channel, P100)]
    return table


def further_peaks(part: SavedSeries) -> Table:
    header = ["Condition", "Channel", "Peak", "Latency\nms", "Amplitude\nµV"]
    table = Table("Further peaks of the conventional averages", header, "tttnn")
    for average in part.averages.values():
        for channel in average.channels:
            for name, peak in channel.conventional.peaks.items():
                names = [part.title(average.condition), visible(channel.name), visible(name)]
                table.add([*names, *_peak(peak, channel.detected)], backed=channel.detected)
            for name, mean in channel.means.items():
                names = [part.title(average.condition), visible(channel.name), f"{visible(name)}, mean"]
                table.add(
                    [
                        *names,
                        wording.NOTHING,
                        f"{decimal(mean.amplitude_uv)}\n{wording.span(mean.interval_uv)}",
                    ]
                )
    return table


def differences(findings: Sequence[Finding], exam: Exam | None, *, lateral_named: bool = False) -> Table:
    """Between the eyes or, where no two eyes saw one stimulus, between the conditions."""
    header = ["Stimulus", "Eyes", "Difference\nms", "95% interval\nms", "Remarks"]
    table = Table("Between the eyes", header, "ttnnt")
    stimuli = {found.condition: found.stimulus for found in findings if found.measure == "latency"}
    for found in [each for each in findings if each.measure == "latency_difference"]:
        names = [stimulus_title(found.stimulus or "", exam), wording.pair(found)]
        if None in (found.eye, found.other_eye) or stimuli[found.other_condition] != found.stimulus:
            table.title, header[:2] = "Between the conditions", ["Condition", "Minus"]
            names = [visible(found.condition or ""), visible(found.other_condition or "")]
        figure = decimal(found.value, signed=True)
        figures = f"{figure} {CORRECTED}" if found.corrected else figure, span(found.interval, signed=True)
        sizes = comparisons.of_pair(findings, found, lateral_named=lateral_named)
        remarks = [". ".join(wording.remarks(found, findings)), *(each.text for each in sizes)]
        table.add([*names, *figures, "\n".join(filter(None, remarks))])
        table.flagged |= {each.text for each in sizes if each.flagged}
        if wording.is_notable(found):
            table.flagged.add(remarks[0])
    return table


def changes(part: SavedSeries) -> Table:
    table = Table(
        "Changes of the response", ["Condition", "From trial", "After, s", "Found at trial", ""], "tnnnt"
    )
    for each in part.series.status.changes if part.series.status else []:
        when = [str(each.since_trial), f"{each.since_s:.0f}", str(each.found_at_trial)]
        table.add([part.title(each.condition), *when, each.detail])
    return table


def convergence(part: SavedSeries) -> Table:
    header = ["Condition", "Channel", "Response", "p", "Residual\nnoise, µV", "Replicate\ncorrelation"]
    header += ["Trial SNR\ndB", "Steady ρ\nconventional", "\nsubspace"]
    table = Table("Detection and convergence", header, "tttnnnnnn")
    for average in part.averages.values():
        for channel in average.channels:
            row = [part.title(average.condition), visible(channel.name)]
            row += ["detected" if channel.detected else "not detected", wording.p_figure(channel.p_value)]
            row += [_figure(channel.residual_noise_uv), _figure(channel.replicate_correlation)]
            row.append(decimal(channel.snr_db if channel.detected else None))
            table.add([*row, decimal(channel.conventional.rho_steady), decimal(channel.subspace.rho_steady)])
    table.notes.append(
        "With a response, ρ settles at a trial's ratio of noise to signal. Without, it grows like k."
    )
    return table


def _figure(value: float | None) -> str:
    return NOTHING if value is None else f"{value:z.2f}".replace("-", "−")


def counts(part: SavedSeries) -> Table:
    table = Table("Trials", ["Condition", "Accepted", "Rejected", "Reasons"], "tnnt")
    for condition in part.series.conditions.values():
        tally = condition.counts
        table.add(
            [visible(condition.title), f"{tally.accepted:,}", f"{tally.rejected:,}", wording.reasons(tally)]
        )
    return table


def spatial_limits(part: SavedSeries, findings: Sequence[Finding]) -> Table:
    header = ["Label", "Limit\ncycles a degree", "95% interval", "Remarks"]
    table = Table("Spatial-frequency limit", header, "tbnt")
    for found, detail in wording.spatial_limits(findings, part.series.status):
        table.add([visible(found.eye or NOTHING), decimal(found.value), span(found.interval), detail])
    table.notes.append(
        "This is where the response falls to zero. It is not an acuity as a chart measures it."
    )
    return table


def steady_summary(part: SavedSeries) -> Table:
    responses = part.series.status.steady_responses if part.series.status else []
    if not responses:
        return _median_blocks(part)
    header = ["Condition", "Channel", "Frequency\nHz", "Blocks", "With a\nresponse", "Cycles\na degree", "p"]
    header += ["Amplitude\nµV", "95% interval\nµV", "Noise\nµV"]
    table = Table("Steady-state responses", header, "ttnnnnnbnn")
    for item in responses:
        row = [part.title(item.condition), visible(item.channel), f"{item.frequency_hz:g}", str(item.blocks)]
        row += [
            str(item.detected_blocks),
            f"{item.cpd:g}" if item.cpd else NOTHING,
            wording.p_figure(item.p_value),
        ]
        value, interval = wording.amplitude(item)
        table.add(
            [*row, _marked(value, item.detected), interval, _figure(item.noise_uv)], backed=item.detected
        )
    for words, wanted in (("A response was detected in", True), ("No response was detected in", False)):
        if names := [
            visible(item.condition) for item in responses if item.detected == wanted and not item.discarded
        ]:
            table.notes.insert(0, f"{words} {', '.join(names)}.")
    table.notes.append(
        "p is of all blocks together. The amplitude is of all harmonics, with the noise taken out."
    )
    table.notes += wording.mixtures(part.averages.values())
    return table


def _median_blocks(part: SavedSeries) -> Table:
    """Sessions of the first release have no summary of their own."""
    header = ["Condition", "Channel", "Frequency\nHz", "Blocks", "With a\nresponse"]
    table = Table("Steady-state responses", [*header, "Amplitude\nµV", "SNR"], "ttnnbnn")
    for name in part.series.conditions:
        averages = [average for average in part.averages.values() if average.condition == name]
        if not averages:
            continue
        channels = [average.deciding() for average in averages]
        found = sum(channel.detected for channel in channels)
        first = [channel.conventional.harmonics[0] for channel in channels if channel.conventional.harmonics]
        ratios = [harmonic.snr for harmonic in first if harmonic.snr is not None]
        medians = [
            statistics.median(each) if each else None for each in ([h.amplitude_uv for h in first], ratios)
        ]
        row = [visible(name), visible(channels[0].name), f"{averages[0].frequency_hz:g}"]
        row += (
            ["pooled", "yes" if found else "no"]
            if averages[0].block is None
            else [f"{len(averages)}", f"{found}"]
        )
        table.add([*row, *(_marked(decimal(value), found > 0) for value in medians)], backed=found > 0)
    table.notes.append("Amplitude and SNR (a power ratio) are the fundamental's: the median over all blocks.")
    return table


def blocks(part: SavedSeries) -> Table:
    shown = min(
        _MOST_HARMONICS,
        max((len(a.deciding().conventional.harmonics or []) for a in part.averages.values()), default=0),
    )
    header = ["Condition", "Block", "Trials", "Verdict", "p", "Steady ρ"]
    header += [f"{number}f\nµV (SNR)" for number in range(1, shown + 1)]
    table = Table("Harmonics of each block, on the deciding channel", header, "tnntnn" + "n" * shown)
    order = list(part.series.conditions)
    for average in sorted(part.averages.values(), key=lambda item: order.index(item.condition)):
        channel = average.deciding()
        row = [part.title(average.condition), "all" if average.block is None else str(average.block)]
        verdict = _verdict(part, average)
        if verdict == "Undecided":
            verdict = "Detected, undecided" if channel.detected else "None detected"
        row += [
            f"{average.k:,}",
            verdict,
            wording.p_figure(channel.p_value),
            decimal(channel.conventional.rho_steady),
        ]
        cells = [
            f"{_marked(decimal(item.amplitude_uv), channel.detected)} ({decimal(item.snr)})"
            for item in channel.conventional.harmonics or []
        ]
        table.add([*row, *(cells + [NOTHING] * shown)[:shown]], backed=channel.detected)
    return table
