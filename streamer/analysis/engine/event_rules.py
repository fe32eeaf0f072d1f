"""Which markers are stimuli, of which condition, and at what level."""

import unicodedata
from fnmatch import fnmatchcase

from streamer.amplifiers.markers import as_code, as_level, json_field
from streamer.amplifiers.triggers import low_byte
from streamer.analysis.refusal import Warn
from streamer.errors import listing
from streamer.settings import Settings, marker_levels

_MOST_REMEMBERED = 2000
_MOST_ALIKE, _MOST_LETTERS = 8, 60
# The condition of the markers that --level gives a level, and that --event gives no name.
LEVELS = "levels"
_WILDCARDS = frozenset("*?[")


def loose(text: str) -> str:
    """Without case, spacing and Unicode form: BrainVision's `S  1` is typed as `s1` or `S 1`."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.casefold())
        text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
    return "".join(text.split()).casefold()


class EventRules:
    """The `--event` rules. `seen` maps the labels so far to their conditions, None for no stimulus.

    The label of a JSON marker is what it has under `key`. `named` are the conditions that the rules
    have spelled out so far, by a NAME or by a pattern without wildcards.
    """

    def __init__(self, settings: Settings, warn: Warn = lambda *_: None) -> None:
        self.seen: dict[str, str | None] = {}
        self.named: set[str] = set()
        self.entries, self.key, self._level_key, _ = self._basis = _basis(settings)
        self._levels = marker_levels(settings)
        self._unused_levels = dict.fromkeys(self._levels)
        self._known: dict[str, str | None] = {}
        self._unused = dict.fromkeys(self.entries)
        self._warn = warn
        self._spellings: dict[str, str] = {}
        self._alike: dict[str, None] = {}
        self._of_idle: dict[str, str | None] = {}

    def are_for(self, settings: Settings) -> bool:
        return self._basis == _basis(settings)

    def condition(self, marker: str) -> str | None:
        if marker in self._known:
            return self._known[marker]
        label = json_field(marker, self.key) or marker
        unnamed = LEVELS if label == marker and self._given_level(label) is not None else ""
        found = self._match(label, unnamed=unnamed) if self.entries else unnamed or label
        if found is None and label != marker:
            # A pattern may be meant for its other fields.
            found = self._match(marker, unnamed=label)
        if len(self._known) < _MOST_REMEMBERED:
            self._known[marker] = found
        if label in self.seen:
            self.seen[label] = self.seen[label] or found
        elif len(self.seen) < _MOST_REMEMBERED:
            self.seen[label] = found
            twin = self._spellings.setdefault(loose(label), label)
            if twin != label and (found or self.seen[twin]):
                self._alike |= dict.fromkeys((twin, label))
                self._say_alike()
        return found

    def level(self, marker: str) -> float | None:
        """Of a stimulus. One that is no number from 0 up is none."""
        if (text := json_field(marker, self._level_key)) is None:
            return self._given_level(json_field(marker, self.key) or marker)
        if (level := as_level(text)) is not None:
            return level
        self._warn(
            "level",
            f"Some markers' {self._level_key!r} is not a number from 0 up, so their trials are in no curve. "
            "A level is on a linear scale, such as a contrast, and --level-key names its field.",
        )
        return None

    def idle_condition(self, label: str) -> str | None:
        """The same for a port's return to rest, which is a stimulus only where a rule spells it out."""
        if label not in self._of_idle:
            self._of_idle[label] = self._match(label, wildcards=False)
        return self._of_idle[label]

    @property
    def none_matched(self) -> bool:
        return len(self._unused) == len(set(self.entries)) > 0

    def complaint(self) -> str | None:
        """Words for the rules that no marker has matched."""
        name, unused = ("event", self._unused) if self._unused else ("level", self._unused_levels)
        if not unused:
            return None
        return f"--{name} {listing(unused)} matches no marker. Labels seen: {listing(self.seen)}."

    def _given_level(self, label: str) -> float | None:
        """A pattern that spells the label out beats one with wildcards."""
        fitting = [each for each in self._levels if _fitting_form(label, each)]
        for pattern in fitting:
            self._unused_levels.pop(pattern, None)
        fitting.sort(key=lambda pattern: bool(_WILDCARDS.intersection(pattern)))
        return self._levels[fitting[0]] if fitting else None

    def _say_alike(self) -> None:
        # Two forms of one letter look the same unless they are escaped.
        shown = ", ".join(ascii(label[:_MOST_LETTERS]) for label in list(self._alike)[:_MOST_ALIKE])
        self._warn(
            "alike",
            f"Some labels differ only in case, spacing or Unicode form: {shown}. Each is a condition of "
            "its own, unless --event NAME=PATTERN pools them.",
        )

    def _match(self, label: str, *, wildcards: bool = True, unnamed: str = "") -> str | None:
        """A pattern without a NAME gives the condition `unnamed`, or else the label."""
        matches = []
        for entry in self.entries:
            name, equals, pattern = entry.partition("=")
            # A label may itself hold an equals sign or a bracket.
            if not equals or loose(entry) == loose(label):
                name, pattern = "", entry
            if form := _fitting_form(label, pattern, wildcards=wildcards):
                is_exact = label == pattern or (wildcards and fnmatchcase(label, pattern))
                matches.append((not is_exact, name.strip() or unnamed or form))
                self._unused.pop(entry, None)
                if name.strip() or not _WILDCARDS.intersection(pattern):
                    self.named.add(matches[-1][1])
        return min(matches, key=lambda match: match[0])[1] if matches else None


def _basis(settings: Settings) -> tuple[tuple[str, ...], str, str, tuple[str, ...]]:
    return settings.event, settings.condition_key, settings.level_key, settings.level


def _fitting_form(label: str, pattern: str, *, wildcards: bool = True) -> str | None:
    """The label if it fits the pattern, or else the trigger code that it spells, if that does."""
    fits, wanted = fnmatchcase if wildcards else str.__eq__, loose(pattern)
    # BrainVision's `S  1` is read as `Stimulus/S  1`.
    forms = loose(label), loose(label).removeprefix("stimulus/")
    if fits(label, pattern) or any(form == wanted or fits(form, wanted) for form in forms):
        return label
    code = as_code(label)
    numbers = () if code is None else (str(code), str(low_byte(code)))
    return next((each for each in numbers if fits(each, wanted)), None)
