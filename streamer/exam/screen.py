"""The pyglet window: what it draws, and what the system and the keys tell it."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from streamer.client.checkerboard import FIXATION_RADIUS_DEG, PATCH_SIZE
from streamer.errors import UserError
from streamer.exam.stimuli.frames import Frames, pixel
from streamer.exam.stimuli.half_field import left_edge_px
from streamer.exam.window import NO_DISPLAY, RULER_SHARE, Ask, Escaped, Monitor, Open

# A text, a question, the number of a loaded picture, or those pictures' background alone.
Content = str | Ask | int | None
_MOST_TYPED = 12
# The first that the system has. On Windows, pyglet fails if it lacks the default one.
_FONTS = ["Segoe UI", "Helvetica Neue", "DejaVu Sans", "Arial", "Tahoma"]


def _screens(pyglet: Any, number: int) -> list[Any]:
    pyglet.options["debug_gl"] = pyglet.options["shadow_window"] = False
    try:
        screens = pyglet.display.get_display().get_screens()
    except Exception as error:  # each platform and driver has exceptions of its own
        raise UserError(f"{NO_DISPLAY} The system says: {error}") from None
    if not 0 <= number < len(screens):
        raise UserError(f"There is no --screen {number}: they run from 0 to {len(screens) - 1}.")
    return screens


def describe_monitor(number: int) -> Monitor:
    import pyglet

    screen = _screens(pyglet, number)[number]
    return Monitor(f"{screen.get_monitor_name()}, {screen.width} by {screen.height}", screen.height)


class Screen:
    """`typed` is what has been typed since `answers` last rose, which Enter makes it do."""

    def __init__(self, order: Open, clock: Callable[[], float]) -> None:
        import pyglet

        self._pyglet: Any = pyglet
        self._clock, self._gamma = clock, order.gamma
        self.spaces, self.answers, self.answer, self.typed = 0, 0, "", ""
        self.is_hidden = self.has_focus = self._is_escaped = self._is_dark = False
        self.attends, self.is_attended = 0, True
        self.synchronised = True
        self._pictures: list[Any] = []
        self._drawn: object = None
        self.system_hz: float | None = None
        self._window = self._open(order)
        self.size_px = width, height = self._window.get_framebuffer_size()
        grey = pixel(0.5, order.gamma) / 255
        pyglet.gl.glClearColor(grey, grey, grey, 1)
        side, shapes = round(PATCH_SIZE * height), self._pyglet.shapes
        # The top of a screen is drawn first, so a patch there is nearest in time to the flip.
        self._patch = shapes.Rectangle(0, height - side, side, side)
        self._dot = shapes.Circle(width // 2, height // 2, 1, segments=32, color=(255, 0, 0))
        self._black = shapes.Rectangle(0, 0, width, height, color=(0, 0, 0))
        self._label = self._pyglet.text.Label(
            "", x=width // 2, y=height // 2, width=min(height, 3 * width // 4), multiline=True,
            align="center", anchor_x="center", anchor_y="center", font_size=height / 40, color=(0, 0, 0, 255),
            font_name=_FONTS,
        )  # fmt: skip
        # Laid out now, since that would take longer than a frame. Its colour shows on grey, black and white.
        self._unattended = self._pyglet.text.Label(
            "Not looking (key A)", x=side // 4, y=side // 4, font_size=height / 50,
            color=(200, 60, 0, 255), font_name=_FONTS,
        )  # fmt: skip

    def load(self, frames: Frames) -> None:
        pattern, self._is_dark = frames.pattern, frames.is_in_the_dark
        for picture in self._pictures:
            picture.delete()
        self._pictures = []
        for board in pattern.boards:
            width, height = board.columns * board.check_px, board.rows * board.check_px
            corner = self.size_px[0] // 2 + left_edge_px(board), self.size_px[1] // 2 - height // 2
            for pixels in frames.pictures(board, self._gamma):
                image = self._pyglet.image.ImageData(width, height, "RGB", pixels)
                self._pictures.append(self._pyglet.sprite.Sprite(image, *corner))
        if not self._is_dark:
            self._dot.radius = max(2, FIXATION_RADIUS_DEG / pattern.check_deg * pattern.check_px)
        self._drawn = None
        # After a click in the dashboard, Escape must reach this window again. Windows may refuse.
        self._window.activate()

    def poll(self) -> None:
        self._window.dispatch_events()
        if self._is_escaped:
            self._window.close()
            raise Escaped

    def draw(self, content: Content, *, lit: bool) -> bool:
        """Gives whether anything was drawn. Without vertical sync, only a change is."""
        wanted = content, lit, self.typed, self.is_attended
        if not self.synchronised and self._drawn == wanted:
            return False
        self._drawn, (width, height) = wanted, self.size_px
        # In the screen's own pixels, whatever the desktop's scaling.
        self._window.projection = self._pyglet.math.Mat4.orthogonal_projection(0, width, 0, height, -1, 1)
        if not self.synchronised:
            self._window.clear()
        if isinstance(content, str):
            self._write(content, height // 2)
        elif isinstance(content, Ask):
            self._ask(content)
        else:
            if self._is_dark:
                self._black.draw()
            if content is not None:
                self._pictures[content].draw()
            if not self._is_dark:
                self._dot.draw()
            if not self.is_attended:
                self._unattended.draw()
        self._patch.color = (255, 255, 255) if lit else (0, 0, 0)
        self._patch.draw()
        if not self.synchronised:
            self._pyglet.gl.glFinish()
        return True

    def flip(self) -> float:
        """A driver may only queue the flip. Touching the new back buffer waits until it has happened."""
        self._window.flip()
        if self.synchronised:
            self._window.clear()
        self._pyglet.gl.glFinish()
        return self._clock()

    def _write(self, text: str, y_px: int) -> None:
        if (text, y_px) != (self._label.text, self._label.y):
            self._label.text, self._label.y = text, y_px
        self._label.draw()

    def _ask(self, question: Ask) -> None:
        width, height = self.size_px
        if question.grey is not None:
            across, tall = round(RULER_SHARE * width), height // 20 if question.is_ruler else height // 2
            corner = (width - across) // 2, 6 * height // 10 - tall // 2
            self._pyglet.shapes.Rectangle(*corner, across, tall, color=(question.grey,) * 3).draw()
        self._write(f"{question.text}\n{self.typed}_", height // 2 if question.grey is None else height // 6)

    def _open(self, order: Open) -> Any:
        pyglet = self._pyglet
        screens = _screens(pyglet, order.screen)
        screen = screens[order.screen]
        with suppress(Exception):  # a virtual screen has no mode, or one without a clock
            self.system_hz = screen.get_mode().rate or None
        if sys.platform == "darwin":
            # pyglet counts a screen's place from the main one's top, and a window's from its bottom.
            main = next(each for each in screens if (each.x, each.y) == (0, 0))
            screen.y = main.height - screen.y - screen.height
        try:
            window = pyglet.window.Window(
                *order.window or (),
                caption="vep-streamer stimulus",
                fullscreen=not order.window,
                screen=screen,
            )
        except Exception as error:
            raise UserError(f"{NO_DISPLAY} The system says: {error}") from None
        window.push_handlers(
            on_key_press=self._on_key,
            on_text=self._on_text,
            on_close=self._on_close,
            on_expose=lambda: setattr(self, "_drawn", None),
            on_hide=lambda: setattr(self, "is_hidden", True),
            on_show=lambda: setattr(self, "is_hidden", False),
            on_activate=lambda: setattr(self, "has_focus", True),
            on_deactivate=lambda: setattr(self, "has_focus", False),
        )
        window.set_mouse_visible(False)
        window.activate()
        window.dispatch_events()
        return window

    def _on_key(self, symbol: int, _modifiers: int) -> bool:
        keys = self._pyglet.window.key
        self.spaces += symbol == keys.SPACE
        self.attends += symbol == keys.A
        self._is_escaped |= symbol == keys.ESCAPE
        if symbol == keys.BACKSPACE:
            self.typed = self.typed[:-1]
        elif symbol in (keys.ENTER, keys.NUM_ENTER):
            self.answers, self.answer, self.typed = self.answers + 1, self.typed, ""
        return True

    def _on_text(self, text: str) -> None:
        if text.isalnum() or text in ".,":
            self.typed = (self.typed + text)[:_MOST_TYPED]

    def _on_close(self) -> bool:
        self._is_escaped = True
        return True
