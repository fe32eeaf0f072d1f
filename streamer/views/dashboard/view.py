"""Turns the live state into the parts of the page. All words are made here; the page only places them."""

from typing import Any

import msgspec

from streamer.client.live_state import LiveState
from streamer.results.series import Condition, Series
from streamer.session.monitor import Monitor
from streamer.session.sheet import session_rows
from streamer.settings import METHODS, P100
from streamer.views import wording
from streamer.views.charts.chart import style
from streamer.views.dashboard import plots, setup
from streamer.views.dashboard.exam import ExamPage
from streamer.views.dashboard.head import Contact, alarms_part, head_part
from streamer.views.dashboard.plots import Plots
from streamer.views.electrodes import placed
from streamer.views.results_table.build import results_table
from streamer.views.results_table.description import Result, ResultsTable
from streamer.views.summary import at_present
from streamer.visible import visible

_MOST_DIFFERENCES = 2
_VIEWS = {
    "setup": "Set-up",
    "recording": "Recording",
    "trend": "Trend",
    "trials": "Single trials",
    "scalp": "Scalp",
    "review": "Review",
}


class Choice(msgspec.Struct):
    """What one page's reader has picked in a `session`. None follows the work, or the deciding channel.

    `earlier_session` is the one that the page showed before it last connected, perhaps to another process.
    """

    view: str | None = None
    condition: str | None = None
    channel: str | None = None
    session: str | None = None
    earlier_session: str | None = None


def parts(
    live: LiveState, choice: Choice, now_s: float, link: Contact, monitor: Monitor | None = None
) -> dict[str, Any]:
    """The page's parts by name. The server sends those that changed, and null for one that has gone."""
    if choice.session not in (None, live.session):
        choice = Choice(earlier_session=choice.earlier_session)
    series, status = live.series, live.status
    progress = monitor.progress if monitor else None
    exam = ExamPage(progress, series, choice.condition) if progress else None
    focus = exam.condition(live.active) if exam else _focus(live, choice.condition)
    channels = [name for name in (choice.channel, series.decide_channel) if name in series.channels]
    channel = next(filter(None, [*channels, *series.channels]), "")

    offered = _offered(series, focus, in_exam=exam is not None)
    stage = exam.stage if exam else _stage(series, focus)
    view = choice.view if choice.view in offered else stage
    drawn = _plots(view, live, exam, focus, channel)
    # The set-up lists the faults with their cures, and a card or the table has its doubts.
    if view == "setup":
        told = ["electrodes"] if status and wording.faults(status) else []
    else:
        told = ["doubt"] if view == "review" or (view == "recording" and not exam) else []
    found: dict[str, Any] = {
        "head": head_part(live, now_s, link, choice.earlier_session, told),
        "alarms": alarms_part(live, exam.conditions_over() if exam else ()),
        "settings": {"given": status.settings if status else {}, "methods": METHODS},
        "checks": setup.checks_part(status),
        "views": {
            "names": [(name, _VIEWS[name]) for name in offered],
            "shown": view,
            "stage": stage,
            "layout": drawn.layout,
            "count": len(drawn.charts),
            "steps": drawn.steps,
            "share_scale": drawn.share_scale,
            "legend": drawn.legend,
        },
        "channels": {"names": [(name, visible(name)) for name in series.channels], "chosen": channel},
        "cards": [] if exam else [_card(each, each is focus, choice) for each in series.conditions.values()],
        "exam": exam.part(view) if exam else None,
        "cursors": exam.cursors(drawn, channel) if exam else None,
        "results": (exam.table if exam else _table(live)) if view == "review" else None,
        "differences": _differences(live, focus) if view == "recording" and not exam else None,
    }
    if view == "setup":
        found["cap"] = setup.cap_part(status)
    if monitor and (view == "setup" or (exam and view != "review")):
        monitor.want_trace()
        found["trace"] = setup.trace_part(monitor.trace, None if view == "setup" else channel)
    return found | {f"chart{place}": chart for place, chart in enumerate(drawn.charts)}


def _focus(live: LiveState, chosen: str | None) -> Condition:
    """The chosen one, else the one that is being recorded."""
    conditions = live.series.conditions
    names = (name for name in (chosen, live.active, *conditions) if name and name in conditions)
    return conditions.get(next(names, ""), Condition("", 0))


def _offered(series: Series, focus: Condition, *, in_exam: bool) -> list[str]:
    has_results = bool(series.conditions)
    has = {
        "trend": not in_exam and bool(focus.trends.latest),
        "trials": in_exam and has_results,
        "scalp": not series.steady and bool(placed(tuple(series.channels))),
        "review": in_exam or has_results,
    }
    return [name for name in _VIEWS if has.get(name, True)]


def _stage(series: Series, focus: Condition) -> str:
    """A marker that has come once may be anything, and does not end the set-up."""
    if focus.changes and focus.trends.latest:
        return "trend"
    return "recording" if any(each.stimuli > 1 for each in series.conditions.values()) else "setup"


def _plots(view: str, live: LiveState, exam: ExamPage | None, focus: Condition, channel: str) -> Plots:
    series, title = live.series, exam.title if exam else visible(focus.name)
    if view == "setup":
        return Plots()
    if view == "scalp":
        return plots.scalp(live.status, focus, title, exam.step.corrections_ms if exam else {})
    if view == "trials":
        return plots.single_trials(series, focus, channel, title)
    if view == "trend":
        return plots.trend(series, focus, channel)
    if view == "review":
        return exam.review(channel) if exam else plots.results(series, focus, channel)
    return exam.recording(focus, channel) if exam else plots.recording(series, focus, channel)


def _table(live: LiveState) -> ResultsTable:
    series, status = live.series, live.status
    findings = series.status.findings if series.status else []
    peak = next((each.main_peak for each in series.conditions.values() if each.average), P100)
    events = status.settings.get("event", ()) if status else ()
    return results_table(
        [] if series.steady else session_rows(series, events, peak, findings), findings, None, series
    )


def _differences(live: LiveState, focus: Condition) -> list[tuple[str, Result]]:
    """A few of the table's, with those of the condition in focus first."""
    if len(live.series.conditions) < 2:
        return []
    table, named = _table(live), []
    for section in table.sections:
        for row in section.rows:
            stimulus = section.title if table.sections[1:] else ""
            name = (
                ", ".join(filter(None, (stimulus, row.name, table.between))) if any(row.results) else row.name
            )
            if row.measure == "spatial_limit":
                limits = zip(table.columns, row.results, strict=True)
                named += [(f"{row.name} {eye}".strip(), each) for eye, each in limits if each]
            elif row.difference and (row.difference.is_measured or row.difference.standing):
                named.append((name, row.difference))
    return sorted(named, key=lambda each: each[1].condition != focus.name)[:_MOST_DIFFERENCES]


def _card(condition: Condition, focused: bool, choice: Choice) -> dict[str, Any]:
    counts = condition.counts
    why = f" ({wording.reasons(counts)})" if counts.reasons else ""
    return {
        "id": condition.name,
        "name": visible(condition.name),
        "colour": style(condition.number).colour,
        "focused": focused,
        "pinned": condition.name == choice.condition,
        "alarmed": any(each.lasts for each in condition.changes),
        "summary": at_present(condition),
        "counts": f"{counts.accepted:,} accepted, {counts.rejected:,} rejected{why}",
    }
