"""The one button with which the operator goes on: in the dashboard, by the space bar, or by --auto."""

from streamer.errors import UserError
from streamer.exam.seen import Seen
from streamer.exam.window import Show
from streamer.session.visit import Progress


class Button:
    """`since_s` is when the present offer began. A press from before then does not count."""

    def __init__(self, progress: Progress, key: str, auto_s: float | None) -> None:
        self._progress, self._key, self.auto_s = progress, key, auto_s
        self.since_s, self.is_clicked, self._spaces = 0.0, False, 0

    def click(self) -> None:
        """The action `start`."""
        if self._progress.start is None:
            raise UserError(f"There is nothing to start now. {self._progress.prompt}")
        self.is_clicked = True

    def withdraw(self) -> None:
        self._progress.start, self._progress.is_deliberate = None, False

    def take_key(self, seen: Seen) -> bool:
        """Whether it was pressed by the key alone. That press then counts no more."""
        is_by_key = seen.tally.spaces > self._spaces and not self.is_clicked
        self._spaces = seen.tally.spaces
        return is_by_key

    def is_pressed(self, seen: Seen, name: str, obstacle: str | None) -> bool:
        """It is offered under this name while nothing is in the way."""
        if self._progress.start is None or obstacle:
            self.since_s, self._spaces, self.is_clicked = seen.now_s, seen.tally.spaces, False
        self._progress.start = None if obstacle else name
        return self.is_clicked or seen.tally.spaces > self._spaces

    def offer(
        self, seen: Seen, text: str, name: str, obstacle: str | None = None, faults: str = ""
    ) -> Show | None:
        """Show a text until the operator goes on."""
        if self.is_pressed(seen, name, obstacle) or (
            self.auto_s and seen.now_s - self.since_s >= self.auto_s
        ):
            return None
        self._progress.prompt = f"{text}\n\n{obstacle or ''}".strip()
        check = f"Check the electrodes. {faults}.\n\n" if faults else ""
        last_line = obstacle or f"Press {self._key} to go on."
        return Show(f"{text}\n\n{check}{last_line}")
