"""The amplifier and the subject of `exam --simulate`. The subject sees the window through its markers."""

import math
import threading
from collections.abc import Callable

from streamer.exam.protocol import cycles_per_degree
from streamer.inputs import BLINK, DROPPED
from streamer.session.visit import Exam, Step
from streamer.settings import Settings
from streamer.simulation.amplifier import Responder, Schedule, amplify, eeg_stream
from streamer.simulation.outlets import Outlet, Pace, Stop, default_chunk
from streamer.simulation.subject import Subject, spatial_gain
from streamer.simulation.traits import SIDES, Traits
from streamer.sources.lsl import load_lsl

_LATENCY_MS, _DELAY_MS, _AMPLITUDE_UV = 102.0, 26.0, 10.0
_FLASH_LATENCY_MS, _SMALL_GAIN = 115.0, 0.4
_STIMULATOR_PERIOD_S = 1.0
_WANDERING_SHARE = 0.25
_LIGHT_LAG_MS = 80.0
# A marker must have reached the subject before the samples that hold its light are made.
_LIGHT_WAIT_S = 0.1
_STEADY_UV, _LIMITS_CPD = 5.0, (16.0, 8.0)
_HALF_CONTRASTS = 0.08, 0.2


def simulated_subject(exam: Exam, settings: Settings) -> Subject:
    lit = settings.photodiode is not None
    lost = [side for side in SIDES if f"lost-{side}-field" in exam.traits]
    return Subject(
        Traits(
            seed=exam.seed,
            shape=exam.shape,
            rate=500,
            noise_uv=5,
            alpha_uv=2,
            latency_ms=_FLASH_LATENCY_MS if exam.is_flash else _LATENCY_MS,
            flash=exam.is_flash,
            crossed="crossed" in exam.traits,
            lost_field=lost[0] if lost else None,
            closed_eyes="closed-eyes" in exam.traits,
            looking=_WANDERING_SHARE if "wandering-gaze" in exam.traits else 1.0,
            # An examination that is resumed after a step has had its leads mended.
            swapped_leads="swapped-leads" in exam.traits and not any(step.stimuli for step in exam.steps),
            inverted="inverted" in exam.traits,
            trigger=exam.display is None,
            photodiode=lit,
            display_lag_ms=_LIGHT_LAG_MS if lit else max(settings.delay_ms, 0),
        )
    )


def truth(exam: Exam, subject: Subject) -> str:
    """What the examination should find."""
    eye, traits = exam.steps[-1].eye, subject.traits
    if any(pattern.block_cycles for pattern in exam.patterns.values()):
        first = f"The simulated subject resolves {_LIMITS_CPD[0]:g} cycles a degree"
        late, remark = f", and {_LIMITS_CPD[1]:g} with the eye {eye!r}", ""
    elif any(pattern.variants for pattern in exam.patterns.values()):
        first = f"The simulated subject's response has half its size at a contrast of {_HALF_CONTRASTS[0]:g}"
        late, remark = f", and {_HALF_CONTRASTS[1]:g} with the eye {eye!r}", ""
    else:
        latency_ms = traits.latency_ms + subject.shape.delay_ms
        first = f"The simulated subject's {exam.peak} is at {latency_ms:g} ms"
        late, remark = f", and at {latency_ms + _DELAY_MS:g} ms with the eye {eye!r}", subject.shape.remark
    sentences = [f"{first}{late}." if "late-eye" in exam.traits else f"{first}.", remark]
    if "small-eye" in exam.traits:
        sentences.append(f"The response of the eye {eye!r} is {_SMALL_GAIN:g} times as large.")
    if traits.crossed:
        sentences.append("The response is crossed: left minus right reverses with the eye.")
    if traits.lost_field:
        sentences.append(f"The {traits.lost_field} half field is lost in both eyes.")
    return " ".join(filter(None, sentences + traits.mishaps()))


def respond(exam: Exam, subject: Subject, step: Step, time_s: float, marker: str) -> None:
    """To one marker of this step. The protocol's last eye is the impaired one."""
    pattern, is_last = exam.patterns[step.pattern], step.eye == exam.steps[-1].eye
    pattern = next(
        (each for each in pattern.variants if each.marker == marker.removesuffix(DROPPED)), pattern
    )
    is_late = is_last and "late-eye" in exam.traits
    gain = _SMALL_GAIN if is_last and "small-eye" in exam.traits else 1.0
    subject.look(step.eye.lower(), pattern.half_field)
    if pattern.block_cycles:
        gain *= spatial_gain(cycles_per_degree(pattern), _LIMITS_CPD[is_late], 0)
        subject.rest(time_s)
        subject.flicker(time_s, pattern.rate_hz, pattern.block_s, None, _STEADY_UV * gain)
    else:
        # Upside down, N75, P100 and N135 pass for C1, C2 and C3.
        sign = -1 if pattern.kind == "onset" else 1
        latency_ms, size_uv = subject.traits.latency_ms + _DELAY_MS * is_late, sign * gain * _AMPLITUDE_UV
        level = pattern.contrast / _HALF_CONTRASTS[is_late] if pattern.greys else None
        subject.stimulate(time_s, latency_ms, size_uv, over_half=level)


def simulate(
    exam: Exam, settings: Settings, subject: Subject, step: Callable[[], Step | None], stop: Stop
) -> None:
    def on_stimulus(time_s: float, label: str) -> None:
        if label == BLINK:
            subject.cue(time_s)
        elif now := step():
            respond(exam, subject, now, time_s, label)

    send_eeg(settings, subject, on_stimulus, stop)


def send_eeg(
    settings: Settings, subject: Subject, on_stimulus: Callable[[float, str], object], stop: Stop
) -> None:
    """Until `stop`. The stimuli are the window's or, if the subject has a trigger, a stimulator's."""
    lsl = load_lsl(True)
    pace = Pace(lsl, stop)

    def send(stimulate: Callable[[float], None]) -> None:
        def in_time(until_s: float) -> None:
            if subject.traits.photodiode:
                pace.reach(until_s + _LIGHT_WAIT_S)
            stimulate(until_s)

        pace.origin_s = lsl.local_clock()
        outlet = Outlet(lsl, eeg_stream(settings.eeg or "", subject))
        amplify(subject, outlet, pace, 2 * default_chunk(subject.traits.rate), math.inf, in_time)
        outlet.close()

    if subject.traits.trigger:
        # An outside stimulator flashes through prompts and rests as well.
        send(Schedule(on_stimulus, pace, _STIMULATOR_PERIOD_S))
        return
    listening = threading.Event()
    responder = Responder(lsl, settings.markers or "", pace, on_stimulus, lambda _: listening.set())
    responder.start()
    try:
        # The amplifier appears last, so that the service is not ready before the subject is.
        while not listening.is_set() and not stop.wait(0.05):
            pass
        send(responder)
    finally:
        responder.stop.request()
        responder.join()
