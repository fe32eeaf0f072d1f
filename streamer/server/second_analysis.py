"""The messages of a session that is being analysed again, which wait until it has caught up."""

from streamer import capacity
from streamer.analysis.growth import is_due
from streamer.errors import UserError
from streamer.messages import Average, Message, Status, Trial

# Of the averages before a condition's last, these are enough to draw its convergence.
_RARER = 4


class SecondAnalysis:
    """It keeps every trial and decision, some averages, and the last status of each series that has ended."""

    def __init__(self) -> None:
        self._messages: dict[int, Message] = {}
        # By kind: the number of the message that gives way to the next of that kind.
        self._passing: dict[tuple[object, ...], int] = {}
        self._waves = 0

    def keep(self, message: Message, _payload: bytes) -> None:
        self._messages[message.seq] = message
        if isinstance(message, Trial):
            self._waves += len(message.channels)
            if self._waves > capacity.MAX_WAVES_AGAIN:
                raise UserError(
                    f"The session has over {capacity.MAX_WAVES_AGAIN:,} trials times analysed channels, "
                    "which is too many to send again. Use `analyze` on its folder, or `begin` a new one."
                )
        elif isinstance(message, Average | Status):
            kind = message.series, getattr(message, "condition", None), getattr(message, "block", None)
            self._messages.pop(self._passing.pop(kind, -1), None)
            if not (isinstance(message, Average) and _is_notable(message)):
                self._passing[kind] = message.seq

    def messages(self) -> list[Message]:
        latest = max((each.series for each in self._messages.values()), default=0)
        return [
            each for each in self._messages.values() if each.series < latest or not isinstance(each, Status)
        ]


def _is_notable(average: Average) -> bool:
    return is_due(average.k, _RARER) or (average.trend is not None and average.trend.k == average.k)
