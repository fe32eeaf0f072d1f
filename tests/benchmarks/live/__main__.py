"""Delay and CPU of the live service, beside programs that only cut epochs. Needs the `benchmarks` extra.

python -m tests.benchmarks.live [PART ...]
"""

import os
import sys
import time
from contextlib import ExitStack

import numpy as np

from tests.benchmarks.common import run_parts, table
from tests.benchmarks.live.bench import OURS, Load, free_endpoint, measure, started, subscribed
from tests.support.processes import Child, run_command

TRIALS = int(os.environ.get("VEP_TRIALS", 200))
# The programs take turns, so that a change in the machine's mood reaches them all.
ROUNDS = 4
USUAL = Load(8, 1000, 10)
READER = """
import sys, zmq
socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1])
socket.subscribe("")
while sys.argv[2] == "reads":
    if socket.recv_multipart()[0] == b"trial":
        print(flush=True)
sys.stdin.read()
"""


def compare(title, load, programs):
    results = {program: [] for program in programs}
    for _ in range(ROUNDS):
        for program in programs:
            results[program].append(measure(program, load, TRIALS // ROUNDS))
    rows, floor = [], None
    for program, runs in results.items():
        median_ms, worst_ms = np.percentile(np.concatenate([run.delays_ms for run in runs]), [50, 99])
        cpu, first_ms = np.mean([run.cpu for run in runs]), max(run.delays_ms[0] for run in runs)
        floor = floor or (median_ms, cpu)
        cells = f"{median_ms:.2f} ({median_ms / floor[0]:.1f}×)", f"{worst_ms:.2f}", f"{first_ms:.2f}"
        load_cells = f"{100 * cpu:.1f}% ({cpu / floor[1]:.1f}×)", f"{max(runs[-1].memory_mb):.0f}"
        rows.append([program, sum(run.accepted for run in runs), *cells, *load_cells])
    table(title, ["program", "trials", "median, ms", "99%, ms", "first, ms", "CPU of a core", "MB"], rows)


def usual():
    compare("8 channels at 1 kHz, one analysed", USUAL, ["floor", OURS, "MNE-LSL", "ezmsg"])


def dense():
    compare("64 channels at 2048 Hz, all analysed", Load(64, 2048, 20, ("--channel", "all")), ["floor", OURS])


def combined():
    mixed = ("--channel", "all", "--combine")
    compare("17 channels at 1 kHz, combined", Load(17, 1000, 10, mixed), ["floor", OURS])


def steady():
    mixed = ("--channel", "all", "--combine")
    load = Load(8, 1000, 10, (*mixed, "--frequency", "6", "--cycles", "2", "--duration", "0.334"))
    compare("8 channels combined in steady state, with a block for each trial", load, [OURS])


def densest():
    compare(
        "256 channels at 4096 Hz, all analysed", Load(256, 4096, 40, ("--channel", "all")), ["floor", OURS]
    )


def soak():
    """Ten minutes with four subscribers: one that is timed, two that read everything, and a stalled one."""
    endpoint, trials = free_endpoint(), 1200
    with ExitStack() as stack:
        *readers, _ = (
            stack.enter_context(Child([sys.executable, "-c", READER, endpoint, habit]))
            for habit in ("reads", "reads", "stalls")
        )
        result = measure(OURS, USUAL, trials, endpoint)
    heard = ", ".join(map(str, (result.accepted, *(len(reader.out) for reader in readers))))
    delays = (f"{np.median(part):.2f}" for part in (result.delays_ms[:200], result.delays_ms[-200:]))
    memory = (f"{result.memory_mb[at]:.0f}" for at in (120, -1))
    header = [
        "stimuli",
        "trials heard",
        "median delay, ms: first 200",
        "last 200",
        "MB after a minute",
        "at the end",
    ]
    table("Ten minutes", header, [[trials, heard, *delays, *memory]])


def start():
    def until_running():
        endpoint, began_s, sent = free_endpoint(), time.monotonic(), 0
        with subscribed(endpoint, "status") as subscriber, started(OURS, USUAL, endpoint) as (eeg, _, _):
            origin_s = time.monotonic()
            while not (subscriber.poll(10) and b'"running"' in subscriber.recv_multipart()[1]):
                assert time.monotonic() - began_s < 120
                count = int(1000 * (time.monotonic() - origin_s)) - sent
                eeg.push_chunk(np.random.default_rng(sent).normal(size=(count, 8)).astype(np.float32))
                sent += count
            return time.monotonic() - began_s

    def until_helped():
        began_s = time.monotonic()
        run_command("run", "--help")
        return time.monotonic() - began_s

    times = (f"{np.median([step() for _ in range(5)]):.2f}" for step in (until_helped, until_running))
    table("Start-up, median of 5", ["`run --help`, s", "until `running`, s"], [list(times)])


if __name__ == "__main__":
    run_parts(
        __doc__, {each.__name__: each for each in (usual, combined, steady, dense, densest, soak, start)}
    )
