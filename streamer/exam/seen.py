"""All that an examination's steps know of the window, the service and the disk."""

from dataclasses import dataclass

from streamer.exam.window import Tally
from streamer.messages import Status
from streamer.results.series import Series


@dataclass(frozen=True)
class Seen:
    """The room at one moment. All that came before `saved_s` is on the disk."""

    now_s: float
    tally: Tally
    series: Series
    # The label that the service has confirmed, and why else a stimulus shown now would be wasted.
    label: str | None
    obstacle: str | None
    saved_s: float
    faults: str = ""

    @property
    def status(self) -> Status:
        return self.series.status or Status(state="waiting")
