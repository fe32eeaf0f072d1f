"""The tables of a transient session's report."""

from collections.abc import Callable, Sequence

from streamer.messages import Average, Finding, Peak
from streamer.results.series import Condition, find
from streamer.session.saved import SavedSeries, SavedSession
from streamer.session.visit import Exam
from streamer.settings import P100
from streamer.views import wording
from streamer.views.results_table import cells
from streamer.views.results_table.description import Result
from streamer.views.table import Table, marked
from streamer.views.wording import NOTHING, decimal, span
from streamer.visible import visible

_FURTHER: dict[str, tuple[str, Callable[[Finding], Result]]] = {
    "shift": ("Shift of the whole wave", cells.of_finding),
    "asymmetry": ("Asymmetry", cells.of_asymmetry),
    "asymmetry_difference": ("Difference in asymmetry", cells.of_asymmetry),
    "misrouting": ("Correlation of left minus right", cells.of_misrouting),
}


def _peak(peak: Peak | None, backed: bool) -> list[str]:
    if peak is None:
        return [NOTHING, NOTHING]
    interval = f"\n{span(peak.interval_ms)}" if peak.interval_ms and backed else ""
    return [marked(wording.time_of(peak), backed) + interval, marked(decimal(peak.amplitude_uv), backed)]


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
        verdict = (
            wording.verdict(decision)[0] if decision else "Undecided" if channel else "No accepted trial"
        )
        row += [verdict, f"{decision.k:,}" if decision else NOTHING]
        peak = decision.peak if decision else None
        row += [wording.time_of(peak), span(peak.interval_ms if peak else None)]
        # An examination's first page counts the trials of all its runs.
        saving = wording.saving(decision) if decision and not exam else ""
        found = find(findings, "latency", condition.name)
        # The standing of a corrected peak does not belong beside the service's own.
        remarks = *_remarks(condition), saving, "" if found and found.corrected else wording.judgement(found)
        table.add([*row, "\n".join(filter(None, remarks))])
    table.notes.append(
        f"A decision keeps the {visible(name)} of its moment. Doubts and standings, and the averages below, "
        "are of every accepted trial."
    )
    return table


def _main_peak(part: SavedSeries) -> str:
    return next((average.main_peak for average in part.averages.values()), P100)


def _with_peaks(part: SavedSeries) -> list[Average]:
    """An average of several levels has none to file."""
    return [average for average in part.averages.values() if not average.level_curve]


def _remarks(condition: Condition) -> list[str]:
    decision, channel = condition.decision, condition.channel()
    if channel is None:
        return []
    remarks = wording.against(condition)
    if decision is None:
        return [
            "Ended early, " + ("with a response detected" if channel.detected else "with none detected"),
            *remarks,
        ]
    if decision.half_level:
        return [*remarks, decision.detail or ""]
    # A problem of the set-up has been given with its cure.
    if channel.doubts and decision.doubts[:1] == channel.doubts[:1] and not wording.problems(channel.doubts):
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
        "Amplitudes are from baseline. Beneath a latency is its 95% interval. Where the trials leave a "
        "trough uncertain, its time is not measured."
    )
    table.notes += wording.mixtures(part.averages.values())
    for average in _with_peaks(part) if _main_peak(part) == P100 else ():
        for channel in average.channels:
            names, backed = [part.title(average.condition), visible(channel.name)], channel.detected
            kinds = [("conventional", channel.conventional), ("subspace", channel.subspace)]
            for kind, curve in kinds if channel.name == average.decide_channel else kinds[:1]:
                figures = [
                    cell for peak in (curve.n75, curve.p100, curve.n135) for cell in _peak(peak, backed)
                ]
                size = marked(decimal(curve.n75_p100_uv), backed)
                table.add([*names, kind, f"{average.k:,}", *figures, size], backed=backed)
            table.notes += [
                f"{names[0]} on {names[1]}. {text}."
                for text in wording.doubts(channel.doubts, P100, channel.second_peak)
            ]
    return table


def further_peaks(part: SavedSeries) -> Table:
    header = ["Condition", "Channel", "Peak", "Latency\nms", "Amplitude\nµV"]
    table = Table("Further peaks of the conventional averages", header, "tttnn")
    for average in _with_peaks(part):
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


def further_measures(findings: Sequence[Finding]) -> Table:
    """Those that the first page has only where they are asked for, or not at all."""
    table = Table("Further measures", ["Measure", "Of", "Value", "95% interval", "Remarks"], "ttnnt")
    for found in [each for each in findings if each.measure in _FURTHER]:
        name, make = _FURTHER[found.measure]
        of = wording.pair(found, whole=True, word="against") if found.other_condition else found.condition
        if (cell := make(found)).value != NOTHING:
            remarks = "\n".join(filter(None, (cell.word, *cell.notes)))
            table.add([name, visible(of or ""), cell.value, cell.interval, remarks])
    return table


def changes(saved: SavedSession, part: SavedSeries) -> Table:
    header = ["Condition", "Began at", "Trial", "After, s", "Found at", "Trial", ""]
    table = Table("Changes of the response", header, "tnnnnnt")
    for each in part.changes.values():
        began, found = (
            f"{time:%H:%M:%S}" if (time := saved.time_of(part, each.condition, trial)) else NOTHING
            for trial in (each.since_trial, each.found_at_trial)
        )
        when = [began, str(each.since_trial), f"{each.since_s:.0f}", found, str(each.found_at_trial)]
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
            row += [
                decimal(channel.residual_noise_uv, digits=2),
                decimal(channel.replicate_correlation, digits=2),
            ]
            row.append(decimal(channel.snr_db if channel.detected else None))
            table.add([*row, decimal(channel.conventional.rho_steady), decimal(channel.subspace.rho_steady)])
    table.notes.append(
        "With a response, ρ settles at a trial's ratio of noise to signal. Without, it grows like k."
    )
    return table


def counts(part: SavedSeries) -> Table:
    table = Table("Trials", ["Condition", "Accepted", "Rejected", "Reasons"], "tnnt")
    for condition in part.series.conditions.values():
        tally = condition.counts
        table.add(
            [visible(condition.title), f"{tally.accepted:,}", f"{tally.rejected:,}", wording.reasons(tally)]
        )
    return table
