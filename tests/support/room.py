"""An examination without its window and sockets: the real steps, frames, engine, subject and folder."""

from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from streamer.analysis.rounding import listed
from streamer.client.live_state import LiveState
from streamer.errors import UserError
from streamer.exam.plan import Plan, has_outside_stimulator, service_settings
from streamer.exam.protocol import cycles_per_degree, load_protocol
from streamer.exam.resuming import Resumption
from streamer.exam.rigs import Rig
from streamer.exam.seen import Seen
from streamer.exam.simulated import respond, simulated_subject
from streamer.exam.steps import Steps
from streamer.exam.stimuli import STIMULI
from streamer.exam.window import Opened, Stimulate, Tally
from streamer.inputs import Action, Chunk, Connected, Lost
from streamer.server.control import Request
from streamer.session.playback import Playback
from streamer.session.recorded_engine import RecordedEngine
from streamer.session.schema import EXAM
from streamer.session.visit import Progress, encode_exam, read_exam
from streamer.settings import build_settings
from streamer.simulation.amplifier import eeg_stream
from streamer.simulation.subject import Subject, spatial_gain
from streamer.simulation.traits import Traits
from streamer.views.report.writer import write_report
from tests.support.reports import Page, rows
from tests.support.signals import MARKERS

_FRAMES, _RATE_HZ, _TICK_S = 6, 250, 0.1
LATENCIES_MS = {"left": 102.0, "right": 128.0}


