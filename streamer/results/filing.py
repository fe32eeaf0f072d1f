"""How a session's conditions are filed: whose eye each is, which count, and what they are held against."""

import re
from collections.abc import Iterable, Mapping

import msgspec

from streamer.results.limits import Limits

_USUAL_EYES = {
    **dict.fromkeys(("left", "l", "le", "os"), "left"),
    **dict.fromkeys(("right", "r", "re", "od"), "right"),
    **dict.fromkeys(("both", "ou"), "both"),
}
# An examination labels a repeat "left (2)".
_ATTEMPT = re.compile(r" \(\d+\)$")


class Filing(msgspec.Struct, frozen=True, kw_only=True):
    """An input of the results, alike live, in `analyze` and in `report`.

    `events` is --event, whose names may hold eyes. `discarded` conditions have no findings, as an attempt
    that a repeat replaces. `corrections_ms` are the operator's latencies, by condition and then by peak.
    """

    limits: Limits = msgspec.field(default_factory=Limits)
    events: tuple[str, ...] = ()
    discarded: frozenset[str] = frozenset()
    corrections_ms: Mapping[str, Mapping[str, float]] = {}


def eye_key(eye: str) -> str:
    """The same for all spellings of one eye: `Left eye`, `left_eye`, `L` and `OS` give `left`."""
    plain = " ".join(_ATTEMPT.sub("", eye).casefold().split())
    return _USUAL_EYES.get(re.sub(r"[ _-]?eyes?$", "", plain), plain)


def eyes_and_stimuli(
    labels: Mapping[str, str | None], events: Iterable[str]
) -> dict[str, tuple[str | None, str]]:
    """For each condition, given its label. A label is an eye, and an eye keeps its first spelling.

    So is the EYE of a condition EYE/STIMULUS that `--event` names, or that is a usual name for an eye.
    A marker such as Stimulus/S 1 is no eye's.
    """
    named = {entry.partition("=")[0].strip() for entry in events if "=" in entry}
    found: dict[str, tuple[str | None, str]] = {}
    spellings: dict[str, str] = {}
    for condition, label in labels.items():
        eye, slash, stimulus = condition.partition("/")
        if label is not None:
            eye, stimulus = label, condition.removeprefix(f"{label}/")
        elif not (eye and slash and (condition in named or eye_key(eye) in _USUAL_EYES)):
            found[condition] = None, condition
            continue
        found[condition] = spellings.setdefault(eye_key(eye), _ATTEMPT.sub("", eye)), stimulus
    return found
