"""A running service in the terminal: a table that is redrawn or, in a pipe, a line for each change."""

import time
from collections.abc import Iterator
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from streamer.client.rig import STALE_S
from streamer.client.subscription import Subscription
from streamer.messages import Status
from streamer.results.series import Condition
from streamer.views import comparisons, wording
from streamer.views.summary import summarise
from streamer.views.terminal.results import ChangeNews, plain_table
from streamer.views.wording import NOTHING, decimal
from streamer.visible import visible

REFRESH_S = 0.25
_LOG_FIGURES_S = 5.0
_STATE_STYLES = {"running": "green", "waiting": "yellow", "paused": "yellow", "lost": "red"}
_TONE_STYLES = {"open": "", "good": "bold green", "caution": "bold yellow", "absent": "bold"}


def _name(condition: Condition) -> str:
    block = "" if condition.block is None else f", block {condition.block}"
    return visible(condition.name) + block


def result(condition: Condition) -> str:
    """The running average's main peak or, in steady state, its clearest harmonic."""
    channel = condition.channel()
    if channel is None:
        return NOTHING
    if not channel.detected:
        return "not detected"
    if (harmonic := wording.clearest(channel)) is not None:
        return f"{decimal(harmonic.amplitude_uv)} µV at {harmonic.frequency_hz:g} Hz"
    summary = summarise(condition)
    return f"{summary.value} ms ({summary.interval})" if summary.unit else "no peak"


def _rho(condition: Condition) -> str:
    channel = condition.channel()
    return decimal(channel.subspace.rho) if channel else NOTHING


def _verdict(condition: Condition) -> Text:
    if condition.decision is not None:
        words, tone = wording.verdict(condition.decision)
        return Text(f"{words} at {condition.decision.k}", _TONE_STYLES[tone])
    channel = condition.channel()
    if condition.average and channel and channel.detected:
        return Text(wording.forecast(condition.average) or NOTHING)
    return Text(NOTHING)


def _flags(condition: Condition) -> Iterator[str]:
    for flag in summarise(condition).flags:
        yield f"{_name(condition)}: {flag}"


def _decided(condition: Condition) -> str:
    if condition.decision is None:
        return ""
    peak = (
        f", {condition.main_peak} {wording.latency(condition.decision.peak)}"
        if condition.decision.peak
        else ""
    )
    causes = wording.problems(condition.decision.doubts)
    return ". ".join([f"{_name(condition)}: {_verdict(condition).plain} trials{peak}", *causes])


def _progress(condition: Condition) -> Iterator[str]:
    counts = condition.counts
    rejected = f"{counts.rejected} rejected" + (f" ({wording.reasons(counts)})" if counts.rejected else "")
    found = ("" if condition.steady else f"{condition.main_peak} ") + result(condition)
    yield f"{_name(condition)}: {counts.accepted} accepted, {rejected}, {found}, ρ {_rho(condition)}"
    yield from _flags(condition)


def _signal(status: Status) -> str:
    """The polarity and the electrodes' noise in one line, however many they are."""
    parts = [wording.polarity(status.polarity)]
    if worst := max(status.quality, key=lambda item: item.noise_uv or 0.0, default=None):
        name = visible(worst.name) + (f" (noisiest of {len(status.quality)})" if status.quality[1:] else "")
        parts.append(f"{name}: noise {decimal(worst.noise_uv)} µV, mains {decimal(worst.mains_uv)} µV")
    if status.lag:
        parts.append(
            f"light {decimal(status.lag.median_ms)} ± {decimal(status.lag.jitter_ms)} ms after marker"
        )
    return "; ".join(parts)


def _faults(status: Status) -> list[str]:
    return [f"Check the electrodes. {text}."] if (text := wording.faults(status)) else []


