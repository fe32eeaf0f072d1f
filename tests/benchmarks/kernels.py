"""Time each single-trial method beside plain NumPy and SciPy, on one BLAS thread.

python -m tests.benchmarks.kernels
"""

import time
from functools import partial

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from streamer.analysis.estimation.methods import make_estimator
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.settings import Settings
from tests.support import paper_methods
from tests.support.results import measurements

ROUNDS = 15
ROUND_S = 0.02
# KLTM's rival is SciPy's generalised solver, which is faster than the paper's steps as printed.
RIVALS = {**paper_methods.SUBSPACE, "kltm": paper_methods.kltm_by_scipy}


def epochs(grid, n_channels, count):
    noise = np.random.default_rng(0).normal(size=(count, n_channels, grid.size))
    response = 10 * np.exp(-0.5 * ((grid.times_ms - 110) / 12) ** 2)
    return [Epoch(trials, trials) for trials in signal.lfilter([2.0], [1, -1.3, 0.5], noise) + response]


def best_times_us(*calls):
    """The calls take turns, and each one's best round counts: other work on the machine only adds time."""
    repeats = []
    for call in calls:
        call()
        start = time.perf_counter()
        call()
        repeats.append(max(1, int(ROUND_S / (time.perf_counter() - start))))
    best = np.full(len(calls), np.inf)
    for _ in range(ROUNDS):
        for i, call in enumerate(calls):
            start = time.perf_counter()
            for _ in range(repeats[i]):
                call()
            best[i] = min(best[i], (time.perf_counter() - start) / repeats[i])
    return best * 1e6


def trained(method, grid, order, n_channels):
    """An estimator that has seen some trials; its `estimate` and `learn` for one more; and all the trials."""
    estimator = make_estimator(Settings(method=method, order=order), grid, n_channels)
    averages, detected = measurements(110, n_channels), np.ones(n_channels, bool)
    seen = epochs(grid, n_channels, 20)
    for epoch in seen[:-1]:
        estimator.estimate(epoch, detected)
        estimator.learn(epoch, averages)
    estimate = partial(estimator.estimate, seen[-1], detected)
    estimate()
    return estimate, partial(estimator.learn, seen[-1], averages), seen


def rival(method, grid, order, seen):
    pre, post = np.split(seen[-1].filtered[0], [grid.n_pre])
    if method == "eigenfilter":
        average = np.mean([epoch.filtered[0, grid.n_pre :] for epoch in seen[-4:]], axis=0)
        return partial(paper_methods.eigenfilter, post, average, average, order | 1)
    return partial(RIVALS[method], pre, post, order)


def compare(grid, order):
    print(
        f"\n{grid.n_post} samples, order {order}, one channel; the kernel's time includes the peak search\n"
    )
    print("| method | kernel, µs | NumPy and SciPy, µs | ratio |\n|---|---|---|---|")
    for method in [*RIVALS, "eigenfilter"]:
        estimate, _, seen = trained(method, grid, order, 1)
        ours, theirs = best_times_us(estimate, rival(method, grid, order, seen))
        print(f"| {method} | {ours:.1f} | {theirs:.1f} | {theirs / ours:.1f}× |", flush=True)


def per_channel(grid):
    print(f"\n{grid.n_post} samples, default settings, µs a channel\n")
    print("| method | estimate, 1 channel | estimate, 64 | learn, 1 channel | learn, 64 |")
    print("|---|---|---|---|---|")
    for method in [*RIVALS, "eigenfilter", "none"]:
        one, many = trained(method, grid, None, 1), trained(method, grid, None, 64)
        times = best_times_us(one[0], many[0], one[1], many[1]) / [1, 64, 1, 64]
        print(f"| {method} | " + " | ".join(f"{value:.1f}" for value in times) + " |", flush=True)


def main():
    with threadpool_limits(1):
        compare(Grid(250.0, 83, 84), 21)
        compare(Grid(1537.5, 512, 512), 512)
        per_channel(Grid(250.0, 83, 84))


if __name__ == "__main__":
    main()
