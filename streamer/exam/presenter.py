"""One frame after another: orders in, pictures and markers out. It takes the pattern away at any fault."""

from collections.abc import Callable

from streamer.client.checkerboard import STILL_S
from streamer.exam.pacing import STALL_S, Flip, Pacer
from streamer.exam.screen import Content, Screen
from streamer.exam.stimuli import STIMULI
from streamer.exam.stimuli.frames import Frames
from streamer.exam.window import Fault, Order, Show, Stimulate, Tally
from streamer.inputs import DROPPED


class Presenter:
    """`mark` sends a marker with its time. After a fault the screen stays grey until a text is ordered."""

    def __init__(self, screen: Screen, pacer: Pacer, mark: Callable[[str, float], None]) -> None:
        self.tally = Tally()
        self._screen, self._pacer, self._mark = screen, pacer, mark
        self._text: Content = "Starting…"
        self._marker: str | None = None
        self._frames: Frames | None = None
        self._last = Flip(0.0, 1.0, False)
        self._halted_by: Fault | None = None
        self._withdrawn_s = 0.0

    def take(self, order: Order) -> None:
        self._marker = order.marker if isinstance(order, Show) else None
        self._screen.is_attended = order.attending if isinstance(order, Stimulate) else True
        if not isinstance(order, Stimulate):
            self._text = order.text if isinstance(order, Show) else order
            self._frames = self._halted_by = None
        elif self._frames and self._frames.pattern == order.pattern:
            self._frames.most, self._frames.level = order.most, order.level
        elif not self._halted_by:
            still = round(STILL_S / self._pacer.frame_s)
            self._frames = STIMULI[order.pattern.kind](
                order.pattern, order.most, still, order.jitter_frames, order.level
            )
            self._screen.load(self._frames)

    def show_frame(self) -> None:
        screen, tally = self._screen, self.tally
        screen.poll()
        fault: Fault | None = "hidden" if screen.is_hidden else "sync" if self._pacer.is_faulty else None
        if self._frames and (cause := fault or self._stall(self._frames)):
            self._withdraw()
            self._text, self._frames, self._halted_by = "", None, cause
            tally.faults += 1
        if self._frames:
            self._stimulate(self._frames)
        else:
            flip = self._flip(self._text)
            if self._marker:
                self._mark(self._marker, flip.time_s)
                self._marker = None
        tally.fault, tally.has_focus = fault or self._halted_by, screen.has_focus
        tally.spaces, tally.answers, tally.answer = screen.spaces, screen.answers, screen.answer
        tally.attends = screen.attends

    def watch(self, now_s: float) -> None:
        """For another thread. While a flip hangs, a trial could be accepted before the fault is told."""
        frames, is_overdue = self._frames, now_s - self._last.time_s > STALL_S
        if frames and is_overdue and (self._pacer.synchronised or frames.is_on):
            self._withdraw()

    def _stall(self, frames: Frames) -> Fault | None:
        # Loading the pictures takes long too, but comes before the first stimulus.
        is_long = self._last.frames * self._pacer.frame_s > STALL_S / 2
        return "stall" if self._pacer.synchronised and frames.stimuli and is_long else None

    def _stimulate(self, frames: Frames) -> None:
        tally, was_spent, was_on, before = self.tally, frames.spent, frames.is_on, self._last
        marked = frames.advance(before.frames)
        tally.markers += marked
        flip = self._flip(frames.picture)
        if marked:
            # A block is analysed by its rhythm, which one late frame does not spoil.
            is_spoiled = flip.spoiled and not frames.pattern.block_cycles
            self._mark(
                frames.pattern.boards[frames.variant].marker + (DROPPED if is_spoiled else ""), flip.time_s
            )
            tally.unfocused += not self._screen.has_focus
        elif was_on and flip.spoiled and not frames.pattern.block_cycles:
            self._mark(DROPPED, before.time_s)
        if frames.stimuli:
            tally.dropped_frames += max(round(flip.frames) - 1, 0)
        tally.blocks_ended += frames.spent and not was_spent

    def _flip(self, content: Content) -> Flip:
        changed = self._screen.draw(content, lit=self.tally.markers % 2 == 1)
        self._last = self._pacer.next(changed=changed)
        return self._last

    def _withdraw(self) -> None:
        """Have the service refuse the trials that are under way."""
        if self._frames and self._frames.stimuli and self._withdrawn_s != self._last.time_s:
            self._withdrawn_s = self._last.time_s
            self._mark(DROPPED, self._last.time_s)