class Room:
    """Time passes only in `tick`. `sees(step)` scales the response, and `spoil(samples, times_s)` the EEG.

    With `own_subject`, the subject is the one that `exam --simulate` gives this protocol. Only with `blinks`
    does the examination begin with its cues, whose times are then in `cues_s`.
    """

    def __init__(
        self,
        folder,
        protocol="pattern-reversal",
        *,
        auto_s=0.2,
        given=None,
        traits=None,
        resume=False,
        own_subject=False,
        blinks=False,
        **keys,
    ):
        self.folder, self.now_s, self.saved_s, self.is_full, self.is_connected = (
            folder,
            0.0,
            0.0,
            False,
            False,
        )
        self.sees, self.spoil = lambda step: 1.0, lambda samples, times_s: None
        self.live, self.tally, self.order, self.shown, self._frames = LiveState(), Tally(), None, [], None
        self.subject = Subject(
            Traits(rate=_RATE_HZ, **{"channels": 3, "noise_uv": 5, "alpha_uv": 2} | (traits or {}))
        )
        if resume:
            earlier = Playback(folder)
            self.exam, given = read_exam(folder), earlier.saved_settings()
        else:
            own = replace(load_protocol(protocol), **keys)
            given = service_settings(
                own, {"subject": "A17", "method": "none", "device": "none"} | (given or {}), False
            )
            rig = Rig(name="room", width_cm=50, distance_cm=200)
            plan = Plan(
                own, None if has_outside_stimulator(own, given) else rig, given, None, True, "plain", 0
            )
            self.exam, given = plan.on(Opened((1920, 1080), 60.0, True))
        self.has_own_subject = own_subject
        if own_subject:
            self.subject = simulated_subject(self.exam, build_settings(given))
        self.engine = RecordedEngine(
            given, lambda message, _: self.live.add(message, 0), live=True, as_waves=listed
        )
        self.recorder = self.engine.resume(earlier) if resume else self.engine.record(str(folder), "lsl")
        if resume:
            Resumption(None, given, None, True, self.exam, earlier).take_up(self.engine.snapshot().status)
        self.progress = Progress(exam=self.exam, subject="A17")
        self.steps = Steps(self.progress, build_settings(given), auto_s, blinks=blinks)
        self.steps.opening.on_mended, self.cues_s = self.subject.mend_leads, []
        self.engine.feed(Connected("markers", MARKERS))
        self.connect(True)

    def connect(self, is_connected):
        if is_connected != self.is_connected:
            self.engine.feed(
                Connected("eeg", eeg_stream("amp", self.subject)) if is_connected else Lost("eeg")
            )
        self.is_connected = is_connected

    def act(self, action, step=None, **fields):
        """Gives the refusal, if there is one."""
        try:
            if action in ("pause", "resume", "attend"):
                self.engine.feed(Action(action, **fields))
            elif action == "space":
                self.tally = replace(self.tally, spaces=self.tally.spaces + 1)
            else:
                self.steps.act(Request(action, step=step, **fields))
        except UserError as error:
            return str(error)
        return None

    def tick(self):
        status = self.engine.core.status
        obstacle = "No room." if self.is_full else None if status.state == "running" else status.state
        seen = Seen(self.now_s, self.tally, self.live.series, status.label or "", obstacle, self.saved_s)
        before, self.order = self.order, self.steps.tick(seen)
        if self.order != before and (marker := getattr(self.order, "marker", None)):
            self.cues_s.append(self.now_s)
            self.engine.feed(Chunk("markers", np.array([[marker]], object), np.array([self.now_s])))
            self.subject.cue(self.now_s)
        if (status.label or "") != self.steps.label:
            self.engine.feed(Action("label", self.steps.label))
        self._show()
        rate_hz = self.subject.traits.rate
        times_s = self.now_s + np.arange(round(_TICK_S * rate_hz)) / rate_hz
        samples, self.now_s = self.subject.read(len(times_s)), round(self.now_s + _TICK_S, 1)
        self.spoil(samples, times_s)
        if self.is_connected:
            self.engine.feed(Chunk("eeg", samples, times_s))
        self.engine.file(self.exam)
        if round(10 * self.now_s) % 10 == 0:
            self.engine.report()
            self._save()

    def until(self, condition, most_s=600):
        for _ in range(round(most_s / _TICK_S)):
            if condition():
                return
            self.tick()
        raise AssertionError(f"It is still in the phase {self.steps.phase}: {self.progress.prompt}")

    def wait(self, seconds):
        end_s = self.now_s + seconds
        self.until(lambda: self.now_s >= end_s)

    def finish(self):
        self.until(lambda: self.steps.phase == "ended")
        return self.stop()

    def stop(self):
        """As Escape does. Gives the report, and the rows of results.csv."""
        self.close()
        write_report(self.folder)
        with suppress(FileNotFoundError):
            return Page(self.folder), rows(self.folder / "results.csv")
        return Page(self.folder), []

    def close(self):
        self._save()
        self.steps.interrupt(saved=not self.is_full)
        self._save()
        self.engine.finish()
        self.recorder.close() if not self.is_full else self.kill()

    def kill(self):
        self.recorder._folder.close()

    def _save(self):
        self.recorder.add_document(EXAM, encode_exam(self.exam))
        if not self.is_full:
            self.recorder.flush()
            self.saved_s = self.now_s

    def _show(self):
        if self.exam.display is None:
            # An outside stimulator flashes once a second, whatever the examination is doing.
            if self.now_s % 1 == 0 and self.steps.step:
                self.shown.append(self.steps.phase)
                respond(self.exam, self.subject, self.steps.step, self.now_s + 0.05, "")
            return
        if not isinstance(self.order, Stimulate):
            self._frames = None
            self.subject.rest(self.now_s)
            return
        pattern, step = self.order.pattern, self.steps.step
        self._frames = frames = self._frames or STIMULI[pattern.kind](
            pattern, 0, 60, self.order.jitter_frames
        )
        frames.most, frames.level = self.order.most, self.order.level
        for frame in range(_FRAMES):
            was_spent, time_s = frames.spent, self.now_s + frame / 60 + 0.0007 * (self.tally.markers % 5)
            if frames.advance(1):
                self.shown.append(step.condition)
                self.tally = replace(self.tally, markers=self.tally.markers + 1)
                marker = pattern.boards[frames.variant].marker
                self.engine.feed(Chunk("markers", np.array([[marker]], object), np.array([time_s])))
                if self.has_own_subject:
                    respond(self.exam, self.subject, step, time_s, marker)
                elif pattern.block_cycles:
                    size_uv = 5 * self.sees(step) * spatial_gain(cycles_per_degree(pattern), 16)
                    self.subject.flicker(
                        time_s, pattern.rate_hz, pattern.block_cycles / pattern.rate_hz, None, size_uv
                    )
                else:
                    self.subject.stimulate(time_s, LATENCIES_MS[step.eye], 10 * self.sees(step))
            if frames.spent and not was_spent:
                self.tally = replace(self.tally, blocks_ended=self.tally.blocks_ended + 1)
