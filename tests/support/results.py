"""Messages with chosen contents, for what shows results."""

import numpy as np

from streamer.messages import (
    Average,
    AverageChannel,
    Curve,
    Decision,
    Harmonic,
    Peak,
    Trial,
    TrialChannel,
    encode,
)
from streamer.results.measurement import measurement_of
from streamer.session.recorder import Recorder
from streamer.settings import Settings

DT_MS = 4.0
HOSTILE = (
    '<img src=x onerror="window.hacked=1">',
    "</style></title><script>window.hacked=1</script>",
    "=HYPERLINK(A1)",
    "../../up.html",
    r"$$\frac{a$$ {{ 7*7 }} [/bold]",
    "__proto__",
    "a\u202eb\n\x1b[2J",
)


def bump(latency_ms, t0_ms, samples):
    times_ms = t0_ms + DT_MS * np.arange(samples)
    return (8 * np.exp(-(((times_ms - latency_ms) / 15) ** 2))).round(3).tolist()


def peak(latency_ms):
    return Peak(latency_ms, 8.0, (latency_ms - 3, latency_ms + 3))


def trial(condition="left", index=1, latency_ms=101.0, names=("Oz",), detected=True, reason=None, **fields):
    wave = bump(latency_ms, 0, 84)
    channels = [TrialChannel(name, wave, wave, peak(latency_ms), "adaptive", detected) for name in names]
    return Trial(
        condition=condition,
        index=index,
        onset=0.5 * index,
        onset_source="marker",
        marker_lag_ms=None,
        accepted=reason is None,
        reason=reason,
        method="adaptive",
        t0_ms=0.0,
        dt_ms=DT_MS,
        channels=[] if reason else channels,
        **fields,
    )


def average(condition="left", k=20, latency_ms=101.0, names=("Oz",), detected=True, **fields):
    wave = bump(latency_ms, -332, 167)
    curve = Curve(wave, rho=2.5 if k > 1 else None, rho_steady=2.25, p100=peak(latency_ms))
    if hz := fields.get("frequency_hz"):
        curve = Curve(
            wave, rho=2.5, harmonics=[Harmonic(hz, 4.5, 30.0, 20.0), Harmonic(2 * hz, 1.0, 0.0, 3.0)]
        )
    p_value = 0.001 if detected else 0.6
    channels = [AverageChannel(name, curve, curve, detected, p_value, 0.5, (wave, wave)) for name in names]
    return Average(
        condition=condition,
        k=k,
        t0_ms=-332.0,
        dt_ms=DT_MS,
        decide_channel=names[0],
        channels=channels,
        **fields,
    )


def measurements(latency_ms, count=1):
    """What an estimator learns of the average, for so many channels."""
    return [measurement_of(average(latency_ms=latency_ms))] * count


def decision(condition="left", k=20, latency_ms=101.0, verdict="converged", **fields):
    detected = verdict not in ("no_response", "inconclusive")
    p100 = peak(latency_ms) if detected and latency_ms else None
    return Decision(
        condition=condition,
        k=k,
        verdict=verdict,
        p100=p100,
        peak=p100,
        channel="Oz",
        detected=detected,
        p_value=0.001,
        **fields,
    )


def numbered(*messages):
    """The messages, with `seq` counting from 1."""
    for seq, message in enumerate(messages, 1):
        message.seq = seq
    return messages


def session_folder(path, *messages, **given):
    """A folder of a session that published these messages."""
    recorder = Recorder(str(path), session_id="abc123", source="lsl", live=True, given=given)
    recorder.describe(Settings(**given), None)
    for message in numbered(*messages):
        recorder.add_message(encode(message))
    recorder.close()
    return path
