"""Turns the live state into the parts of the page. All words are made here; the page only places them."""

from typing import Any

import msgspec

from streamer.client.live_state import LiveState
from streamer.messages import Quality, Status
from streamer.results.response import Response
from streamer.results.series import Condition
from streamer.session.monitor import Monitor
from streamer.session.titles import step_title
from streamer.session.visit import Progress
from streamer.settings import METHODS
from streamer.views import comparisons, wording
from streamer.views.charts import course, spatial, trends, waveforms
from streamer.views.charts.chart import MOST_OVERLAID, Chart, style
from streamer.views.charts.levels import level_chart
from streamer.views.charts.steady import blocks_chart, harmonic_charts
from streamer.views.dashboard import exam
from streamer.views.electrodes import electrodes_of, placed
from streamer.views.summary import summarise
from streamer.visible import visible

# The service reports once a second.
SILENT_S = 3.0
_IDLE_S = 5.0
_RESTART_NOTICE_S = 30.0
_MOST_DIFFERENCES = 6
_GOOD_NEWS_TRIALS = 40
_STATES = {
    "waiting": "Waiting",
    "running": "Running",
    "paused": "Paused",
    "unattended": "Not looking",
    "standby": "Standing by",
    "lost": "Signal lost",
    "stopped": "Stopped",
    "silent": "No service",
}


class Choice(msgspec.Struct):
    """What one page's reader has picked. None follows the recording, or the deciding channel.

    `earlier_session` is the one that the page showed before it last connected, perhaps to another process.
    """

    condition: str | None = None
    channel: str | None = None
    scalp: bool = False
    earlier_session: str | None = None


class Contact(msgspec.Struct):
    """How the dashboard stands with the service's sockets, and what it says once the service has stopped."""

    endpoint: str
    trouble: str | None = None
    control_trouble: str | None = None
    can_press: bool = False
    ending: str | None = None


def parts(
    live: LiveState, choice: Choice, now_s: float, link: Contact, monitor: Monitor | None = None
) -> dict[str, Any]:
    """The page's parts by name. The server sends those that changed."""
    series, status = live.series, live.status
    pinned = choice.condition in series.conditions
    focus = series.conditions.get((choice.condition if pinned else live.active) or "")
    focus = focus or next(iter(series.conditions.values()), None)
    channel = choice.channel if choice.channel in series.channels else series.decide_channel
    if channel not in series.channels:
        channel = next(iter(series.channels), None)
    has_scalp = not series.steady and bool(placed(tuple(series.channels)))
    on_scalp = has_scalp and choice.scalp
    found: dict[str, Any] = {
        "head": _head(live, now_s, link, choice.earlier_session),
        "alarms": _alarms(live),
        "settings": {"given": status.settings if status else {}, "methods": METHODS},
        "quality": [_quality(item) for item in status.quality] if status else [],
        "cards": [_card(item, item is focus, pinned) for item in series.conditions.values()],
        "differences": _differences(series.status, focus),
        "channels": {
            "names": [(name, visible(name)) for name in series.channels],
            "chosen": channel,
            "has_scalp": has_scalp,
            "on_scalp": on_scalp,
        },
    }
    progress = monitor.progress if monitor else None
    traced = monitor and (progress or (monitor.trace.electrodes and not series.conditions))
    found |= {
        "trace": exam.trace_part(monitor.trace) if monitor and traced else None,
        "exam": None,
        "cursors": None,
    }
    if progress:
        found |= {"cards": []} | exam.parts(progress, series, choice.condition, channel)
    if on_scalp:
        return found | {"cursors": None} | _scalp(live, focus, progress, choice.condition)
    found |= _course(None if progress else focus, series.channels.index(channel) if channel else 0)
    if "chart0" in found:
        return found
    charts = _charts(live, focus or Condition("", 0), channel or "")
    return {f"chart{place}": chart for place, chart in enumerate(charts)} | found


def _alarms(live: LiveState) -> list[dict[str, Any]]:
    """Every change that lasts, whatever the present label, and then for a while the end of one."""
    alarms = []
    for condition in live.series.conditions.values():
        for change in condition.changes:
            is_good_news = (
                change is condition.changes[-1]
                and change.amplitude is None
                and condition.counts.accepted < change.found_at_trial + _GOOD_NEWS_TRIALS
                and live.status is not None
                and condition.label == live.status.label
            )
            if change.lasts or is_good_news:
                name = f"{change.found_at_trial} {condition.name}"
                alarms.append({"id": name, "text": wording.change(change), "lasts": change.lasts})
    return sorted(alarms, key=lambda alarm: not alarm["lasts"])


