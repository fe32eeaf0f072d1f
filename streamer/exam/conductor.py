"""Takes an examination through its steps. It orders the window, and hears the service as any rig does."""

import math
import threading
import time
from collections.abc import Callable
from datetime import datetime

from streamer.client import RigClient
from streamer.client.checkerboard import STILL_S, WARNING
from streamer.errors import UserError, unknown
from streamer.exam.window import Show, Stimulate, Window
from streamer.findings.response import Response
from streamer.server.control import Request
from streamer.session.visit import Correction, Progress, Run, Step
from streamer.settings import Settings
from streamer.views.cells import step_title
from streamer.views.monitor import Monitor
from streamer.views.series import Condition
from streamer.views.subscription import Subscription

_TICK_S = 0.02
_REST_S = 1.5
# After this long without a stimulus a marker was lost. The slowest protocol has one every 5 s.
_STALL_S = 8.0
# A run is given up once this many stimuli, and as many again as it may need, have brought no trial.
_SPARE_STIMULI = 40
_FINISHED = "The examination is finished. Check the peaks in the dashboard, and repeat a step if need be."


class Conductor:
    """`run` holds the lock except while it sleeps, so `answer` finds the steps in a whole state.

    `tick` is called many times a second, and may raise to end the examination.
    """

    def __init__(
        self,
        progress: Progress,
        settings: Settings,
        window: Window,
        rig: RigClient,
        subscription: Subscription,
        monitor: Monitor,
        auto_s: float | None,
        tick: Callable[[], None],
    ) -> None:
        self._progress, self._exam, self._settings = progress, progress.exam, settings
        self._window, self._rig, self._subscription, self._monitor = window, rig, subscription, monitor
        self._auto_s, self._on_tick = auto_s, tick
        self._lock = threading.Lock()
        self._starts, self._label = 0, ""
        self.step: Step | None = None

    def run(self) -> None:
        """Until every step has had its turn and the operator has finished."""
        with self._lock:
            self._prompt(WARNING, "I have read the warning", lambda: True, needs_service=False)
            while True:
                if step := self._next():
                    self._take(step)
                elif self._prompt(_FINISHED, "Finish", lambda: not self._next(), needs_service=False):
                    return

    def answer(self, request: Request) -> bool:
        """Carry out an action of the operator's, on the service's thread. False leaves it to the service."""
        if request.action == "reset":
            raise UserError("A reset would clear the finished steps. Repeat the step instead.")
        act = {"start": self._start, "skip": self._skip, "repeat": self._repeat, "correct": self._correct}
        if request.action in act:
            with self._lock:
                act[request.action](request)
        return request.action in act

    def _start(self, _: Request) -> None:
        if self._progress.start is None:
            raise UserError(f"There is nothing to start now. {self._progress.prompt}")
        self._starts += 1

    def _skip(self, request: Request) -> None:
        step = self._named(request)
        if step.state not in ("waiting", "running"):
            raise UserError("That step is over.")
        step.state = "skipped" if step.state == "waiting" else "unfinished"

    def _repeat(self, request: Request) -> None:
        """Afresh, since the reason may be that the wrong eye was covered. Blocks of a steady state add up."""
        step, steps = self._named(request), self._exam.steps
        attempts = self._exam.attempts(step)
        last = attempts[-1]
        if last.state == "waiting":
            raise UserError("That step is still to come.")
        if last.state == "skipped" or self._exam.patterns[step.pattern].block_cycles:
            if last.state == "running":
                raise UserError("Let this block end first.")
            last.state, last.runs = "waiting", []
            return
        if last.state == "running":
            last.state = "unfinished"
        again = Step(eye=step.eye, pattern=step.pattern, label=f"{step.eye} ({len(attempts) + 1})")
        steps.insert(steps.index(last) + 1, again)

    def _correct(self, request: Request) -> None:
        step = self._named(request)
        condition = self._condition(step)
        average = condition.average if condition and not condition.steady else None
        if step.state not in ("done", "unfinished") or average is None or step is self.step:
            raise UserError("Only a finished step's average has peaks to correct.")
        response = Response(step.eye, step.pattern, average)
        if request.peak is None or request.peak not in response.peak_names():
            raise unknown("peak", str(request.peak), response.peak_names())
        if request.latency_ms is None:
            step.corrections.pop(request.peak, None)
            return
        if not 0 <= request.latency_ms <= self._settings.post_ms:
            raise UserError(f"A peak lies from 0 to {self._settings.post_ms:g} ms.")
        automatic = response.automatic(request.peak)
        step.corrections[request.peak] = Correction(
            round(request.latency_ms, 1),
            automatic.latency_ms if automatic else None,
            datetime.now().astimezone(),
        )

    def _named(self, request: Request) -> Step:
        steps = {step.condition: step for step in self._exam.steps}
        name = request.step or self._progress.current
        if name is None or name not in steps:
            raise unknown("step", name or "", steps)
        return steps[name]

    def _next(self) -> Step | None:
        return next((step for step in self._exam.steps if step.state == "waiting"), None)

    def _tick(self) -> None:
        self._on_tick()
        self._lock.release()
        try:
            time.sleep(_TICK_S)
        finally:
            self._lock.acquire()

    def _wait(self, seconds: float) -> None:
        until_s = time.monotonic() + seconds
        while time.monotonic() < until_s:
            self._tick()

    def _prompt(
        self, text: str, button: str, holds: Callable[[], bool], *, needs_service: bool = True
    ) -> bool:
        """Show a text until the operator goes on. False means that it ceased to hold before that."""
        progress, presses, since_s = self._progress, self._presses(), time.monotonic()
        while holds():
            obstacle = self._obstacle() if needs_service else None
            if obstacle:
                presses, since_s = self._presses(), time.monotonic()
            elif self._presses() > presses or time.monotonic() - since_s >= (self._auto_s or math.inf):
                progress.start = None
                return True
            progress.prompt = f"{text}\n\n{obstacle or ''}".strip()
            progress.start = None if obstacle else button
            faults = [f"{each.name}: {each.fault}" for each in self._monitor.trace.electrodes if each.fault]
            check = f"Check the electrodes. {', '.join(faults)}.\n\n" if faults and needs_service else ""
            self._window.order(Show(f"{text}\n\n{check}{obstacle or 'Press the space bar to go on.'}"))
            self._tick()
        progress.start = None
        return False

    def _presses(self) -> int:
        return self._starts + self._window.tally.spaces

    def _obstacle(self) -> str | None:
        """Why a stimulus shown now would be wasted. It also sees to the label, whoever has changed it."""
        status = self._rig.status
        if self.step and (self._label != self.step.label or (status and status.label != self.step.label)):
            self._set_label(self.step.label)
        reason = self._rig.waiting_for
        return "One moment…" if reason and status and status.state == "running" else reason

    def _set_label(self, label: str) -> None:
        self._label = label
        self._rig.begin(label)

    def _take(self, step: Step) -> None:
        progress, steps = self._progress, self._exam.steps
        before = steps[steps.index(step) - 1]
        steady = self._exam.patterns[step.pattern].block_cycles
        goes_on = steady and before.eye == step.eye and progress.current == before.condition
        self.step, progress.current, progress.most_trials = step, step.condition, 0
        title = step_title(step, self._exam)
        other = {"left": "right", "right": "left"}.get(step.eye.lower())
        cover = f"Cover the {other} eye. " if other else ""
        text = f"Next: {title}.\n{cover}Keep looking at the red dot once it appears."
        if goes_on or self._prompt(text, "Start", lambda: step is self._next()):
            step.state = "running"
            while step.state == "running" and len(step.runs) < self._exam.runs:
                self._run(step, f"{title}: run {len(step.runs) + 1} of {self._exam.runs}.")
            if step.state == "running":
                step.state = "done"
        self.step = None
        if not steady or not self._next():
            progress.current = None

    def _condition(self, step: Step) -> Condition | None:
        with self._subscription.lock:
            series = self._subscription.live.series
            return series.conditions.get(step.condition) if series.number == step.series else None

    def _counts(self, step: Step) -> tuple[int, int]:
        condition = self._condition(step)
        return (condition.counts.accepted, condition.counts.rejected) if condition else (0, 0)

    def _run(self, step: Step, text: str) -> None:
        """One run, however often the signal is lost in it."""
        exam, progress, first_stimulus = self._exam, self._progress, step.stimuli
        before = step.runs[-1].trials if step.runs else 0
        length = exam.trials or (step.runs[0].trials if step.runs else self._settings.max_trials)
        steady = exam.patterns[step.pattern].block_cycles
        progress.most_trials = 0 if steady else before + length
        ended = False
        while step.state == "running" and not ended:
            if obstacle := self._obstacle():
                progress.prompt = f"{text} Paused. {obstacle}"
                self._window.order(Show(f"Paused. It goes on by itself.\n\n{obstacle}"))
                self._tick()
                continue
            if (series := self._subscription.live.series.number) != step.series:
                # Another amplifier has come back than the one that left, and the averages begin again.
                step.series, step.runs = series, []
                return
            progress.prompt = text
            most_stimuli = math.inf if steady else first_stimulus + 2 * length + _SPARE_STIMULI
            ended = self._stimulate(step, most_stimuli)
            if not ended and step.stimuli >= most_stimuli:
                step.state = "unfinished"
            if steady and not ended:
                # A change of label ends the service's block, which would otherwise go on without a stimulus.
                self._set_label("")
            if steady or not ended or len(step.runs) + 1 < exam.runs:
                self._window.order(Show("Rest a moment."))
                self._wait(_REST_S)
        condition = self._condition(step)
        if steady:
            step.runs += [Run(0, [])] if ended else []
        elif (
            condition
            and condition.average
            and (channel := condition.channel())
            and condition.average.k > before
        ):
            step.runs.append(Run(condition.average.k, channel.conventional.waveform))

    def _stimulate(self, step: Step, most_stimuli: float) -> bool:
        """Until the run has enough, which gives True, or something is in the way."""
        window, pattern = self._window, self._exam.patterns[step.pattern]
        start, stimuli, dropped = window.tally, step.stimuli, step.dropped_frames
        accepted, rejected = self._counts(step)
        sent, most, moved_s = 0, 1, time.monotonic()
        while step.state == "running" and not self._obstacle() and step.stimuli < most_stimuli:
            if pattern.block_cycles:
                if window.tally.blocks_ended > start.blocks_ended:
                    return True
            elif self._has_enough(step):
                # Still until the last trial is over, since a change of picture evokes a response too.
                most = 0
            else:
                most = self._progress.most_trials - accepted + self._counts(step)[1] - rejected
            window.order(Stimulate(pattern, most))
            self._tick()
            if window.tally.markers - start.markers > sent:
                sent, moved_s = window.tally.markers - start.markers, time.monotonic()
            step.stimuli = stimuli + sent
            step.dropped_frames = dropped + window.tally.dropped_frames - start.dropped_frames
            still_s = time.monotonic() - moved_s
            if most == 0 and still_s > self._settings.post_ms / 1000 + STILL_S / 2:
                return True
            if still_s > _STALL_S and not pattern.block_cycles:
                break
        return False

    def _has_enough(self, step: Step) -> bool:
        """The service decides when the first run ends, unless its length is fixed."""
        condition = self._condition(step)
        if condition is None or condition.average is None:
            return False
        if condition.average.k >= self._progress.most_trials:
            return True
        return not (self._exam.trials or step.runs) and condition.decision is not None
