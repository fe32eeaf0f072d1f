"""An examination's steps as a state machine. It has no window, socket, thread or clock of its own.

    opening -> prompt -> run -> settle -> rest -> run ... -> save -> prompt ... -> finish -> ended

Only `prompt` leads to the first run of an eye, and only Start leaves it. Whatever ends a run early, such as a
lost signal or Skip, leads to `rest`. A step is done only once its trials are on the disk.

An outside stimulator takes no orders and may flash all along, so only `run` gives its flashes a label.
"""

from collections.abc import Callable, Iterable
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Literal

from streamer.client.checkerboard import STILL_S
from streamer.errors import UserError, listing, unknown
from streamer.exam import sweep_rule
from streamer.exam.button import Button
from streamer.exam.corrections import correct
from streamer.exam.opening import Opening
from streamer.exam.prompts import prompts_for, what_to_cover
from streamer.exam.seen import Seen
from streamer.exam.step_rule import StepRule
from streamer.exam.window import FAULTS, Order, Show, Stimulate, Tally
from streamer.messages import Counts
from streamer.results.problems import PROBLEMS
from streamer.results.series import Condition, Series
from streamer.server.control import Request
from streamer.session.titles import FINISH, step_title
from streamer.session.visit import Pattern, Progress, Run, Step
from streamer.settings import Settings, setting_names

Phase = Literal["opening", "prompt", "run", "settle", "rest", "save", "finish", "ended"]

_REST_S, _REMINDER_S = 1.5, 4.0
# After this long without a stimulus a marker was lost. The slowest protocol has one every 5 s.
_STALL_S = 8.0
# A run is given up once this many stimuli, and as many again as it may need, have brought no trial.
_SPARE_STIMULI = 40
# A steady state's run is over once the subject has looked for this share of a block.
_ENOUGH_LOOKED = 0.75
_MAY_CHANGE = (*setting_names("Derivation"), "band", "mains", "reject_uv")
_NOT_ATTENDING = "not_attending"
_LOOKS_AWAY = "Not looking: sweeps are refused until you press A in the dashboard or the stimulus window."
_REST = "Rest a moment."
_NO_FLASH = "No flash is arriving. Start the stimulator, and check its trigger or markers."
_FALLEN = "The response has fallen: the subject may have looked away."
_NO_FOCUS = "The stimulus window lacks the focus. See that nothing covers it."
_FINISHED = "The recording is finished. Check the peaks in the dashboard, and repeat a step if need be."
_SURE = "Finish the examination? No peak can be corrected afterwards, and no step repeated."


@dataclass
class _Stretch:
    """The pattern since the last text: the counts and the step at its start, and its last marker's time."""

    tally: Tally
    counts: Counts
    step: Step
    moved_s: float