def _course(condition: Condition | None, index: int) -> dict[str, Chart | None]:
    """A further row, once there is a baseline."""
    charts: list[Chart | None] = [None] * 3
    if condition and condition.trends.latest:
        charts = [*course.trend_charts(condition), course.stack_chart(condition, index)]
    return {f"chart{place}": chart for place, chart in enumerate(charts, 6)}


def _scalp(
    live: LiveState, condition: Condition | None, progress: Progress | None, chosen: str | None
) -> dict[str, Chart | None]:
    """Two large charts take the place of all others."""
    # SciPy is slow to import, and most sessions never come here.
    from streamer.views.charts import scalp

    title, corrections_ms = visible(condition.name) if condition else "", {}
    if progress:
        step = exam.step_in_focus(progress, live.series, chosen)
        title, corrections_ms = step_title(step, progress.exam), step.corrections_ms
        condition = live.series.conditions.get(step.condition)
    head, status = None, live.status
    if status and condition and condition.average and (measured := condition.measurement()):
        electrodes = electrodes_of(condition, status.quality)
        head = scalp.Head(condition.average, electrodes, Response(None, "", measured, corrections_ms))
    charts = scalp.charts([head], status.reference)[0] if head and status else scalp.empty_charts()
    for chart in charts:
        chart.title += f": {title}"
    return {f"chart{place}": chart for place, chart in enumerate([*charts, *[None] * 7])}