class LiveView:
    """Shows what a subscription knows, each time that `refresh` is called."""

    def __init__(self, subscription: Subscription, console: Console, *, transient: bool = False) -> None:
        self._subscription, self._console = subscription, console
        self._live = None
        if console.is_interactive:
            self._live = Live(console=console, auto_refresh=False, transient=transient, redirect_stdout=False)
        self._series: tuple[str | None, int] | None = None
        self._events: list[str] = []
        self._news = ChangeNews()
        self._figures: list[str] = []
        self._figures_due_s = 0.0

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._figures_due_s = 0.0
            self.refresh()
        finally:
            if self._live:
                self._live.stop()

    def refresh(self) -> None:
        """Redraw, or print what has changed."""
        # Writing may block, so it happens outside the lock.
        with self._subscription.lock:
            drawing = self._drawing() if self._live else None
            lines = [] if self._live else self._changes()
            status = self._subscription.live.status
            news = self._news.of(status) if status else []
        if self._live and drawing:
            self._live.update(drawing, refresh=True)
        for line in news:
            self._console.print(Text(line), soft_wrap=True)
        for line in lines:
            print(line, file=self._console.file, flush=True)

    def _silence_s(self) -> float | None:
        """For how long a service that should be reporting has not."""
        live = self._subscription.live
        if live.heard_s is None or (live.status and live.status.state == "stopped"):
            return None
        silence_s = time.monotonic() - live.heard_s
        return silence_s if silence_s > STALE_S else None

    def _headline(self) -> Text:
        status = self._subscription.live.status
        if status is None:
            return Text(f"Waiting for a service at {visible(self._subscription.connect)}", "yellow")
        if self._silence_s():
            return Text("STALE: the service is silent, and these results are old", "bold red")
        away = "" if status.attending else "NOT LOOKING: trials are refused"
        parts = [away, status.detail, status.label and f"label {status.label!r}"]
        if status.state == "running" and status.eeg:
            parts.append(f"EEG {status.eeg!r}" + (f" at {status.rate_hz:g} Hz" if status.rate_hz else ""))
        state = (status.state.upper(), f"bold {_STATE_STYLES.get(status.state, '')}")
        return Text.assemble(state, *(f"  {visible(part)}" for part in parts if part))

    def _warnings(self) -> list[str]:
        subscription, status = self._subscription, self._subscription.live.status
        unsure = (
            subscription.control_trouble and f"Earlier results may be missing. {subscription.control_trouble}"
        )
        texts = [subscription.trouble, unsure, *(status.warnings if status else [])]
        return [f"Warning: {visible(text)}" for text in texts if text]

    def _drawing(self) -> RenderableType:
        live, headline = self._subscription.live, self._headline()
        if silence_s := self._silence_s():
            headline.append(f" ({silence_s:.0f} s)")
        parts: list[RenderableType] = [headline, *(Text(text, "yellow") for text in self._warnings())]
        if live.status is None:
            return Group(*parts)
        parts += [
            Text(wording.change(each), "bold white on red") for each in live.status.changes if each.lasts
        ]
        old = bool(silence_s) or live.status.state == "lost"
        if not old and live.status.state != "stopped":
            parts += [Text(text, "bold red") for text in _faults(live.status)]
            parts.append(Text(_signal(live.status), "dim"))

        # Where the terminal is too short for all conditions, those with the latest trials are shown.
        conditions = list(live.series.conditions.values())
        room = max(1, (self._console.height - 2 * len(parts) - 6) // 2)
        latest = sorted(conditions, key=lambda item: item.average.seq if item.average else 0)[-room:]
        shown = sorted(latest, key=lambda item: item.number)
        measure = "Response" if live.series.steady else next((each.main_peak for each in shown), "P100")
        on = f" at {visible(live.series.decide_channel)}" if live.series.decide_channel else ""
        table = plain_table(["Condition", "Trials", "Rejected", "", "ρ", "Verdict"])
        table.columns[3].header = Text(measure + on)
        for item in shown:
            counts = item.counts
            cells = (_name(item), str(counts.accepted), str(counts.rejected), result(item), _rho(item))
            verdict = _verdict(item)
            table.add_row(
                *map(Text, cells), Text(verdict.plain) if old else verdict, style="dim" if old else ""
            )
        notes = [f"and {len(conditions) - len(shown)} more conditions"] if conditions[len(shown) :] else []
        for item in shown:
            notes += _flags(item)
            if item.counts.rejected:
                notes.append(f"{visible(item.name)} rejected: {wording.reasons(item.counts)}")
        notes += comparisons.lines(live.status)
        return Group(*parts, Text(), table, Text(), *(Text(note, "dim" if old else "") for note in notes))

    def _changes(self) -> list[str]:
        """Events at once, and figures that change with every trial only now and then."""
        live = self._subscription.live
        series = (live.session, live.series.number)
        events = [self._headline().plain, *self._warnings()]
        if live.status and (live.series.number or live.restarted_s):
            events.append("The averages have started afresh.")
        if live.status and live.status.polarity:
            events.append(f"{wording.polarity(live.status.polarity)}.")
        events += [_decided(item) for item in live.series.conditions.values()]
        if series != self._series:
            self._series, self._events, self._figures = series, self._events[:1], []
        changed = [line for line in events if line and line not in self._events]
        self._events = events
        if time.monotonic() >= self._figures_due_s and live.status and live.series.conditions:
            figures = [line for item in live.series.conditions.values() for line in _progress(item)]
            figures += [*comparisons.lines(live.status), *_faults(live.status)]
            changed += [line for line in figures if line not in self._figures]
            self._figures, self._figures_due_s = figures, time.monotonic() + _LOG_FIGURES_S
        return changed
