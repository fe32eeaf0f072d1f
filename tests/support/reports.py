"""A report and its exports, read back."""

import csv
from html.parser import HTMLParser


class Page(HTMLParser):
    """A report's text, its tags, and its tables' rows by heading."""

    def __init__(self, folder, name="report.html"):
        super().__init__()
        self.text, self.tags, self.tables, self._cell, self._heading = "", [], {}, None, None
        self.feed((folder / name).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag in ("h2", "td"):
            self._cell = ""
        elif tag == "tbody":
            self._rows = self.tables.setdefault(self._heading, [])
        elif tag == "tr":
            self._row = []

    def handle_data(self, data):
        self.text += data
        if self._cell is not None:
            self._cell += data

    def handle_endtag(self, tag):
        if tag == "h2":
            self._heading = self._cell
        elif tag == "td":
            self._row.append(self._cell.strip())
        elif tag == "tr" and self._row:
            self._rows.append(self._row)


def rows(path, **options):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, strict=True, **options))
