"""The picture of docs/figures.md."""

import numpy as np
from matplotlib.figure import Figure

from tests.benchmarks.accuracy import latency
from tests.benchmarks.common import each
from tests.support import davila
from tests.support.processes import ROOT

COLOURS = {
    "25 Hz low-pass": "#E69F00",
    "kltm, ssa2": "#009E73",
    latency.AVERAGE: "#777777",
    "adaptive": "#0072B2",
}


def draw():
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    above, below = figure.subfigures(2)
    for axes, (row, colour) in zip(above.subplots(1, 4, sharey=True), COLOURS.items(), strict=True):
        truth_ms, found_ms = np.vstack(each(latency.shifted, [(row, "a1", seed, 16) for seed in range(2)])).T[
            :2
        ]
        axes.plot(truth_ms, found_ms, ".", color=colour, alpha=0.35, markersize=4)
        axes.plot([76, 156], [76, 156], ":", color="black", linewidth=1)
        axes.set(title=row, xlabel="True latency (ms)")
    above.axes[0].set_ylabel("Estimate (ms)")
    above.suptitle("Recording a1, markers moved with an SD of 16 ms")

    step, rho = below.subplots(1, 2)
    for row, colour in COLOURS.items():
        step.plot(np.arange(-19, 61), np.nanmean(latency.step_runs(row), axis=0), color=colour, label=row)
    step.plot([-19, 0, 0, 60], [0, 0, 15, 15], ":", color="black", linewidth=1)
    step.set(title="A step of 15 ms", xlabel="Trials since the step", ylabel="Mean move (ms)")
    step.legend(frameon=False, fontsize=8)
    k = np.arange(1, davila.TRIALS + 1)
    for snr_db, colour in ((-10, "#0072B2"), (-19, "#D55E00")):
        measured = np.mean(each(davila.run, [(seed, snr_db) for seed in range(100)]), axis=0)[:, :, 1]
        rho.loglog(k, measured, color=colour, linewidth=1, label=[f"{snr_db} dB", None])
        rho.loglog(k, davila.equation_19(snr_db), ":", color="black", linewidth=1)
    rho.set(title="ρ(k) of both averages, and equation 19", xlabel="Trials, k", ylabel="ρ")
    rho.legend(frameon=False, fontsize=8)
    path = ROOT / "docs" / "images" / "accuracy.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