class Steps:
    """`tick` gives what the window is to show, and `label` what the service is to file trials under."""

    def __init__(
        self,
        progress: Progress,
        settings: Settings,
        auto_s: float | None = None,
        notice: str = "",
        *,
        blinks: bool = True,
        screened: bool = False,
    ) -> None:
        self.phase: Phase = "opening"
        self.step: Step | None = None
        self._label = ""
        self._progress, self._exam = progress, progress.exam
        self._post_ms, self._precision = settings.post_ms, settings.level_precision
        exam = self._exam
        self._prompts, self._is_outside = prompts_for(exam), exam.display is None
        self._button = Button(progress, self._prompts.key, auto_s)
        self.opening = Opening(progress, self._button, notice, blinks=blinks, screened=screened)
        self._rule = StepRule(
            exam.runs, settings.min_trials, settings.max_trials, exam.shared_runs, exam.trials
        )
        self._seen = Seen(0.0, Tally(), Series(), None, None, 0.0)
        # When the present phase began.
        self._since_s = 0.0
        self._stretch: _Stretch | None = None
        self._is_asked = False
        # Of the present run: the stimuli that came before it, and the blocks' worth that was looked at.
        self._stimuli_before_run, self._blocks_looked = 0, 0.0

    @property
    def label(self) -> str:
        return "" if self._is_outside and self.phase != "run" else self._label

    def tick(self, seen: Seen) -> Order:
        self._seen = seen
        phases: dict[Phase, Callable[[], Order | None]] = {
            "opening": self._open,
            "prompt": self._prompt,
            "run": self._run,
            "settle": self._settle,
            "rest": self._rest,
            "save": self._save,
            "finish": self._finish,
            "ended": lambda: Show(""),
        }
        # A phase that gives no order has passed on to another.
        while (order := phases[self.phase]()) is None:
            pass
        return order

    def act(self, request: Request) -> None:
        """Carry out one of the operator's actions, or refuse it with a UserError."""
        if request.action == "start":
            self._button.click()
            return
        is_at_blinks = self.phase == "opening" and self.opening.phase in ("cues", "reversed")
        if request.action == "skip" and request.step is None and is_at_blinks:
            self._ask_for_next()
            return
        steps = {step.condition: step for step in self._exam.steps}
        if (name := request.step or self._progress.current or "") not in steps:
            raise unknown("step", name, steps)
        if request.action == "correct":
            correct(self._exam, steps[name], self._condition(steps[name]), request, self._post_ms)
            return
        (self._skip if request.action == "skip" else self._repeat)(steps[name])
        if self.phase in ("prompt", "finish") and self.step is not self._next():
            self._ask_for_next()
        elif self.phase in ("run", "settle") and self._running.state != "running":
            self._end_run()

    def check_change(self, names: Iterable[str]) -> None:
        """Only how the signal is derived may change, and only before the first step."""
        if any(step.stimuli or step.state == "running" for step in self._exam.steps):
            raise UserError(
                "An examination's settings can change only before its first step. "
                "`analyze` on its folder can change them afterwards."
            )
        if others := [name for name in names if name not in _MAY_CHANGE]:
            raise UserError(
                f"An examination can change only {listing(_MAY_CHANGE)}, and not {listing(others)}."
            )

    def interrupt(self, *, saved: bool) -> None:
        """The examination ends here, whatever is left. `saved` says that all its trials are on the disk."""
        if (step := self.step) and step.state == "running":
            is_whole = saved and len(step.runs) == self._exam.runs
            step.state, step.interrupted = "done" if is_whole else "unfinished", not is_whole
        self.step = self._progress.current = None
        self._enter("ended")

    def _skip(self, step: Step) -> None:
        if step.state == "waiting" and step is not self._exam.attempts(step)[0]:
            # The attempt before it stands, even if it was cut short.
            self._exam.attempts(step)[-2].interrupted = False
            self._exam.steps.remove(step)
        elif step.state == "waiting":
            step.state = "skipped"
        elif step.state == "running" and len(step.runs) < self._exam.runs:
            step.state = "unfinished"
        else:
            raise UserError("That step is over.")

    def _repeat(self, step: Step) -> None:
        """Afresh, since the reason may be that the wrong eye was covered."""
        last = self._exam.attempts(step)[-1]
        if last.state == "waiting":
            raise UserError("That step is still to come.")
        if last.state == "skipped":
            last.state = "waiting"
            return
        if last.state == "running" and len(last.runs) < self._exam.runs:
            last.state = "unfinished"
        self._exam.add_attempt(last)

    def _open(self) -> Order | None:
        if self.opening.phase != "over":
            return self.opening.tick(self._seen, self._obstacle())
        self._ask_for_next()
        return None

    def _prompt(self) -> Order | None:
        assert self.step
        title = step_title(self.step, self._exam)
        text = f"Next: {title}.\n{what_to_cover(self.step.eye)}{self._prompts.look}"
        if order := self._button.offer(self._seen, text, "Start", self._obstacle(), self._seen.faults):
            return order
        self._begin_step()
        return None

    def _finish(self) -> Order | None:
        """A key is pressed from habit, so its first press only asks. The dashboard asks by itself."""
        if order := self._button.offer(self._seen, _SURE if self._is_asked else _FINISHED, FINISH):
            self._progress.is_deliberate = True
            return order
        if not self._is_asked and self._button.take_key(self._seen):
            self._is_asked = True
        else:
            self._enter("ended")
        return None

    def _run(self) -> Order | None:
        step, seen, pattern = self._running, self._seen, self._pattern
        place = f"run {len(step.runs) + 1} of {self._exam.runs}"
        if pattern.is_sweep:
            count = sweep_rule.sweeps_seen(self._exam, step, seen.status)
            place = f"{count} seen, of at most {self._exam.sweeps}"
        text = f"{step_title(step, self._exam)}: {place}."
        if obstacle := self._obstacle():
            if self._is_outside and not (self._stretch or seen.obstacle):
                # The service is taking this run's label.
                self._progress.prompt = text
                return Show(text)
            self._progress.prompt = f"{text} Paused. {obstacle}"
            if self._stretch:
                self._count_stimuli()
                self._break_off()
                return None
            return Show(f"Paused. It goes on by itself.\n\n{obstacle}")
        if seen.series.number != step.series:
            # Another amplifier has come back than the one that left, and the averages begin again.
            step.series, step.runs = seen.series.number, []
        stretch = self._count_stimuli()
        lacks_focus = not seen.tally.has_focus and seen.tally.unfocused > stretch.tally.unfocused
        if notes := self._problems() + ("" if seen.status.attending else f" {_LOOKS_AWAY}"):
            text = f"{text} {notes.strip()}"
        self._progress.prompt = f"{text} {_NO_FOCUS}" if lacks_focus else text
        if pattern.is_sweep:
            return self._sweep(stretch)
        if pattern.block_cycles:
            if seen.tally.blocks_ended == stretch.tally.blocks_ended:
                return self._stimulate(1)
            self._end_block(stretch.counts)
            return None
        ends, condition = [run.trials for run in step.runs], self._condition(step)
        if condition and any(
            each.lasts and each.kind == "amplitude" and (each.amplitude or 0) < 1
            for each in condition.changes
        ):
            self._progress.prompt = f"{text} {_FALLEN} {self._prompts.advice}"
        self._progress.most_trials = most = self._rule.latest_end(ends)
        average, decision = (condition.average, condition.decision) if condition else (None, None)
        if average and self._rule.is_run_over(ends, average, decision, seen.status.findings):
            self.phase = "settle"
            return None
        if (
            self._stimuli_looked_at() - self._stimuli_before_run
            >= 2 * (most - max(ends, default=0)) + _SPARE_STIMULI
        ):
            step.state = "unfinished"
            self._end_run()
            return None
        is_stalled = seen.now_s - stretch.moved_s > _STALL_S
        if self._is_outside:
            if is_stalled:
                self._progress.prompt = f"{text} {_NO_FLASH}"
            return Show(self._progress.prompt)
        if is_stalled:
            self._enter("rest")
            return None
        rejected = self._counts().rejected - stretch.counts.rejected
        return self._stimulate(most - stretch.counts.accepted + rejected)

    def _sweep(self, stretch: _Stretch) -> Order | None:
        step, most = self._running, sweep_rule.most_markers(self._exam, self._running)
        is_enough = sweep_rule.is_enough(self._exam, step, self._seen.status, self._precision)
        if not is_enough and step.stimuli < most:
            return self._stimulate(most - stretch.step.stimuli)
        self.phase, step.state = "settle", "running" if is_enough else "unfinished"
        return None

    def _settle(self) -> Order | None:
        """Still until the last trial is over, since a change of picture evokes a response too."""
        length_s = self._pattern.block_s or self._post_ms / 1000
        if self._seen.now_s - self._count_stimuli().moved_s > length_s + STILL_S / 2:
            if self._pattern.is_sweep:
                self._running.runs.append(Run(0, []))
            self._end_run()
            return None
        return self._stimulate(0)

    def _rest(self) -> Order | None:
        step, condition = self._running, self._condition(self._running)
        channel = condition.channel() if condition and not condition.steady else None
        goes_on = step.state == "running" and len(step.runs) < self._exam.runs
        is_empty = bool(step.runs) and channel is not None and not channel.detected
        reminds = goes_on and (is_empty or bool(step.spent and not step.stimuli))
        if reminds:
            self._progress.prompt = f"Nothing is detected so far. {self._problems() or self._prompts.advice}"
        if self._seen.now_s - self._since_s < (_REMINDER_S if reminds else _REST_S):
            return Show(self._prompts.reminder if reminds else _REST)
        if goes_on:
            self._label = step.label
            self._enter("run")
            return None
        if step.state == "running":
            self._enter("save")
            return None
        self._ask_for_next()
        return None

    def _save(self) -> Order | None:
        step, after = self._running, self._next()
        if self._seen.saved_s < self._since_s:
            if obstacle := self._seen.obstacle:
                self._progress.prompt = f"Paused, until {step_title(step, self._exam)} is saved. {obstacle}"
            return Show(f"Paused. It goes on by itself.\n\n{obstacle}" if obstacle else _REST)
        step.state, is_steady = "done", self._pattern.block_cycles
        self._ask_for_next()
        # The blocks of one eye follow each other without a prompt.
        if is_steady and after and after.eye == step.eye:
            self._begin_step()
        return None

    def _enter(self, phase: Phase) -> None:
        self.phase, self._since_s, self._stretch = phase, self._seen.now_s, None
        self._is_asked = False
        self._button.withdraw()

    def _ask_for_next(self) -> None:
        self.step = step = self._next()
        self._progress.current, self._progress.most_trials = step.condition if step else None, 0
        self._label = step.label if step else self._label
        self._enter("prompt" if step else "finish")

    def _begin_step(self) -> None:
        assert self.step
        self.step.state, self._stimuli_before_run, self._blocks_looked = "running", 0, 0.0
        self._enter("run")

    def _end_block(self, before: Counts) -> None:
        """A block has a fixed length, so further ones make up for the time spent looking away."""
        now = self._counts()
        trials = now.accepted + now.rejected - before.accepted - before.rejected
        missed = now.reasons.get(_NOT_ATTENDING, 0) - before.reasons.get(_NOT_ATTENDING, 0)
        self._blocks_looked += 1 - missed / max(trials, 1)
        if self._blocks_looked >= _ENOUGH_LOOKED:
            self._running.runs.append(Run(0, []))
            self._blocks_looked = 0.0
        self._enter("rest")

    def _end_run(self) -> None:
        step, condition = self._running, self._condition(self._running)
        average = condition.average if condition and not condition.steady else None
        if average and average.k > (step.runs[-1].trials if step.runs else 0):
            step.runs.append(Run(average.k, average.deciding().conventional.waveform))
        ends, decision = [run.trials for run in step.runs], condition.decision if condition else None
        is_first = step.state == "running" and not step.spent
        if is_first and average and self._rule.begins_afresh(ends, average, decision):
            step.state = "unfinished"
            self.step = step = self._exam.add_attempt(step)
            step.state, step.spent = "running", average.k
            self._label, self._progress.current, self._progress.most_trials = step.label, step.condition, 0
        self._stimuli_before_run = self._stimuli_looked_at()
        if step.state == "running" and len(step.runs) == self._exam.runs:
            self._enter("save")
        else:
            self._break_off()

    def _break_off(self) -> None:
        if self._pattern.block_cycles:
            # A change of label ends the service's block, which would otherwise go on without a stimulus.
            self._label = ""
        self._enter("rest")

    def _stimulate(self, most: int) -> Stimulate:
        condition = self._condition(self._running)
        level = condition.average.next_level if condition and condition.average else None
        return Stimulate(self._pattern, most, self._exam.jitter_frames, self._seen.status.attending, level)

    def _problems(self) -> str:
        """What the service holds against this step's set-up, as sentences."""
        condition = self._condition(self._running)
        channel = condition.channel() if condition else None
        return " ".join(
            PROBLEMS[code].remark for code in (channel.doubts if channel else ()) if code in PROBLEMS
        )

    def _stimuli_looked_at(self) -> int:
        return self._running.stimuli - self._counts().reasons.get(_NOT_ATTENDING, 0)

    def _count_stimuli(self) -> _Stretch:
        step, seen = self._running, self._seen
        if self._stretch is None:
            self._stretch = _Stretch(seen.tally, self._counts(), copy(step), seen.now_s)
        stretch = self._stretch
        shown = seen.tally.markers - stretch.tally.markers
        if self._is_outside:
            now, before = self._counts(), stretch.counts
            shown = now.accepted + now.rejected - before.accepted - before.rejected
        if (stimuli := stretch.step.stimuli + shown) > step.stimuli:
            step.stimuli, stretch.moved_s = stimuli, seen.now_s
        for name in ("dropped_frames", "faults", "unfocused"):
            setattr(
                step,
                name,
                getattr(stretch.step, name) + getattr(seen.tally, name) - getattr(stretch.tally, name),
            )
        return stretch

    def _obstacle(self) -> str | None:
        if self._seen.tally.fault:
            return FAULTS[self._seen.tally.fault]
        return self._seen.obstacle or (None if self._seen.label == self.label else "One moment…")

    def _next(self) -> Step | None:
        return next((step for step in self._exam.steps if step.state == "waiting"), None)

    def _condition(self, step: Step) -> Condition | None:
        """Of a sweep, that of its first pattern."""
        series = self._seen.series
        return series.conditions.get(self._exam.conditions(step)[0]) if series.number == step.series else None

    def _counts(self) -> Counts:
        condition = self._condition(self._running)
        return deepcopy(condition.counts) if condition else Counts()

    @property
    def _running(self) -> Step:
        assert self.step
        return self.step

    @property
    def _pattern(self) -> Pattern:
        return self._exam.patterns[self._running.pattern]
