"""Which markers are stimuli, and of which condition."""

import unicodedata
from fnmatch import fnmatchcase

from streamer.amplifiers.markers import as_code, named_condition
from streamer.amplifiers.triggers import low_byte
from streamer.analysis.refusal import Warn
from streamer.errors import listing
from streamer.settings import CONDITION_KEY

_MOST_REMEMBERED = 2000
_MOST_ALIKE, _MOST_LETTERS = 8, 60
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

    def __init__(
        self, entries: tuple[str, ...], key: str = CONDITION_KEY, warn: Warn = lambda *_: None
    ) -> None:
        self.seen: dict[str, str | None] = {}
        self.named: set[str] = set()
        self.entries, self.key = entries, key
        self._known: dict[str, str | None] = {}
        self._unused = dict.fromkeys(self.entries)
        self._warn = warn
        self._spellings: dict[str, str] = {}
        self._alike: dict[str, None] = {}
        self._of_idle: dict[str, str | None] = {}

    def condition(self, marker: str) -> str | None:
        if marker in self._known:
            return self._known[marker]
        label = named_condition(marker, self.key) or marker
        found = self._match(label) if self.entries else label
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
        if not self._unused:
            return None
        return f"--event {listing(self._unused)} matches no marker. Labels seen: {listing(self.seen)}."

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
        fits = fnmatchcase if wildcards else str.__eq__
        # BrainVision's `S  1` is read as `Stimulus/S  1`.
        forms = loose(label), loose(label).removeprefix("stimulus/")
        code = as_code(label)
        numbers = () if code is None else (str(code), str(low_byte(code)))
        for entry in self.entries:
            name, equals, pattern = entry.partition("=")
            # A label may itself hold an equals sign or a bracket.
            if not equals or loose(entry) == loose(label):
                name, pattern = "", entry
            exact = label == pattern or fits(label, pattern)
            if exact or any(form == loose(pattern) or fits(form, loose(pattern)) for form in forms):
                matches.append((not exact, name.strip() or unnamed or label))
            elif number := next((each for each in numbers if fits(each, loose(pattern))), None):
                matches.append((True, name.strip() or number))
            else:
                continue
            self._unused.pop(entry, None)
            if name.strip() or not _WILDCARDS.intersection(pattern):
                self.named.add(matches[-1][1])
        return min(matches, key=lambda match: match[0])[1] if matches else None
