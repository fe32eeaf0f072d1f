"""Which markers are stimuli, and of which condition."""

from fnmatch import fnmatchcase

from streamer.errors import listing

_MOST_REMEMBERED = 2000


def loose(text: str) -> str:
    """Without case and spacing: BrainVision's `S  1` is typed as `s1` or `S 1`."""
    return "".join(text.split()).casefold()


class EventRules:
    """The `--event` rules. `seen` maps the labels so far to their conditions, None for no stimulus."""

    def __init__(self, entries: tuple[str, ...]) -> None:
        self.seen: dict[str, str | None] = {}
        self.entries = entries
        self._unused = dict.fromkeys(entries)

    def condition(self, label: str) -> str | None:
        if label in self.seen:
            return self.seen[label]
        found = self._match(label) if self.entries else label
        if len(self.seen) < _MOST_REMEMBERED:
            self.seen[label] = found
        return found

    @property
    def none_matched(self) -> bool:
        return len(self._unused) == len(set(self.entries)) > 0

    def complaint(self) -> str | None:
        """Words for the rules that no marker has matched."""
        if not self._unused:
            return None
        return f"--event {listing(self._unused)} matches no marker. Labels seen: {listing(self.seen)}."

    def _match(self, label: str) -> str | None:
        matches = []
        for entry in self.entries:
            name, equals, pattern = entry.partition("=")
            # A label may itself hold an equals sign or a bracket.
            if not equals or loose(entry) == loose(label):
                name, pattern = "", entry
            exact = label == pattern or fnmatchcase(label, pattern)
            # BrainVision's `S  1` is read as `Stimulus/S  1`.
            forms = loose(label), loose(label).removeprefix("stimulus/")
            if exact or any(form == loose(pattern) or fnmatchcase(form, loose(pattern)) for form in forms):
                self._unused.pop(entry, None)
                matches.append((not exact, name.strip() or label))
        return min(matches, key=lambda match: match[0])[1] if matches else None
