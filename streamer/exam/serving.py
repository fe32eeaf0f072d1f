"""The service inside another command: the demo, an examination or a calibration."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from streamer.errors import UserError
from streamer.server.service import Service
from streamer.session.playback import Playback
from streamer.simulation.outlets import Stop
from streamer.views.terminal.queued_output import QueuedOutput

FREE_PORTS = {"publish": "tcp://127.0.0.1:*", "control": "tcp://127.0.0.1:*"}


def open_service(
    given: dict[str, Any], lines: QueuedOutput | None, *, simulated: bool, resume: Playback | None = None
) -> Service:
    """On the usual ports or, if either is taken, on free ones. Any other mistake comes up again."""
    try:
        service = Service(given, simulated=simulated, resume=resume)
    except UserError:
        service = Service(FREE_PORTS | given, simulated=simulated, resume=resume)
    if lines:
        service.on_payload = lambda _, payload: lines.put(payload + b"\n")
    return service


@contextmanager
def running(service: Service, amplifier: Callable[[Stop], None] | None) -> Iterator[Callable[[], bool]]:
    """Run the service, and any simulated amplifier, on threads until the block ends.

    Gives a function that says whether either has ended, and raises its error if it failed.
    """
    with ThreadPoolExecutor(2, "vep-streamer job") as threads, ExitStack() as stack:
        stop = Stop()
        # These run in reverse: the service goes first, so that it never sees its amplifier vanish.
        stack.callback(stop.request)
        stack.callback(service.close)
        jobs = [threads.submit(service.run)]
        if amplifier:
            jobs.append(threads.submit(amplifier, stop))

        def has_ended() -> bool:
            return bool([job.result() for job in jobs if job.done()])

        yield has_ended
