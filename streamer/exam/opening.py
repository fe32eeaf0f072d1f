"""What comes before an examination's first step.

    screening -> warning -> cues -> over

Only a fast pattern needs the `screening`, which neither the space bar nor --auto passes.
The blinks at the `cues` may show that the polarity is `reversed`, which leads back to them once it is mended.
"""

from collections.abc import Callable
from datetime import datetime
from typing import Literal

from streamer.errors import UserError
from streamer.exam import cues
from streamer.exam.button import Button
from streamer.exam.prompts import SCREENING, prompts_for
from streamer.exam.seen import Seen
from streamer.exam.window import Ask, Order, Show
from streamer.messages import Polarity
from streamer.results.problems import PROBLEMS
from streamer.session.visit import Progress

Phase = Literal["screening", "warning", "cues", "reversed", "over"]


class Opening:
    """With `blinks`, it asks for some. `on_mended` is called when the operator has seen to the leads."""

    def __init__(
        self, progress: Progress, button: Button, notice: str, *, blinks: bool, screened: bool
    ) -> None:
        self.on_mended: Callable[[], None] = lambda: None
        exam = progress.exam
        self.phase: Phase = "screening" if exam.is_fast and not exam.simulated else "warning"
        self._progress, self._button, self._notice, self._is_screened = progress, button, notice, screened
        # Without a window, nothing could mark a cue.
        self._asks_blinks = blinks and exam.display is not None
        # What was known of the leads before they may have been moved, and so ends no round of cues early.
        self._old_polarity: Polarity | None = "confirmed" if exam.interruptions else None

    def tick(self, seen: Seen, obstacle: str | None) -> Order | None:
        """None means that it has passed on to another phase."""
        if self.phase == "screening":
            return self._screen(seen)
        if self.phase == "warning":
            return self._warn(seen)
        if self.phase == "cues":
            return self._cue(seen, obstacle)
        return self._await_mending(seen)

    def _screen(self, seen: Seen) -> Order | None:
        progress = self._progress
        if self._is_screened or self._button.is_clicked or seen.tally.answer.strip().casefold() == "yes":
            progress.exam.screened = datetime.now().astimezone()
            self._enter("warning")
            return None
        progress.prompt, progress.start, progress.is_deliberate = SCREENING, "The subject is screened", True
        return Ask(f"{SCREENING}\n\nIf so, type yes and press Enter. Escape ends the test.")

    def _warn(self, seen: Seen) -> Order | None:
        warning = prompts_for(self._progress.exam).warning
        texts = warning, self._notice, cues.ANNOUNCEMENT if self._asks_blinks else ""
        if order := self._button.offer(seen, "\n\n".join(filter(None, texts)), "I have read the warning"):
            return order
        self._enter("cues" if self._asks_blinks else "over")
        return None

    def _cue(self, seen: Seen, obstacle: str | None) -> Order | None:
        polarity = seen.status.polarity
        is_skipped = self._button.is_pressed(seen, "Skip the blinks", obstacle)
        self._progress.prompt = f"The subject is asked to blink at each cue.\n\n{obstacle or ''}".strip()
        if obstacle:
            return Show(obstacle)
        cue = cues.cue_at(seen.now_s - self._button.since_s)
        if cue and not is_skipped and polarity in (None, self._old_polarity):
            return cue
        self._enter("reversed" if polarity == "reversed" else "over")
        return None

    def _await_mending(self, seen: Seen) -> Order | None:
        status = seen.status
        if status.polarity != "reversed":
            # The operator has changed the settings, and the blinks are judged anew.
            self._enter("cues")
            return None
        warnings = dict(zip(status.warning_codes, status.warnings, strict=True))
        text = warnings.get("reversed") or PROBLEMS["reversed"].remark
        if self._button.auto_s:
            raise UserError(text)
        text = f"{text}\n\nThe blinks are then asked for again."
        if order := self._button.offer(seen, text, "The leads are mended"):
            return order
        self._old_polarity = "reversed"
        self.on_mended()
        self._enter("cues")
        return None

    def _enter(self, phase: Phase) -> None:
        self.phase = phase
        self._button.withdraw()
