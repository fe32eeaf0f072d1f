"""The web server: a page, its scripts, and a websocket that carries frames out and presses in."""

import asyncio
import errno
import importlib.util
import logging
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import msgspec
from tornado import httpserver, netutil, web, websocket

from streamer import capacity
from streamer.client.subscription import Subscription
from streamer.errors import UserError
from streamer.server.control import Request
from streamer.session.monitor import Monitor
from streamer.views.charts.chart import LEGEND_STYLE
from streamer.views.dashboard import view
from streamer.views.dashboard.access import Access
from streamer.views.dashboard.head import Contact
from streamer.views.dashboard.report_file import ReportFile
from streamer.views.results_table.description import STANDINGS_STYLE

_STATIC = Path(__file__).parent / "static"
_TICK_S = 0.5
# A trial and its average come a moment apart. Waiting for both saves the page a frame.
_GATHER_S = 0.004
_FRAME_GAP_S = 0.05
_MOST_PAGES = 32
_MOST_PRESSES = 16
# BokehJS styles its elements inline. Nothing may be fetched from any other host.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-cache",
}
# Windows takes media types from its registry, where .js is often text/plain.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html", ".svg": "image/svg+xml"}


class Drawn(msgspec.Struct, tag="drawn"):
    """The page has drawn the last frame, and can take another."""


class Choose(view.Choice, tag="choose"):
    """The reader picked a condition, a channel or a view."""


class Press(Request, tag="press", kw_only=True):
    """A button. `session` is the one that the reader was looking at."""

    action: Literal[
        "pause", "resume", "attend", "reset", "label", "baseline", "begin", "end", "set",
        "start", "skip", "repeat", "correct", "sign",
    ]  # fmt: skip
    session: str
    label: str | None = None


_decode = msgspec.json.Decoder(Drawn | Choose | Press).decode


class _Guarded(web.RequestHandler):
    secret = True

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        access: Access = self.settings["access"]
        token = self.get_query_argument("token", None)
        if refusal := access.refusal(self.request.headers, token, secret=self.secret):
            self.set_status(403)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            self.finish(refusal)


class _File(_Guarded):
    def initialize(self, path: Path, secret: bool) -> None:
        self.path, self.secret = path, secret

    def get(self) -> None:
        self.set_header("Content-Type", f"{_TYPES[self.path.suffix]}; charset=utf-8")
        self.write(self.path.read_bytes())


class _Page(_Guarded, websocket.WebSocketHandler):
    """One open page. At most one frame is ever on its way, so a slow page skips and never queues."""

    def initialize(self, subscription: Subscription, monitor: Monitor, pages: set["_Page"]) -> None:
        self.subscription, self.monitor, self.pages = subscription, monitor, pages
        self.report: ReportFile = self.settings["report"]
        self.choice = view.Choice()
        self.changed, self.drawn = asyncio.Event(), asyncio.Event()
        self.presses: asyncio.Queue[Press] = asyncio.Queue(_MOST_PRESSES)
        self.tasks: list[asyncio.Task[None]] = []

    def check_origin(self, origin: str) -> bool:
        return True  # `prepare` has checked it, more strictly

    def open(self, *args: str, **kwargs: str) -> None:
        if len(self.pages) >= _MOST_PAGES:
            self.close(1013, f"{_MOST_PAGES} pages are open already. Close one.")
            return
        self.set_nodelay(True)
        self.pages.add(self)
        self.tasks = [asyncio.create_task(job) for job in (self._send_frames(), self._send_presses())]
        self.send_report()

    def send_report(self) -> None:
        """Apart from the frames, since a page that is hidden asks for none."""
        if self.report.message is not None:
            with suppress(websocket.WebSocketClosedError):
                self.write_message(self.report.message)

    def take_leave(self) -> None:
        """A page that is hidden, or still drawing, must learn how the session ended too."""
        with suppress(websocket.WebSocketClosedError):
            self.write_message(msgspec.json.encode({"last": msgspec.Raw(self._frame({}))}))
        self.close()

    def on_close(self) -> None:
        self.pages.discard(self)
        for task in self.tasks:
            task.cancel()

    async def on_message(self, message: str | bytes) -> None:
        try:
            request = _decode(message)
        except (msgspec.DecodeError, UnicodeDecodeError):
            self.close(1003, "The dashboard does not know this request.")
            return
        if isinstance(request, Drawn):
            self.drawn.set()
        elif isinstance(request, Choose):
            self.choice = request
            self.changed.set()
        elif self in self.pages:
            await self.presses.put(request)

    async def _send_presses(self) -> None:
        """In order, and beside the frames, since the service may take seconds over one."""
        while True:
            await self._press(await self.presses.get())

    async def _press(self, press: Press) -> None:
        failure, sent = None, msgspec.structs.asdict(press)
        fields = {name: value for name, value in sent.items() if value is not None or name == press.action}
        try:
            await asyncio.to_thread(self.subscription.press, **fields)
        except UserError as error:
            failure = str(error)
        with suppress(websocket.WebSocketClosedError):
            await self.write_message(msgspec.json.encode({"pressed": press.action, "failure": failure}))

    async def _send_frames(self) -> None:
        sent: dict[str, bytes] = {}
        try:
            while True:
                self.changed.clear()
                self.drawn.clear()
                due_s = time.monotonic() + _FRAME_GAP_S
                await self.write_message(self._frame(sent))
                await self.drawn.wait()
                # An empty frame now and then tells the page that this server is alive.
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TICK_S):
                        await self.changed.wait()
                await asyncio.sleep(max(_GATHER_S, due_s - time.monotonic()))
        except websocket.WebSocketClosedError:
            pass
        except Exception:
            # A page that stays open would go on showing its last frame as if it were live.
            logging.getLogger(__name__).exception("The dashboard could not draw a frame.")
            self.close(1011, "The dashboard could not draw these results; see its terminal.")

    def _frame(self, sent: dict[str, bytes]) -> bytes:
        subscription = self.subscription
        with subscription.lock:
            link = Contact(
                subscription.connect,
                subscription.trouble,
                subscription.control_trouble,
                subscription.obstacle is None,
                self.settings["ending"],
            )
            parts = view.parts(subscription.live, self.choice, time.monotonic(), link, self.monitor)
            encoded = {
                name: msgspec.json.encode(part) for name, part in (dict.fromkeys(sent) | parts).items()
            }
            seq = subscription.live.seq
        fresh = {name: msgspec.Raw(part) for name, part in encoded.items() if sent.get(name) != part}
        sent.update(encoded)
        return msgspec.json.encode({"seq": seq, "parts": fresh})


