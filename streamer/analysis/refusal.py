"""How the steps from a marker to a trial wait for data, and how they give up."""

from collections.abc import Callable, Generator
from typing import TypeVar

_Result = TypeVar("_Result")
# A step that yields for as long as its samples have not arrived.
Waiting = Generator[None, None, _Result]
# Shows a warning under a key or, without text, withdraws it.
Warn = Callable[[str, str | None], object]


class Refusal(Exception):
    """A trial cannot be trusted. `reason` is a short code and `detail` a sentence."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail

    def again(self) -> "Refusal":
        """A copy to raise. Raising one exception many times would keep every traceback."""
        return Refusal(self.reason, self.detail)
