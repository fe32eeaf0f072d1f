"""A session's results as a table for the terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console, Group, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from streamer.errors import counted
from streamer.messages import Average, AverageChannel, Decision, Snapshot, Status
from streamer.results.series import find
from streamer.settings import P100
from streamer.views import comparisons, steady_tables, wording
from streamer.views import table as views_table
from streamer.views.wording import NOTHING, decimal
from streamer.visible import visible

_OF_P100 = ("N75\nms", "P100\nms", "95%\ninterval", "N135\nms", "P100\nµV", "N75 to\nP100 µV")
_STEADY = ("Hz", "µV", "Phase °", "SNR")
# In a pipe no figure may be folded.
_PIPE_COLUMNS = 4096


def show(renderable: RenderableType) -> None:
    """Print on standard output. Unlike rich's own printing, a closed pipe raises."""
    console = Console(highlight=False, width=None if sys.stdout.isatty() else _PIPE_COLUMNS)
    if console.is_terminal:
        console.print(renderable)
        return
    with console.capture() as captured:
        console.print(renderable)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def plain_table(
    words: Iterable[str], figures: Iterable[str] = (), rows: Iterable[Iterable[str]] = ()
) -> Table:
    """Columns of words, then of figures. Cells are never markup, and fold rather than lose their end."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in words:
        table.add_column(heading, overflow="fold")
    for heading in figures:
        table.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(visible(cell)) for cell in row))
    return table


def results_table(snapshot: Snapshot) -> RenderableType:
    """Each condition's conventional average, with decisions, caveats and rejections beneath."""
    status = snapshot.status
    # A sweep's step says nothing by itself, nor do the peaks of several levels together.
    averages = [
        each for each in snapshot.averages if not (each.level_curve or steady_tables.is_step(each, status))
    ]
    words = ("Condition", "Channel", "Response")
    transient = [
        row for item in averages if item.frequency_hz is None for row in _transient_rows(item, status)
    ]
    main = visible(averages[0].main_peak) if averages else P100
    headings = _OF_P100 if main == P100 else (f"{main}\nms", "95%\ninterval", f"{main}\nµV")
    steady = [row for item in averages if item.frequency_hz is not None for row in _steady_rows(item)]
    compared, parts = list(comparisons.lines(status)), []
    if status.steady_responses:
        # What the blocks add up to comes before them.
        parts, compared = (
            [*_laid_out(steady_tables.responses(status, snapshot.averages)), *map(Text, compared), Text()],
            [],
        )
    for figures, rows in ((headings, transient), (_STEADY, steady)):
        if rows:
            parts += [plain_table(words, ("Trials", *figures), rows), Text()]
    notes = [note for item in averages for note in _caveats(item, status)]
    notes += [] if status.steady_responses else wording.mixtures(snapshot.averages)
    if any(not channel.detected for item in averages for channel in item.channels):
        notes.append("Figures in brackets are not backed by a detected response, and may be noise.")
    if not snapshot.averages:
        notes.append("No condition has an average." if status.accepted else "No trial was accepted.")
    for item in snapshot.decisions:
        if item.verdict == "inconclusive" or (item.block is not None and item.doubts):
            notes.append(decision_in_words(item))
        elif item.block is None:
            # The reason names a standing, which later trials may have taken back.
            now = find(status.findings, "latency", item.condition)
            notes.append(
                decision_in_words(
                    item, with_detail=now.standing == item.standing if now else bool(item.half_level)
                )
            )
    notes += [*compared, *_session_notes(status)]
    return Group(*parts, *(Text(visible(note)) for note in notes))


def _laid_out(table: views_table.Table) -> list[RenderableType]:
    words = len(table.align) - len(table.align.lstrip("t"))
    return [
        plain_table(table.header[:words], table.header[words:], table.rows),
        *map(Text, table.notes),
    ]


def _name(item: Average | Decision) -> str:
    return item.condition + ("" if item.block is None else f", block {item.block}")


def _head(average: Average, channel: AverageChannel) -> list[str]:
    return [_name(average), channel.name, "detected" if channel.detected else "not detected", str(average.k)]


def _marked(channel: AverageChannel, figures: Iterable[str]) -> list[str]:
    return [text if channel.detected or text == NOTHING else f"({text})" for text in figures]


