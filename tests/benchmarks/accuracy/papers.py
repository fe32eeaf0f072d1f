"""The simulation of the SSM, KLTM and SSA papers: fixed latencies, their noise, 512 samples in 333 ms."""

import numpy as np
from scipy import signal

from streamer.analysis.estimation.methods import make_estimator
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.settings import Settings
from tests.benchmarks.accuracy.latency import AVERAGE, peak_ms
from tests.benchmarks.common import each, table

GRID = Grid(1537.5, 512, 512)
POLES = [1, -1.5084, 0.1587, 0.3109, 0.0510]
PEAKS_MS = (100, 200, 300)
# The papers give no heights or widths, only that the heights descend.
RESPONSE = sum(
    height * np.exp(-0.5 * ((GRID.times_ms - at_ms) / 15) ** 2)
    for at_ms, height in zip(PEAKS_MS, (10, 7, 4), strict=True)
)
ROWS = ("unfiltered trial", "25 Hz low-pass", "ssm", "ssa1", "kltm", "eigenfilter", AVERAGE)
RUNS = 500


def trials(snr_db):
    noise = signal.lfilter([1.0], POLES, np.random.default_rng(6).normal(size=(RUNS, 3 * GRID.size)))
    noise = noise[:, -GRID.size :]
    power = np.mean(RESPONSE[GRID.n_pre :] ** 2) / 10 ** (snr_db / 10)
    return RESPONSE + noise * np.sqrt(power / np.mean(noise**2))


def estimates(row, snr_db):
    """The estimators alone, without the service's filters, as in the papers."""
    noisy = trials(snr_db)
    if row == "unfiltered trial":
        return noisy[:, GRID.n_pre :]
    if row == "25 Hz low-pass":
        return signal.sosfiltfilt(signal.butter(4, 25, fs=GRID.rate_hz, output="sos"), noisy)[:, GRID.n_pre :]
    if row == AVERAGE:
        return np.cumsum(noisy, axis=0)[:-1, GRID.n_pre :]
    order = 512 if row in ("ssm", "ssa1", "kltm") else None
    estimator = make_estimator(Settings(method=row, order=order, no_filter=True), GRID, 1)
    found = []
    for trial in noisy:
        epoch = Epoch(trial[None], trial[None])
        found.append(estimator.estimate(epoch, np.array([False])).waveforms[0])
        estimator.learn(epoch, [])
    return found


def scores(row, snr_db):
    """For each peak: failures and error by the papers' rule, and the error in a search of ±50 ms."""
    waves, found = estimates(row, snr_db), []
    for at_ms in PEAKS_MS:
        near, broadband = (
            np.array([peak_ms(wave, GRID.dt_ms, at_ms - reach, at_ms + reach) - at_ms for wave in waves])
            for reach in (10, 50)
        )
        found.append((100 * np.isnan(near).mean(), np.nanmean(np.abs(near)), np.nanmean(np.abs(broadband))))
    return found


def simulation():
    cases = [(row, snr_db) for row in ROWS for snr_db in (0, -10)]
    found = dict(zip(cases, each(scores, cases), strict=True))
    header = ["estimate", "0 dB: failures", "error, ms", "wide search, ms", "−10 dB: failures", "error, ms"]
    for index, at_ms in enumerate(PEAKS_MS):
        rows = [
            [row, *("{:.1f}% | {:.1f} | {:.1f}".format(*found[row, snr_db][index]) for snr_db in (0, -10))]
            for row in ROWS
        ]
        table(f"The papers' simulation, P{at_ms}", [*header, "wide search, ms"], rows)
