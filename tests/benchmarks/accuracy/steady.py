"""Steady state: Davila's simulation, and recorded blocks against an independent fit."""

import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from streamer import messages
from streamer.cli.main import main
from tests.benchmarks.common import each, table
from tests.support import davila as paper
from tests.support import recorded
from tests.support.signals import analyse, of


def through_analyze(seed, snr_db, gain):
    values = paper.samples(seed, snr_db, gain)
    words = [
        f"--{name.replace('_', '-')}={value}".removesuffix("=True") for name, value in paper.SETTINGS.items()
    ]
    printed = io.TextIOWrapper(io.BytesIO())
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(printed), redirect_stderr(io.StringIO()):
        path = Path(folder, "run.csv")
        columns = np.column_stack([values, np.arange(len(values)) == paper.ONSET])
        np.savetxt(path, columns, "%.6f", ",", header="Oz,Marker", comments="")
        assert main(["analyze", str(path), "--rate", str(paper.RATE_HZ), "--jsonl", *words]) == 0
    return paper.measures(of(map(messages.decode, printed.buffer.getvalue().splitlines()), "average"))


def davila():
    rows = []
    for name, snr_db, gain in (("−10 dB", -10, 1), ("−19 dB", -19, 1), ("noise alone", -10, 0)):
        runs = np.array(each(through_analyze, [(seed, snr_db, gain) for seed in range(100)]))
        power, rho = runs[..., 0].mean(axis=0), runs[:, 100:, :, 1].mean(axis=(0, 1))
        theory = paper.equation_19(snr_db if gain else -np.inf)[100:].mean(axis=0)
        ratio = f"{np.mean(power[1:, 0] / power[1:, 1]):.1f}" if gain else ""
        rows.append(
            [name, ratio, *(f"{value:.3g}" for pair in zip(rho, theory, strict=True) for value in pair)]
        )
    header = ["SNR", "error power, times lower", "ρ conventional", "equation 19", "ρ subspace", "equation 19"]
    table("Davila's simulation, 100 runs; ρ is the mean over trials 101 to 200", header, rows)


def blocks(wave, rate_hz, onsets_s, frequency_hz, duration_s):
    """For each block: the fundamental's amplitude, that of an independent fit, its SNR and the detection."""
    found = analyse(
        rate_hz, wave, onsets_s, frequency=frequency_hz, duration=duration_s, harmonics=2, reject_uv=0
    )
    rows = []
    for block, average in {each_one.block: each_one for each_one in of(found, "average")}.items():
        first, channel = round(onsets_s[block] * rate_hz), average.channels[0]
        count = round(average.k * len(channel.conventional.waveform) * average.dt_ms / 1000 * rate_hz)
        fitted = recorded.fitted_amplitude(wave[first : first + count], rate_hz, frequency_hz)
        harmonic = channel.conventional.harmonics[0]
        rows.append((harmonic.amplitude_uv, fitted, harmonic.snr, channel.detected))
    return np.array(rows)


def recorded_blocks():
    """Name, frequency, the stimulated blocks, and the blocks without that stimulus."""
    for name in ("led03", "led07"):
        wave, onsets_s, codes = recorded.leds(name)
        for code, hz in recorded.LED_HZ.items():
            yield (
                name,
                hz,
                *(blocks(wave, 256, onsets_s[codes == c], hz, 5) for c in (code, recorded.LED_REST)),
            )
    columns = np.genfromtxt(recorded.FOLDER / "steady_state" / "muse.csv", delimiter=",", skip_header=1)
    onsets_s = {code: np.flatnonzero(columns[:, -1] == code) / 256 for code in (1, 2)}
    for code, hz in ((1, 30.0), (2, 20.0)):
        yield "muse", hz, *(blocks(columns[:, -2], 256, onsets_s[c], hz, 3) for c in (code, 3 - code))


def recordings():
    rows = []
    for name, hz, shown, rest in recorded_blocks():
        ours, fitted = shown[:, :2].mean(axis=0)
        worst = np.abs(shown[:, 0] / shown[:, 1] - 1).max()
        cells = f"{ours:.2f}", f"{fitted:.2f}", f"{100 * worst:.1f}%", f"{rest[:, 0].mean():.2f}"
        rows.append([name, f"{hz:g}", *cells, *(f"{np.median(run[:, 2]):.1f}" for run in (shown, rest))])
    header = ["recording", "Hz", "µV", "fit, µV", "worst block", "µV at rest", "SNR", "at rest"]
    table("The fundamental in recorded blocks", header, rows)
