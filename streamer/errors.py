"""The one exception for mistakes that a user can correct, and the wording of its messages."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 70


class UserError(ValueError):
    """Bad input. The message names the cause; the command prints it and exits with status 2."""


def listing(names: Iterable[object]) -> str:
    """Names for an error message, quoted so that spaces show, and cut short if there are many."""
    quoted = [repr(str(name)) for name in names]
    if len(quoted) > _MOST_LISTED:
        quoted[_MOST_LISTED:] = [f"and {len(quoted) - _MOST_LISTED} more"]
    return ", ".join(quoted) or "none"


def counted(number: int, noun: str) -> str:
    """`1 gap`, `3 gaps`."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def option(field: str) -> str:
    """The command-line spelling of a field."""
    return "--" + field.replace("_", "-")


def require_range(name: str, value: float | None, low: float, high: float) -> None:
    """Refuse an option's value, if it has one, unless it is from `low` to `high`."""
    if value is not None and not low <= value <= high:
        raise UserError(f"{option(name)} must be from {low:g} to {high:g}, not {value:g}.")


def unknown(what: str, name: str, available: Iterable[str]) -> UserError:
    """The error for a name that is not among those available."""
    names = list(available)
    close = get_close_matches(name, names, n=1, cutoff=0.7)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return UserError(f"Unknown {what} {name!r}.{hint} Available: {listing(names)}.")