def _transient_rows(average: Average, status: Status) -> Iterator[list[str]]:
    """The deciding channel's main peak is the one that is filed."""
    found = find(status.findings, "latency", average.condition)
    for channel in average.channels:
        curve = channel.conventional
        peak = curve.peak(average.main_peak)
        interval = wording.span(peak.interval_ms if peak and channel.detected else None)
        figures = [wording.time_of(peak), interval, decimal(peak.amplitude_uv if peak else None)]
        if average.main_peak == P100:
            n75, n135 = wording.time_of(curve.n75), wording.time_of(curve.n135)
            figures = [n75, *figures[:2], n135, figures[2], decimal(curve.n75_p100_uv)]
        if found and found.corrected and channel is average.deciding():
            figures = [NOTHING] * len(figures)
            figures[1 if average.main_peak == P100 else 0] = f"{decimal(found.value)} {wording.CORRECTED}"
        yield _head(average, channel) + _marked(channel, figures)


def _steady_rows(average: Average) -> Iterator[list[str]]:
    """A mixture that decides stands for its channels, which would fill many screens."""
    last = average.channels[-1]
    for channel in [last] if last.weights and last.name == average.decide_channel else average.channels:
        head = _head(average, channel)
        for harmonic in channel.conventional.harmonics or []:
            figures = f"{harmonic.amplitude_uv:.2f}", decimal(harmonic.phase_deg), decimal(harmonic.snr)
            yield [*head, f"{harmonic.frequency_hz:g}", *_marked(channel, figures)]
            head = [""] * len(head)


def _caveats(average: Average, status: Status) -> Iterator[str]:
    for channel in average.channels:
        where = f"{_name(average)}, {channel.name}"
        codes, texts = channel.doubts, []
        if channel is average.deciding():
            found, *sizes = (
                find(status.findings, name, average.condition)
                for name in ("latency", "amplitude", "asymmetry")
            )
            codes, texts = (
                found.doubts if found else codes,
                [*wording.changed(average), wording.judgement(found)],
            )
            texts += [each.text for each in comparisons.sizes(*sizes, lateral_named=average.lateral_named)]
        texts = wording.doubts(codes, average.main_peak, channel.second_peak) + texts
        yield from (f"{where}: {text}." for text in texts if text)
        for name, peak in channel.conventional.peaks.items():
            figures = f"{wording.latency(peak)}, {decimal(peak.amplitude_uv)} µV" if peak else NOTHING
            yield f"{where}: {name} {_marked(channel, [figures])[0]}"
        yield from (f"{where}: {text}" for text in wording.further({}, channel.means))


def decision_in_words(decision: Decision, *, with_detail: bool = True) -> str:
    """The verdict, and why."""
    peak = f"; {decision.main_peak} was then {wording.latency(decision.peak)}" if decision.peak else ""
    head = f"{_name(decision)}: {wording.verdict(decision)[0]} at {counted(decision.k, 'trial')}{peak}."
    return f"{head} {decision.detail}" if decision.detail and with_detail else head


def _session_notes(status: Status) -> Iterator[str]:
    for name, counts in status.conditions.items():
        if counts.rejected:
            total = counts.accepted + counts.rejected
            yield f"{name}: {counts.rejected:,} of {total:,} rejected ({wording.reasons(counts)})."
    if status.polarity:
        yield f"{wording.polarity(status.polarity)}."
    if status.series:
        yield "These results are since the averages last started afresh. The report has the earlier ones."
    if lag := status.lag:
        yield (
            f"From marker to light: {decimal(lag.median_ms)} ms, jitter {decimal(lag.jitter_ms)} ms, "
            f"drift {decimal(lag.drift_ms, signed=True)} ms."
        )


@contextmanager
def progress(name: str, *, hidden: bool) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, and the function that moves it to a fraction."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=hidden or not console.is_interactive,
    ) as bar:
        task = bar.add_task(visible(name), total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)


class ChangeNews:
    """Gives a line for each change in a status that it has not yet told."""

    def __init__(self) -> None:
        self._told: set[tuple[object, ...]] = set()

    def of(self, status: Status) -> list[str]:
        keys = {
            (status.session, status.series, each.condition, each.found_at_trial): each
            for each in status.changes
        }
        news = [each for key, each in keys.items() if key not in self._told]
        self._told = set(keys)
        return [("CHANGE: " if each.amplitude is not None else "") + wording.change(each) for each in news]