def listen(host: str, port: int, *, or_any: bool = False) -> list[socket.socket]:
    """Bind the port; with `or_any`, a free one if that is taken."""
    if not 0 <= port <= 65535:
        raise UserError(f"--port must be from 0 to 65535, not {port}.")
    try:
        return netutil.bind_sockets(port, host.strip("[]"))
    except (OSError, UnicodeError) as error:
        taken = isinstance(error, OSError) and error.errno in (errno.EADDRINUSE, errno.EACCES)
        if taken and or_any:
            return listen(host, 0)
        if taken:
            raise UserError(f"Port {port} is in use, or closed to you. --port 0 picks a free one.") from None
        raise UserError(
            f"Cannot serve on {host!r}: {error}. --host takes an address of this machine."
        ) from None


def address(sockets: list[socket.socket], access: Access) -> str:
    """What to type into a browser."""
    host, port = sockets[0].getsockname()[:2]
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    query = f"?token={access.token}" if access.token else ""
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/{query}"


def _routes() -> list[Any]:
    # Only Bokeh's JavaScript is needed, and importing the package would take a second.
    spec = importlib.util.find_spec("bokeh")
    if spec is None or spec.origin is None:
        raise UserError("The dashboard needs the package bokeh, which is not installed.")
    scripts = Path(spec.origin).parent / "server" / "static" / "js"
    files = [scripts / "bokeh.min.js", scripts / "bokeh-api.min.js", LEGEND_STYLE, STANDINGS_STYLE]
    files += [path for path in _STATIC.iterdir() if path.suffix in (".js", ".css", ".svg")]
    return [
        ("/", _File, {"path": _STATIC / "index.html", "secret": True}),
        *((f"/static/{path.name}", _File, {"path": path, "secret": False}) for path in files),
    ]


async def serve(
    subscription: Subscription,
    sockets: list[socket.socket],
    access: Access,
    stop: threading.Event,
    report: ReportFile,
    ending: str | None,
) -> None:
    """Serve until `stop` is set. `ending` is what the page says once the service has stopped."""
    loop = asyncio.get_running_loop()
    pages: set[_Page] = set()
    waking = threading.Event()

    def wake_pages() -> None:
        waking.clear()
        for page in pages:
            page.changed.set()

    def on_change() -> None:
        if not waking.is_set():
            waking.set()
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(wake_pages)

    monitor = Monitor(subscription)
    subscription.on_change = monitor.on_change = on_change
    application = web.Application(
        [*_routes(), ("/live", _Page, {"subscription": subscription, "monitor": monitor, "pages": pages})],
        access=access,
        report=report,
        ending=ending,
        # The access log would hold the token.
        log_function=lambda handler: None,
        websocket_max_message_size=capacity.MAX_CONTROL_BYTES,
        websocket_ping_interval=20,
    )
    server = httpserver.HTTPServer(application, max_body_size=1024, idle_connection_timeout=60)
    server.add_sockets(sockets)
    with monitor:
        while not stop.is_set():
            await asyncio.sleep(0.1)
            if report.renew():
                for page in pages:
                    page.send_report()
    server.stop()
    # The service's last word is `stopped`, and the pages should show it.
    await asyncio.sleep(2 * _FRAME_GAP_S)
    for page in list(pages):
        page.take_leave()
    await asyncio.sleep(_GATHER_S)
