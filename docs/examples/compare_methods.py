"""Compare the single-trial methods on one recording: python compare_methods.py FILE [EVENT]."""

import sys

import numpy as np
from matplotlib import pyplot

import streamer


def stricter(before, after, rate_hz):
    """An estimator of one's own: KLTM, with a stronger weight on the noise."""
    return streamer.estimate(before, after, "kltm", mu=8)


methods = ["none", "ssm", "ssa1", "kltm", "eigenfilter", "adaptive", stricter]
event = f"stimulus={sys.argv[2] if sys.argv[2:] else '*'}"
figure, columns = pyplot.subplots(1, len(methods), sharey=True, figsize=(16, 3.5), layout="constrained")
for axes, method in zip(columns, methods, strict=True):
    results = streamer.analyze(sys.argv[1], streamer.Settings(event=event, method=method))
    trials = [each for each in results.messages if each.type == "trial" and each.accepted]
    estimates = np.array([trial.channels[0].estimate for trial in trials])
    average = np.mean([trial.channels[0].raw for trial in trials], axis=0)
    times_ms = np.arange(len(average)) * trials[0].dt_ms

    name, distance_uv = getattr(method, "__name__", method), np.sqrt(np.mean((estimates - average) ** 2))
    print(f"{name}: {distance_uv:.2f} µV from the average")
    axes.plot(times_ms, estimates[-10:].T, color="tab:blue", linewidth=0.6)
    axes.plot(times_ms, average, color="black")
    axes.set(title=name, xlabel="ms")
columns[0].set_ylabel("µV")
figure.suptitle("The last ten single trials, and the average of all")
figure.savefig("methods.png")
