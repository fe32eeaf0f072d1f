"""The engine: inputs in, messages out. It has no socket, thread or wall clock."""

import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from streamer.analysis.checks.watch import Watch
from streamer.analysis.engine import actions, warmup
from streamer.analysis.engine.message_log import MessageLog
from streamer.analysis.engine.status import StatusReporter
from streamer.analysis.engine.stimuli import Stimuli
from streamer.analysis.engine.streams import EngineStreams
from streamer.analysis.refusal import Refusal
from streamer.analysis.rounding import listed
from streamer.analysis.timing.sampled_stream import SampledStream
from streamer.analysis.waves import Waves
from streamer.errors import UserError
from streamer.inputs import Action, Chunk, Input
from streamer.messages import Message, Polarity, State

_JUMPED = Refusal("clock", "The time stamps jumped back before the window was complete.")
_ENDED = Refusal("incomplete", "The data ended before the window did.")


class Core:
    """`live` says that inputs come as they happen, so that their order says something about the clocks.

    `as_waves` gives the messages' waveforms their form. Only `listed` gives what their types declare.
    """

    def __init__(
        self,
        given: Mapping[str, Any],
        emit: Callable[[Message], None],
        live: bool = False,
        as_waves: Waves = listed,
    ) -> None:
        self.log = MessageLog(uuid.uuid4().hex[:12], emit, as_waves)
        self.status = StatusReporter(self.log)
        self.streams = EngineStreams(given, self.log, self.status, live=live)
        self.stimuli = Stimuli(self.streams, self.log, self.status, live=live)
        self._has_run = self._ready = False
        self._silent_reports, self._live = 0, live
        # The connection that is watched and its layout, and what the results last knew of the set-up.
        self._watched: tuple[object, object] = None, None
        self._reviewed: tuple[Polarity | None, list[str]] = None, []
        if rehearsal := warmup.rehearsal(self.streams.settings, live, as_waves):
            other = Core(rehearsal[0], lambda _: None, live, as_waves)
            for item in rehearsal[1]:
                other.feed(item)
            other.finish()

    def feed(self, item: Input) -> None:
        """Take one input, and emit the messages that it completes."""
        streams = self.streams
        if self.status.state == "stopped":
            raise UserError("The session is finished.")
        if isinstance(item, Chunk):
            if item.role == "markers":
                self.stimuli.from_markers(item)
            elif item.role in streams.sampled:
                self._take_samples(streams.sampled[item.role], item)
            if self._ready:
                return
        elif isinstance(item, Action):
            if item.action == "end":
                self.stimuli.release()
            actions.act(item, streams, self.status)
        elif item.role in streams.roles:
            self.stimuli.update(item)
            self._follow_amplifier()
        else:
            return
        self._update_state()

    def report(self) -> None:
        """Measure the signal, and emit the status."""
        eeg, rules = self.streams.connected_eeg, self.stimuli.rules
        self._silent_reports = self._silent_reports + 1 if eeg and not eeg.timeline.count else 0
        with self.status.held():
            self._update_state()
            self.status.measure(eeg)
            if rules.seen:
                self.status.warn("events", rules.complaint() if rules.none_matched else None)

    def finish(self) -> None:
        """End of input: settle what is pending, and emit the `stopped` status."""
        if self.status.state == "stopped":
            return
        self.stimuli.finish()
        self.streams.settle(_ENDED)
        if self.status.watch and self.streams.connected_eeg:
            self.status.watch.look()
        self._review()
        with self.status.held():
            self.status.measure(self.streams.connected_eeg)
            self.status.warn("events", self.stimuli.rules.complaint() if self.stimuli.rules.seen else None)
            self.status.set_state("stopped")
        self.status.close()

    def _take_samples(self, stream: SampledStream, chunk: Chunk) -> None:
        timeline, count, width, done = stream.timeline, len(chunk.stamps), len(stream.stream.channels), 0
        if count and chunk.values.shape != (count, width):
            raise UserError(f"Expected {count} samples by {width} channels, not {chunk.values.shape}.")
        watch = self.status.watch if stream is self.streams.eeg else None
        while done < count:
            # In pieces, so that a long chunk does not overwrite samples that a trial still needs.
            end = min(count, done + int(timeline.rate_hz))
            end = min(end, done + watch.due - timeline.count) if watch else end
            values = np.array(chunk.values[done:end], dtype=np.float64, order="C")
            done += timeline.add(values, np.array(chunk.stamps[done:end], dtype=np.float64))
            while watch and timeline.count >= watch.due:
                watch.look()
                self._review()
            if self.stimuli.watch_samples or stream.sensor:
                self.stimuli.from_samples(stream)
            self.streams.pending.advance()
            if done < end:
                self._jump_back(stream, float(chunk.stamps[done]) - timeline.newest_s - 1 / timeline.rate_hz)

    def _follow_amplifier(self) -> None:
        streams, status, eeg = self.streams, self.status, self.streams.connected_eeg
        if eeg is None:
            if status.watch:
                status.watch.lose()
        elif eeg is not self._watched[0]:
            if status.watch and (eeg.rate_hz, eeg.stream.channels) == self._watched[1]:
                status.watch.follow(eeg)
            else:
                status.withdraw("electrodes", "reversed", "wrong_rate")
                status.watch = Watch(streams.settings, eeg, status.warn, live=self._live)
            self._watched = eeg, (eeg.rate_hz, eeg.stream.channels)

    def _review(self) -> None:
        """What has come to light about the set-up bears on the results so far, too."""
        before, self._reviewed = self._reviewed, (self.status.polarity, self.status.problems)
        if self._reviewed != before and self.streams.mode:
            self.streams.mode.review()
            self.status.send()

    def _jump_back(self, stream: SampledStream, step_s: float) -> None:
        eeg, mode = self.streams.eeg, self.streams.mode
        # Markers that have stepped back as well belong to the samples that now follow.
        carried = self.streams.pending.withdraw_stepped_back()
        self.streams.settle(_JUMPED)
        stream.timeline.restart()
        self.status.warn("jump", f"The time stamps of {stream.stream.name!r} jumped back by {-step_s:.3g} s.")
        if eeg and mode:
            eeg.onsets.watch.jumped(step_s)
            for stimulus in carried:
                stimulus.stepped_back = False
                mode.add(stimulus, eeg)

    def _update_state(self) -> None:
        streams, status = self.streams, self.status
        eeg, mode, present = streams.connected_eeg, streams.mode, streams.present
        self._ready = present.issuperset(streams.roles)
        if eeg and mode and self._silent_reports < 2:
            # A marker sent from now on must find the samples that come before it.
            self._ready &= eeg.timeline.count > (mode.before_s + 0.05) * eeg.rate_hz
        self._has_run |= self._ready
        missing: State = "lost" if self._has_run or not streams.had <= present else "waiting"
        status.set_state(missing if not self._ready else "paused" if status.paused else "running")
