"""The top of the page: the service's state, its warnings and its alarms."""

from collections.abc import Container
from datetime import datetime
from itertools import zip_longest
from typing import Any

import msgspec

from streamer.client.live_state import LiveState
from streamer.messages import Change, Status
from streamer.views import wording
from streamer.visible import visible

# The service reports once a second.
SILENT_S = 3.0
_IDLE_S = 5.0
_RESTART_NOTICE_S = 30.0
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


class Contact(msgspec.Struct):
    """How the dashboard stands with the service's sockets, and what it says once the service has stopped."""

    endpoint: str
    trouble: str | None = None
    control_trouble: str | None = None
    can_press: bool = False
    ending: str | None = None


def alarms_part(live: LiveState, over: Container[str]) -> list[dict[str, Any]]:
    """Every change that lasts, whatever the present label, and then for a while the end of one.

    A step that is `over` can never see its response come back, so its change is told and raises no alarm.
    """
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
                alarms.append(_alarm(change, live, is_over=condition.name in over))
    return sorted(alarms, key=lambda alarm: alarm["kind"] != "lasts")


def _alarm(change: Change, live: LiveState, *, is_over: bool) -> dict[str, Any]:
    text, (time_s, is_exact) = f"{visible(change.condition)}: {change.detail}", live.time_of(change)
    return {
        "id": f"{change.found_at_trial} {change.condition}",
        "time": ("" if is_exact else "By ") + datetime.fromtimestamp(time_s).strftime("%H:%M:%S"),
        "text": text,
        "since": wording.change(change).removeprefix(text),
        "kind": "over" if is_over else "lasts" if change.lasts else "ended",
    }


def _ago(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def head_part(
    live: LiveState, now_s: float, link: Contact, earlier_session: str | None, told: Container[str]
) -> dict[str, Any]:
    """`told` are the codes of warnings that the view gives in their own place, and that are not repeated."""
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

    coded = zip_longest(status.warning_codes, status.warnings) if status and state != "silent" else ()
    warnings = [text for code, text in coded if code not in told]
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
