"""What --method may name: one of our estimators, or the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

from streamer.errors import unknown

Method = Literal["adaptive", "kltm", "ssa2", "ssa1", "ssm", "eigenfilter", "none"]
METHODS: tuple[str, ...] = get_args(Method)
# An estimator of one's own: function(before, after, rate_hz). Packages offer them in this group.
Function = Callable[[Any, Any, float], Any]
ENTRY_POINTS = "vep_streamer.methods"
# What stored settings put before the name of such an estimator. It is a record, and nothing loads it.
OWN = "own:"


@dataclass(frozen=True)
class OwnMethod:
    """An estimator that the user has given. Without a `function`, it is the entry point of that name."""

    name: str
    function: Function | None = None

    def __str__(self) -> str:
        return OWN + self.name

    def __hash__(self) -> int:
        return hash(self.name)


def method_from(value: Any, *, from_user: bool) -> str | OwnMethod:
    if callable(value):
        named = getattr(value, "func", value)  # a functools.partial has no name of its own
        return OwnMethod(getattr(named, "__name__", type(named).__name__), value)
    if isinstance(value, OwnMethod) or (isinstance(value, str) and value.startswith(OWN)):
        return value
    if (name := str(value).strip()).lower() in METHODS and value is not None:
        return name.lower()
    installed = []
    if from_user:
        from importlib.metadata import entry_points

        installed = sorted(entry_points(group=ENTRY_POINTS).names)
    if name not in installed:
        raise unknown("value for --method", name, [*METHODS, *installed])
    return OwnMethod(name)
