"""The report that the page offers at the end of an examination."""

from pathlib import Path

from streamer.messages import encode
from streamer.visible import visible


class ReportFile:
    """`message` holds the whole file for the pages, since their link has to outlast this process.

    It is None until the file is written anew: a resumed examination begins with an older report.
    """

    def __init__(self, path: Path | None) -> None:
        self.message: bytes | None = None
        self._path = path
        self._seen = self._version()

    def renew(self) -> bool:
        """Read the file if it has changed, and give whether it had."""
        version = self._version()
        if self._path is None or version in (None, self._seen):
            return False
        try:
            html = self._path.read_text(encoding="utf-8", errors="replace")
        except OSError:  # on Windows a virus scanner may hold a new file for a moment
            return False
        self._seen = version
        self.message = encode({"report": {"path": visible(str(self._path.absolute())), "html": html}})
        return True

    def _version(self) -> tuple[int, int, int] | None:
        if self._path is None:
            return None
        try:
            stat = self._path.stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_mtime_ns, stat.st_size
