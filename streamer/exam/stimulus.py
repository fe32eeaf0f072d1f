"""The stimulus process: a pyglet window and a marker stream. window.py starts it, and gives it orders."""

import gc
import os
import queue
import signal
import statistics
import sys
import threading
import time
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec

from streamer.client.checkerboard import FIXATION_RADIUS_DEG, PATCH_SIZE, STILL_S
from streamer.errors import UserError
from streamer.exam.stimuli import STIMULI
from streamer.exam.stimuli.frames import Frames, pixel
from streamer.exam.stimuli.half_field import left_edge_px
from streamer.exam.window import NO_DISPLAY, Ended, Escaped, Open, Opened, Show, Stimulate, Tally
from streamer.sources.lsl import load_lsl

# The service refuses the trial of a marker that ends so.
_SPOILED = "!dropped"
_PACED_HZ = 60.0
_MEASURED_FRAMES = 40
_LINGER_S = 60.0


class Flip(NamedTuple):
    """When a frame appeared, the frames that passed since the last, and whether that time is in doubt."""

    time_s: float
    frames: int
    spoiled: bool


class Screen:
    """The window. Without vertical sync it is paced by the clock, and redrawn only when it changes."""

    def __init__(self, order: Open, clock: Any) -> None:
        import pyglet

        self._pyglet: Any = pyglet
        self._clock, self._gamma = clock, order.gamma
        self._window = window = self._open(order)
        self.size_px = width, height = window.get_framebuffer_size()
        self._pyglet.gl.glClearColor(*[pixel(0.5, order.gamma) / 255] * 3, 1)
        side = round(PATCH_SIZE * height)
        # The top of a screen is drawn first, so a patch there is nearest in time to the flip.
        self._patch = pyglet.shapes.Rectangle(0, height - side, side, side)
        self._dot = pyglet.shapes.Circle(width // 2, height // 2, 1, segments=32, color=(255, 0, 0))
        self._label = pyglet.text.Label(
            "", x=width // 2, y=height // 2, width=min(height, 3 * width // 4), multiline=True,
            align="center", anchor_x="center", anchor_y="center", font_size=height / 40, color=(0, 0, 0, 255),
        )  # fmt: skip
        self._black = pyglet.shapes.Rectangle(0, 0, width, height, color=(0, 0, 0))
        self._pictures: list[Any] = []
        self._is_dark = False
        self._drawn: object = None
        self.spaces, self.escaped = 0, False
        window.push_handlers(on_key_press=self._on_key, on_close=self._on_close, on_expose=self._on_expose)
        self.synchronised = True
        self.frame_s, self.synchronised = self._measure()
        self._last_s = clock()

    def load(self, frames: Frames) -> None:
        pattern, self._is_dark = frames.pattern, frames.is_in_the_dark
        width, height = pattern.columns * pattern.check_px, pattern.rows * pattern.check_px
        corner = self.size_px[0] // 2 + left_edge_px(pattern), self.size_px[1] // 2 - height // 2
        for picture in self._pictures:
            picture.delete()
        self._pictures = [
            self._pyglet.sprite.Sprite(self._pyglet.image.ImageData(width, height, "RGB", pixels), *corner)
            for pixels in frames.pictures(self._gamma)
        ]
        if not self._is_dark:
            self._dot.radius = max(2, FIXATION_RADIUS_DEG / pattern.check_deg * pattern.check_px)
        self._drawn = None
        # After a click in the dashboard, Escape must reach this window again.
        self._window.activate()

    def show(self, content: str | int | None, lit: bool) -> Flip:
        """One frame of a text, of one of the loaded pictures, or of their background alone."""
        self._window.dispatch_events()
        if self.escaped:
            self._window.close()
            raise Escaped
        if changed := self.synchronised or self._drawn != (content, lit):
            self._drawn = content, lit
            self._draw(content, lit)
        if self.synchronised:
            before_s, self._last_s = self._last_s, self._flip()
            passed = max(1, round((self._last_s - before_s) / self.frame_s))
            return Flip(self._last_s, passed, passed > 1)
        # Slow drawing puts the flip off, but leaves no doubt about its time. A slow flip does.
        ready_s = max(self._last_s + self.frame_s, now_s := self._clock())
        time.sleep(ready_s - now_s)
        flipped_s = self._flip() if changed else self._clock()
        passed = max(1, int((flipped_s - self._last_s) / self.frame_s))
        self._last_s += passed * self.frame_s
        return Flip(flipped_s, passed, flipped_s - ready_s > self.frame_s)

    def _open(self, order: Open) -> Any:
        pyglet = self._pyglet
        pyglet.options["debug_gl"] = pyglet.options["shadow_window"] = False
        try:
            screens = (
                (pyglet.display if pyglet.version >= "2.1" else pyglet.canvas).get_display().get_screens()
            )
            if not 0 <= order.screen < len(screens):
                raise UserError(
                    f"There is no --screen {order.screen}: they run from 0 to {len(screens) - 1}."
                )
            screen = screens[order.screen]
            window = pyglet.window.Window(
                *order.window or (),
                caption="vep-streamer stimulus",
                fullscreen=not order.window,
                screen=screen,
            )
        except UserError:
            raise
        except Exception as error:  # each platform and driver has exceptions of its own
            raise UserError(f"{NO_DISPLAY} The system says: {error}") from None
        window.set_mouse_visible(False)
        window.activate()
        window.dispatch_events()
        return window

    def _draw(self, content: str | int | None, lit: bool) -> None:
        # In the screen's own pixels, whatever the desktop's scaling.
        width, height = self.size_px
        self._window.projection = self._pyglet.math.Mat4.orthogonal_projection(0, width, 0, height, -1, 1)
        if not self.synchronised:
            self._window.clear()
        if isinstance(content, str):
            if content != self._label.text:
                self._label.text = content
            self._label.draw()
        else:
            if self._is_dark:
                self._black.draw()
            if content is not None:
                self._pictures[content].draw()
            if not self._is_dark:
                self._dot.draw()
        self._patch.color = (255, 255, 255) if lit else (0, 0, 0)
        self._patch.draw()
        if not self.synchronised:
            self._pyglet.gl.glFinish()

    def _flip(self) -> float:
        """A driver may only queue the flip. Touching the new back buffer waits until it has happened."""
        self._window.flip()
        if self.synchronised:
            self._window.clear()
        self._pyglet.gl.glFinish()
        return self._clock()

    def _measure(self) -> tuple[float, bool]:
        """With vertical sync, a short sleep between flips does not slow them."""

        def intervals_s(sleep_s: float) -> list[float]:
            flips_s = []
            for _ in range(_MEASURED_FRAMES):
                time.sleep(sleep_s)
                flips_s.append(self._flip())
            return [later - earlier for earlier, later in pairwise(flips_s)]

        both_s = intervals_s(0)
        frame_s = statistics.median(both_s)
        both_s += intervals_s(0.4 * frame_s)
        steady_s = [each for each in both_s if abs(each / frame_s - 1) < 0.15]
        if len(steady_s) > 0.8 * len(both_s) and 1 / 600 < frame_s < 1 / 25:
            return statistics.fmean(steady_s), True
        return 1 / _PACED_HZ, False

    def _on_key(self, symbol: int, _modifiers: int) -> bool:
        keys = self._pyglet.window.key
        self.spaces += symbol == keys.SPACE
        self.escaped |= symbol == keys.ESCAPE
        return True

    def _on_close(self) -> bool:
        self.escaped = True
        return True

    def _on_expose(self) -> None:
        self._drawn = None


def _tell(news: Opened | Tally | Ended) -> None:
    with suppress(OSError):
        os.write(1, msgspec.json.encode(news) + b"\n")


def _listen(orders: "queue.SimpleQueue[Show | Stimulate]") -> None:
    for line in sys.stdin.buffer:
        orders.put(msgspec.json.decode(line, type=Show | Stimulate))
    # At once, even if the frame loop hangs: nobody is left to stop the pattern.
    os._exit(0)


def _present(opening: Open) -> None:
    orders: queue.SimpleQueue[Show | Stimulate] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()
    lsl = load_lsl(opening.local)
    screen = Screen(opening, lsl.local_clock)
    name = opening.markers
    outlet = lsl.StreamOutlet(
        lsl.StreamInfo(name, "Markers", 1, lsl.IRREGULAR_RATE, "string", f"exam:{name}")
    )
    _tell(Opened(screen.size_px, 1 / screen.frame_s, screen.synchronised))
    # A full collection would take longer than a frame.
    gc.freeze()
    text, frames, passed, tally, told = "Starting…", None, 1, Tally(), Tally()
    while True:
        while not orders.empty():
            if isinstance(order := orders.get(), Show):
                text, frames = order.text, None
            elif frames and frames.pattern == order.pattern:
                frames.most = order.most
            else:
                still = round(STILL_S / screen.frame_s)
                frames = STIMULI[order.pattern.kind](order.pattern, order.most, still)
                screen.load(frames)
        if frames is None:
            screen.show(text, tally.markers % 2 == 1)
        else:
            was_spent, marked = frames.spent, frames.advance(passed)
            tally.markers += marked
            flipped_s, passed, spoiled = screen.show(frames.picture, tally.markers % 2 == 1)
            if marked:
                # A block is analysed by its rhythm, which one late frame does not spoil.
                spoiled &= not frames.pattern.block_cycles
                outlet.push_sample([frames.pattern.name + (_SPOILED if spoiled else "")], flipped_s)
            if frames.stimuli:
                tally.dropped_frames += passed - 1
            tally.blocks_ended += frames.spent and not was_spent
        tally.spaces = screen.spaces
        if tally != told:
            _tell(told := msgspec.structs.replace(tally))


def main() -> None:
    # Ctrl-C reaches the examination too, which then closes this window.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        if line := sys.stdin.buffer.readline():
            _present(msgspec.json.decode(line, type=Open))
    except Escaped:
        _tell(Ended())
        # The marker stream stays until the service has let go of it, which would otherwise report a loss.
        time.sleep(_LINGER_S)
    except UserError as error:
        _tell(Ended(str(error)))
    except Exception:
        sys.excepthook(*sys.exc_info())
        os._exit(1)
    # The thread that reads the orders holds standard input, which Python would wait for.
    os._exit(0)


if __name__ == "__main__":
    main()
