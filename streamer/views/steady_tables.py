"""The tables of a steady state."""

from collections.abc import Collection, Sequence

from streamer.messages import Average, Finding, Status
from streamer.session.saved import SavedSeries
from streamer.views import wording
from streamer.views.table import Table, marked
from streamer.views.wording import NOTHING, decimal, span
from streamer.visible import visible

_MOST_HARMONICS = 5


def spatial_limits(findings: Sequence[Finding], status: Status | None) -> Table:
    header = ["Label", "Limit\ncycles a degree", "95% interval", "Remarks"]
    table = Table("Spatial-frequency limit", header, "tbnt")
    for found, detail in wording.spatial_limits(findings, status):
        table.add([visible(found.eye or NOTHING), decimal(found.value), span(found.interval), detail])
    table.notes.append(
        "This is where the response falls to zero. It is not an acuity as a chart measures it."
    )
    return table


def responses(status: Status | None, averages: Collection[Average]) -> Table:
    """What each condition's blocks add up to."""
    summed = status.steady_responses if status else []
    header = ["Condition", "Channel", "Frequency\nHz", "Blocks", "With a\nresponse", "Cycles\na degree", "p"]
    header += ["Amplitude\nµV", "95% interval\nµV", "Noise\nµV"]
    table = Table("Steady-state responses", header, "ttnnnnnbnn")
    for item in summed:
        name = visible(item.condition) + (" (discarded)" if item.discarded else "")
        row = [name, visible(item.channel), f"{item.frequency_hz:g}", str(item.blocks)]
        row += [
            str(item.detected_blocks),
            f"{item.cpd:g}" if item.cpd else NOTHING,
            wording.p_figure(item.p_value),
        ]
        value, interval = wording.amplitude(item)
        table.add(
            [*row, marked(value, item.detected), interval, decimal(item.noise_uv, digits=2)],
            backed=item.detected,
        )
    for words, wanted in (("A response was detected in", True), ("Nothing was detected in", False)):
        if names := [
            visible(item.condition) for item in summed if item.detected == wanted and not item.discarded
        ]:
            table.notes.insert(0, f"{words} {', '.join(names)}.")
    table.notes.append(
        "p is of all blocks together. The amplitude is of all harmonics, with the noise taken out."
    )
    steps = (each.deciding() for each in averages if is_step(each, status))
    table.notes += [
        f"{text}." for text in wording.problems(dict.fromkeys(code for each in steps for code in each.doubts))
    ]
    table.notes += wording.mixtures(averages)
    return table


def is_step(average: Average, status: Status | None) -> bool:
    """Whether it is of one of a sweep's many steps, which say nothing one by one."""
    summed = status.steady_responses if status else []
    return average.k == 1 and any(each.condition == average.condition and each.blocks > 1 for each in summed)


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
        if is_step(average, part.series.status):
            continue
        channel = average.deciding()
        row = [part.title(average.condition), "all" if average.block is None else str(average.block)]
        verdict = "Detected, undecided" if channel.detected else "None detected"
        if decision := part.decisions.get((average.condition, average.block)):
            verdict = wording.verdict(decision)[0]
        codes = dict.fromkeys([*channel.doubts, *(decision.doubts if decision else ())])
        notes = [f"{row[0]}: {text}." for text in wording.problems(codes)]
        table.notes += [text for text in notes if text not in table.notes]
        row += [
            f"{average.k:,}",
            verdict,
            wording.p_figure(channel.p_value),
            decimal(channel.conventional.rho_steady),
        ]
        cells = [
            f"{marked(decimal(item.amplitude_uv), channel.detected)} ({decimal(item.snr)})"
            for item in channel.conventional.harmonics or []
        ]
        table.add([*row, *(cells + [NOTHING] * shown)[:shown]], backed=channel.detected)
    return table
