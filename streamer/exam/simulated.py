"""The amplifier and the subject of `exam --simulate`. The subject sees the window through its markers."""

import math
import threading
from collections.abc import Callable

from streamer.exam.protocol import cycles_per_degree
from streamer.session.visit import Exam, Step
from streamer.settings import Settings
from streamer.simulation.amplifier import Responder, amplify, eeg_stream
from streamer.simulation.outlets import Outlet, Pace, Stop, default_chunk
from streamer.simulation.subject import Subject, spatial_gain
from streamer.simulation.traits import Traits
from streamer.sources.lsl import load_lsl

_LATENCY_MS, _DELAY_MS, _AMPLITUDE_UV = 102.0, 26.0, 10.0
# A marker must have reached the subject before the samples that hold its light are made.
_LIGHT_LAG_MS = 80.0
_STEADY_UV, _LIMITS_CPD = 5.0, (16.0, 8.0)


def simulated_subject(settings: Settings, seed: int, shape: str) -> Subject:
    lit = settings.photodiode is not None
    lag_ms = _LIGHT_LAG_MS if lit else max(settings.delay_ms, 0)
    return Subject(
        Traits(
            seed=seed, shape=shape, rate=500, noise_uv=5, alpha_uv=2, photodiode=lit, display_lag_ms=lag_ms
        )
    )


def truth(exam: Exam, subject: Subject) -> str:
    """What the examination should find."""
    eye = exam.steps[-1].eye
    if any(pattern.block_cycles for pattern in exam.patterns.values()):
        return (
            "The simulated subject resolves {:g} cycles a degree, and {:g} with the eye ".format(*_LIMITS_CPD)
            + f"{eye!r}."
        )
    latency_ms = _LATENCY_MS + subject.shape.delay_ms
    return (
        f"The simulated subject's {exam.peak} is at {latency_ms:g} ms, "
        f"and at {latency_ms + _DELAY_MS:g} ms with the eye {eye!r}. {subject.shape.remark}"
    ).strip()


def simulate(
    exam: Exam, settings: Settings, subject: Subject, step: Callable[[], Step | None], stop: Stop
) -> None:
    """Send EEG until `stop`. The protocol's last eye is the impaired one."""
    lsl = load_lsl(True)

    def respond(time_s: float, _marker: str) -> None:
        if (now := step()) is None:
            return
        pattern, impaired = exam.patterns[now.pattern], now.eye == exam.steps[-1].eye
        if pattern.block_cycles:
            gain = spatial_gain(cycles_per_degree(pattern), _LIMITS_CPD[impaired], 0)
            subject.rest(time_s)
            subject.flicker(
                time_s, pattern.rate_hz, pattern.block_cycles / pattern.rate_hz, None, _STEADY_UV * gain
            )
        else:
            # Upside down, N75, P100 and N135 pass for C1, C2 and C3.
            sign = -1 if pattern.kind == "onset" else 1
            subject.stimulate(time_s, _LATENCY_MS + _DELAY_MS * impaired, sign * _AMPLITUDE_UV)

    pace, listening = Pace(lsl, stop), threading.Event()
    responder = Responder(lsl, settings.markers or "", pace, respond, lambda _: listening.set())
    responder.start()
    try:
        # The amplifier appears last, so that the service is not ready before the subject is.
        while not listening.is_set() and not stop.wait(0.05):
            pass
        pace.origin_s = lsl.local_clock()
        outlet = Outlet(lsl, eeg_stream(settings.eeg or "", subject))
        amplify(subject, outlet, pace, 2 * default_chunk(subject.traits.rate), math.inf, responder)
        outlet.close()
    finally:
        responder.stop.request()
        responder.join()
