"""The tables of a transient session's report."""

from collections.abc import Sequence

from streamer.messages import Average, Finding, Peak
from streamer.results.series import Condition, find
from streamer.session.saved import SavedSeries
from streamer.session.titles import stimulus_title
from streamer.session.visit import Exam
from streamer.settings import P100
from streamer.views import comparisons, wording
from streamer.views.table import Table, marked
from streamer.views.wording import CORRECTED, NOTHING, decimal, span
from streamer.visible import visible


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
                cells = [cell for peak in (curve.n75, curve.p100, curve.n135) for cell in _peak(peak, backed)]
                size = marked(decimal(curve.n75_p100_uv), backed)
                table.add([*names, kind, f"{average.k:,}", *cells, size], backed=backed)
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
    for each in part.changes.values():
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