def _ago(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def _head(live: LiveState, now_s: float, link: Contact, earlier_session: str | None) -> dict[str, Any]:
    status = live.status
    quiet_s = None if live.heard_s is None else now_s - live.heard_s
    state: str = status.state if status else "waiting"
    detail = status.detail if status else None
    if quiet_s is None:
        state = "silent"
        detail = f"Nothing heard from {link.endpoint} yet. Start `vep-streamer run`, or check --connect."
    elif quiet_s > SILENT_S and state != "stopped":
        state, detail = "silent", f"Nothing heard from {link.endpoint} for {_ago(quiet_s)}."
    elif state == "stopped" and link.ending:
        detail = f"{link.ending} {detail or _activity(live, state, now_s)}"
    elif status and state == "running" and status.standby:
        state, detail = "standby", "Nothing is recorded until you begin with a subject."
    elif status and state == "running" and not status.attending:
        state, detail = "unattended", "Sweeps are refused while the stimulus goes on. A accepts them again."
    elif not detail:
        detail = _activity(live, state, now_s)

    warnings = list(status.warnings) if status and state != "silent" else []
    if link.trouble:
        warnings.append(link.trouble)
    alive = state not in ("silent", "stopped")
    if alive and link.control_trouble and not link.can_press:
        warnings.append(f"The buttons are off. {link.control_trouble}")
    if live.begun_s is not None and now_s - live.begun_s < _RESTART_NOTICE_S:
        if live.restarted_s is not None:
            warnings.append("The service was restarted. This is a new session, with new averages.")
        elif earlier_session and live.is_first_session and earlier_session != live.session:
            warnings.append("While this page was cut off, a new session began, with new averages.")

    title = _STATES[state]
    paused = alive and status is not None and status.paused
    if paused and state != "paused":
        title += ", paused"
    idle_s = None if live.trial_s is None else now_s - live.trial_s
    stale = ""
    if state in ("silent", "stopped", "lost") and live.series.conditions:
        stale = "Not live" if idle_s is None else f"Not live: the last trial was {_ago(idle_s)} ago"
    return {
        "session": live.session,
        "state": state,
        "title": title,
        "paused": paused,
        "standby": status is not None and status.standby,
        "subject": visible(status.subject or "") if status else "",
        "attending": status is None or status.attending,
        "polarity": {
            "text": wording.polarity(status.polarity) if status else "",
            "fault": status is not None and status.polarity == "reversed",
        },
        "detail": visible(detail or ""),
        "stale": stale,
        "idle": idle_s is not None and idle_s > _IDLE_S,
        "warnings": [visible(warning) for warning in warnings],
        "source": _source(status),
        "label": status.label if status else None,
        "can_press": alive and link.can_press,
        "has_baseline": any(each.trends.latest for each in live.series.conditions.values()),
    }


def _activity(live: LiveState, state: str, now_s: float) -> str:
    if state == "paused":
        return "Stimuli are not averaged until you resume."
    if state == "stopped":
        folder = live.status.folder if live.status else None
        return f"The session is in {folder}" if folder else "The session has ended."
    if state != "running":
        return ""
    if live.trial_s is None:
        return "Waiting for a stimulus."
    idle_s = now_s - live.trial_s
    return f"No stimulus for {_ago(idle_s)}." if idle_s > _IDLE_S else "Trials are coming in."


def _source(status: Status | None) -> str:
    if status is None or status.eeg is None:
        return ""
    rate_hz = status.measured_rate_hz or status.rate_hz
    facts = [f"EEG: {status.eeg}" + (f", {rate_hz:.1f} Hz" if rate_hz else "")]
    if status.markers:
        facts.append(f"markers: {status.markers}")
    if status.lag:
        median, jitter = wording.decimal(status.lag.median_ms), wording.decimal(status.lag.jitter_ms)
        facts.append(f"light {median} ms after marker, jitter {jitter} ms")
    facts.append("recording" if status.folder else "not recording")
    return visible(" · ".join(facts))


def _quality(item: Quality) -> dict[str, Any]:
    fault = wording.fault(item) or ("no data" if item.noise_uv is None else "")
    mains = "" if item.mains_uv is None else f", mains {wording.decimal(item.mains_uv)} µV"
    return {
        "name": visible(item.name),
        "fault": bool(fault),
        "text": fault or f"noise {wording.decimal(item.noise_uv)} µV{mains}",
        "brief": fault or f"{item.noise_uv:.0f}",
    }


def _card(condition: Condition, focused: bool, pinned: bool) -> dict[str, Any]:
    counts = condition.counts
    why = f" ({wording.reasons(counts)})" if counts.reasons else ""
    return {
        "id": condition.name,
        "name": visible(condition.name),
        "colour": style(condition.number).colour,
        "focused": focused,
        "pinned": focused and pinned,
        "summary": summarise(condition),
        "counts": f"{counts.accepted:,} accepted, {counts.rejected:,} rejected{why}",
    }


def _differences(status: Status | None, focus: Condition | None) -> list[dict[str, Any]]:
    findings = status.findings if status else []
    if focus and sum(each.measure == "latency_difference" for each in findings) > _MOST_DIFFERENCES:
        findings = [each for each in findings if focus.name in (each.condition, each.other_condition)]
    remarks = [*comparisons.between(findings), *comparisons.spatial_limits(findings, status)]
    return [each._asdict() for each in remarks[:_MOST_DIFFERENCES]]


def _charts(live: LiveState, focus: Condition, channel: str) -> list[Chart]:
    series = live.series
    index = series.channels.index(channel) if channel in series.channels else 0
    overlaid = _overlaid(list(series.conditions.values()), focus)
    steady = series.steady or (focus.trial is not None and focus.trial.block is not None)
    own = [
        blocks_chart(focus, channel) if steady else waveforms.average_chart(focus, channel),
        waveforms.trial_chart(focus, channel, steady),
        waveforms.image_chart(focus, index, steady),
        trends.rho_chart(focus, index),
    ]
    if steady:
        shared = list(harmonic_charts(overlaid, channel))
    else:
        shared = [waveforms.overlay_chart(overlaid, channel), trends.latency_chart(overlaid, index)]
    if focus.name:
        for chart in own:
            chart.title += f": {visible(focus.name)}"
    if len(series.channels) > 1:
        own[0].title += f" on {visible(channel)}"
    if len(overlaid) < len(series.conditions):
        shared[0].title += f" ({len(overlaid)} of {len(series.conditions)})"
    if curves := spatial.spatial_chart(series.status) or level_chart(focus):
        return [curves, *own[:3], shared[0], own[3]]
    return [*own[:3], *shared, own[3]]


def _overlaid(conditions: list[Condition], focus: Condition) -> list[Condition]:
    """The condition in focus and its neighbours, as many as there are colours."""
    start = max(0, min(focus.number - MOST_OVERLAID // 2, len(conditions) - MOST_OVERLAID))
    return conditions[start : start + MOST_OVERLAID]
