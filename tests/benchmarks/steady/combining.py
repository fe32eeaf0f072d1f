"""What `--combine` gains for pattern reversal, and what it costs."""

import time

import mne
import numpy as np

from streamer import Engine, Settings
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits
from tests.benchmarks.common import each, table
from tests.support import recorded
from tests.support.signals import analyse, of

STRETCH = 90


def stretch_run(name, first, combine):
    """Trials to a detection and to a decision, the last P100, and the SNR of one trial from 60 to 180 ms."""
    raw = mne.io.read_raw(recorded.FOLDER / "pattern_reversal" / f"{name}.vhdr", verbose="error")
    known, onsets_s = recorded.REVERSALS[name], recorded.reversals(name)[1][first : first + STRETCH]
    settings = {
        "channel": (known.channel, "all")[: 1 + combine],
        "reference": known.reference,
        "invert": True,
    }
    samples = 1e6 * raw.get_data().T
    messages = analyse(250, samples, onsets_s, names=raw.ch_names, method="none", combine=combine, **settings)
    averages, decisions = of(messages, "average"), of(messages, "decision")
    trials = np.array([each.channels[-1].raw[15:45] for each in of(messages, "trial") if each.accepted])
    noise = trials.var(axis=0, ddof=1).mean()
    peak = averages[-1].channels[-1].conventional.p100
    return (
        next((each.k for each in averages if each.channels[-1].detected), STRETCH),
        decisions[0].k if decisions else STRETCH,
        peak.latency_ms if peak else np.nan,
        10 * np.log10(np.mean(trials.mean(axis=0) ** 2) / noise - 1 / len(trials)),
    )


def reversals():
    rows = []
    for name, known in recorded.REVERSALS.items():
        for combine in (False, True):
            runs = each(stretch_run, [(name, first, combine) for first in range(0, known.stimuli, STRETCH)])
            detected, decided, latency_ms, snr_db = np.array(runs).T
            way = "combined" if combine else known.channel
            spread = f"{np.nanmean(latency_ms):.1f} ± {np.nanstd(latency_ms, ddof=1):.1f}"
            rows.append(
                [name, way, f"{snr_db.mean():.1f}", f"{detected.mean():.0f}", f"{decided.mean():.0f}", spread]
            )
    header = [
        "recording",
        "channel",
        "trial SNR, dB",
        "trials to detect",
        f"to decide, at most {STRETCH}",
        "P100, ms",
    ]
    table(f"Pattern reversal, in stretches of {STRETCH} trials", header, rows)


def cost_run(channels, steady):
    """Processor time in ms of each chunk of 10 ms that completes a trial, with all that follows from it."""
    subject = Subject(Traits(channels=channels, blinks_per_minute=0))
    given = {"frequency": 7.5, "duration": 10} if steady else {}
    engine = Engine(1000, subject.labels, Settings(channel="all", combine=True, **given))
    for onset_s in np.arange(1, 60, 11 if steady else 0.5):
        subject.flicker(onset_s, 7.5, 10) if steady else subject.stimulate(onset_s)
        engine.push_marker("r", onset_s)
    costs_ms = []
    for chunk in np.split(subject.read(67_000), 6_700):
        start_s = time.thread_time()
        if of(engine.push_samples(chunk), "trial"):
            costs_ms.append(1000 * (time.thread_time() - start_s))
    return np.percentile(costs_ms, (50, 95))


def cost():
    cases = [(channels, steady) for steady in (True, False) for channels in (8, 64)]
    rows = [
        ["steady state" if steady else "transient", channels, *(f"{ms:.1f}" for ms in found)]
        for (channels, steady), found in zip(cases, each(cost_run, cases), strict=True)
    ]
    table(
        "Processor time of a trial at 1000 Hz with `--combine`",
        ["", "channels", "median, ms", "95%, ms"],
        rows,
    )
