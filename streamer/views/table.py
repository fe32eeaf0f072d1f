"""A table as text. The report and the terminal each lay it out."""

from dataclasses import dataclass, field

from streamer.views.wording import NOTHING

_UNBACKED = "† Nothing was detected. These are extremes of what may be noise, and not measurements."


@dataclass
class Table:
    """`align` has a letter a column: t for text, n for a number, b for the number that matters most."""

    title: str
    header: list[str]
    align: str
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unbacked: set[int] = field(default_factory=set)

    def add(self, row: list[str], *, backed: bool = True) -> None:
        if not backed:
            self.unbacked.add(len(self.rows))
            if _UNBACKED not in self.notes:
                self.notes.append(_UNBACKED)
        self.rows.append(row)


def marked(text: str, backed: bool) -> str:
    return text if backed or text == NOTHING else f"{text}†"
