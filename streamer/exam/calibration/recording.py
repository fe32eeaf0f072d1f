"""Shows a pattern for a fixed count of stimuli, with a service listening."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from streamer.errors import UserError
from streamer.exam.serving import FREE_PORTS, running
from streamer.exam.simulated import send_eeg
from streamer.exam.window import FAULTS, Show, Stimulate, Window
from streamer.messages import Snapshot
from streamer.server.service import Service
from streamer.settings import build_settings
from streamer.simulation.subject import Subject
from streamer.views.terminal.console import say

_CONNECT_S, _TICK_S = 60.0, 0.05
# For the last trial's window, and for the longest delay before it.
_LAST_TRIAL_S = 1.5


def record(window: Window, order: Stimulate, given: dict[str, Any], sensor: Subject | None) -> Snapshot:
    """`sensor` is a simulated amplifier, with a light sensor on it and no response in its EEG."""
    given = given | FREE_PORTS | {"trigger": None, "event": ()}
    window.order(Show("Connecting to the amplifier…"))
    amplifier = None
    if sensor:
        amplifier = partial(send_eeg, build_settings(given), sensor, lambda at_s, _: sensor.stimulate(at_s))
    with Service(given, simulated=sensor is not None) as service, running(service, amplifier) as has_ended:
        said: set[str | None] = {None}

        def wait(is_over: Callable[[], bool], most_s: float) -> bool:
            deadline_s = time.monotonic() + most_s
            while not is_over() and time.monotonic() < deadline_s:
                time.sleep(_TICK_S)
                window.check()
                has_ended()  # raises a failure
                if not sensor and (detail := service.snapshot().status.detail) not in said:
                    said.add(detail)
                    say(detail or "")
            return is_over()

        if not wait(lambda: service.snapshot().status.state == "running", _CONNECT_S):
            raise UserError(f"The amplifier did not connect. {service.snapshot().status.detail}")
        before = window.tally.blocks_ended
        window.order(order)
        most_s = _CONNECT_S + 2 * order.most / order.pattern.rate_hz
        wait(lambda: window.tally.blocks_ended > before or bool(window.tally.fault), most_s)
        if window.tally.fault:
            raise UserError(FAULTS[window.tally.fault])
        wait(lambda: False, _LAST_TRIAL_S)
        window.order(Show(""))
    return service.snapshot()
