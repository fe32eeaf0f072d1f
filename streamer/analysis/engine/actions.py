"""The control actions that change the analysis."""

from streamer import capacity
from streamer.analysis.engine.status import StatusReporter
from streamer.analysis.engine.streams import EngineStreams
from streamer.analysis.refusal import Refusal
from streamer.errors import UserError, unknown
from streamer.inputs import ACTIONS, Action

_RESET = Refusal("reset", "The averages were reset before the window was complete.")


def act(item: Action, streams: EngineStreams, status: StatusReporter) -> None:
    """Carry one out."""
    if item.action == "reset":
        streams.settle(_RESET)
        status.start_series()
        with status.held():
            status.withdraw("changed", "jump", "limit", "doubt", "noise", "refused", "baseline")
            if streams.eeg:
                streams.new_mode(streams.settings, streams.eeg)
                streams.eeg.onsets.trust_clock()
    elif item.action == "label":
        label = (item.label or "").strip().encode("utf-8", "replace").decode()
        if len(label) > capacity.MAX_MARKER_LENGTH:
            raise UserError(f"A label is at most {capacity.MAX_MARKER_LENGTH} characters long.")
        if (label or None) != status.label:
            _interrupt("label", streams)
            status.set_label(label or None)
    elif item.action == "baseline":
        if streams.settings.frequency:
            raise UserError("A steady state is not followed through time, so it has no baseline.")
        _interrupt(item.action, streams)
        status.send()
    elif item.action == "attend":
        if status.attending != bool(item.attending):
            status.attending = not status.attending
            _interrupt(item.action, streams)
            status.send()
    elif item.action in ("begin", "end"):
        status.standby = item.action == "end"
        # It ends a steady-state block, as a new label does.
        _interrupt("label", streams)
        status.send()
    elif item.action not in ("pause", "resume"):
        raise unknown("action", item.action, ACTIONS)
    elif status.paused != (item.action == "pause"):
        status.paused = not status.paused
        _interrupt(item.action, streams)


def _interrupt(action: str, streams: EngineStreams) -> None:
    if streams.mode and streams.eeg:
        streams.mode.interrupt(action, streams.eeg)
        streams.pending.advance()
