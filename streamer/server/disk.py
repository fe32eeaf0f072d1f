"""The thread that writes the session folders, so that nothing else waits for a disk."""

import math
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from streamer.session.recorder import Recorder

_FLUSH_S, _CLOSE_S = 0.4, 10.0


class Disk:
    """`tell` gets the warning about the disk, or None. `on_saved` gets each folder that is closed whole.

    All that came before `saved_s`, by time.monotonic, is in its folder. `incomplete` are the folders that
    were given up. With `rescues`, what one of those lacks at the end is tried elsewhere, and is in `rescued`.
    """

    def __init__(self, tell: Callable[[str | None], None], fail: Callable[[BaseException], None]) -> None:
        self.on_saved: Callable[[Path], None] = lambda folder: None
        self.saved_s, self.rescues = -math.inf, False
        self.incomplete: list[Path] = []
        self.rescued: list[Path] = []
        self._tell, self._fail = tell, fail
        self._open: list[Recorder] = []
        self._ended: list[Recorder] = []
        self._has_work, self._is_closing = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="vep-streamer disk", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def add(self, recorder: Recorder) -> None:
        self._open.append(recorder)

    def end(self, recorder: Recorder) -> None:
        """Nothing more will be added to it. It is closed once the disk has taken it all."""
        self._ended.append(recorder)
        self._has_work.set()

    def wait(self, timeout_s: float) -> bool:
        """Until all that has been added is written. Gives whether it is."""
        now_s = time.monotonic()
        self._has_work.set()
        while self.saved_s < now_s and time.monotonic() < now_s + timeout_s:
            time.sleep(0.01)
        return self.saved_s >= now_s

    def close(self) -> None:
        """End every folder. A disk that hangs is not waited for."""
        self._is_closing = True
        self._has_work.set()
        if self._thread.is_alive():
            self._thread.join(_CLOSE_S)
        self.incomplete += [recorder.path for recorder in self._open]

    def _run(self) -> None:
        try:
            while not self._is_closing:
                self._has_work.clear()
                began_s = time.monotonic()
                troubles = list(filter(None, [self._write(recorder) for recorder in self._open.copy()]))
                self.saved_s = self.saved_s if troubles else began_s
                notices = troubles or [
                    _RESTORED.format(each.path) for each in self._open if each.was_restored
                ]
                self._tell(notices[-1] if notices else None)
                self._has_work.wait(_FLUSH_S)
            for recorder in self._open.copy():
                self._ended.append(recorder)
                if self._write(recorder):
                    self._give_up(recorder)
        except BaseException as error:
            self._fail(error)

    def _write(self, recorder: Recorder) -> str | None:
        """Gives a warning if the folder does not have all of its session."""
        where, has_ended = repr(str(recorder.path)), recorder in self._ended
        try:
            recorder.finish() if has_ended else recorder.flush()
        except OSError as error:
            if not recorder.abandoned:
                return (
                    f"NOT RECORDING: cannot write to {where}: {error.strerror}. Results go on. "
                    "Free some disk space now, and what is held in memory will still be saved."
                )
            if has_ended:
                self._give_up(recorder)
        else:
            if has_ended:
                self._close(recorder, is_whole=not recorder.abandoned)
        if recorder.abandoned and not has_ended:
            return (
                f"NOT RECORDING: the disk of {where} was full or too slow for too long, so the recording "
                "ends early. Results go on."
            )
        return None

    def _give_up(self, recorder: Recorder) -> None:
        path = recorder.path
        if self.rescues and self._is_closing:
            with suppress(OSError):
                recorder.move(Path(tempfile.mkdtemp(prefix="vep-streamer-")) / path.name)
                recorder.finish()
                self.rescued.append(recorder.path)
        self._close(recorder, is_whole=False, path=path)

    def _close(self, recorder: Recorder, *, is_whole: bool, path: Path | None = None) -> None:
        recorder.release()
        self._open.remove(recorder)
        self._ended = [each for each in self._ended if each is not recorder]
        if is_whole:
            self.on_saved(recorder.path)
        else:
            self.incomplete.append(path or recorder.path)


_RESTORED = "The folder {} was deleted or moved during its session, and has been written again."
