"""A service that stays on: the time that a change of settings takes, and its memory over a day.

python -m tests.benchmarks.service [PART ...]
"""

import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from streamer import Controller, Subscriber
from tests.benchmarks.common import run_parts, table
from tests.support.lab import eeg_outlet, lsl, mark, marker_outlet, push, run_process
from tests.support.processes import unique, wait_for
from tests.support.signals import evoked

LABELS, RATE_HZ = ("Oz", "O1", "O2", "POz", "Pz", "Cz", "PO7", "PO8"), 1000


class Rig:
    """Eight channels, with two stimuli a second. It sends as fast as it is told to."""

    def __init__(self):
        self.name, self.sent = unique("day"), 0
        self.eeg, self.markers = eeg_outlet(self.name, RATE_HZ, LABELS), marker_outlet(f"{self.name}-markers")
        self._first_s, self._random = lsl.local_clock() - 1e4, np.random.default_rng(0)

    def send(self, count, pause_s=0.0):
        for _ in range(count):
            times_s = self._first_s + (500 * self.sent + np.arange(500)) / RATE_HZ
            values = self._random.normal(0, 15, (500, len(LABELS))) + evoked(times_s, times_s[50:51])[:, None]
            mark(self.markers, times_s[50:51])
            push(self.eeg, values, times_s)
            self.sent += 1
            time.sleep(pause_s)

    def fill(self, controller, count):
        """In batches, so that no queue overflows."""
        for _ in range(count // 50):
            before = sum(_counts(controller))
            self.send(50)
            wait_for(lambda before=before: sum(_counts(controller)) >= before + 49)


def _counts(controller):
    status = controller.snapshot().status
    return status.accepted, status.rejected


def _connect(run, rig):
    controller = Controller(run.said("Control: "), timeout_s=30)
    run.expect("markers|running")
    wait_for(lambda: rig.eeg.have_consumers() and rig.markers.have_consumers())
    time.sleep(1)
    return controller


def change():
    rows = []
    for title, channel in (("one", "Oz"), ("all 8", "all")):
        rig = Rig()
        with (
            tempfile.TemporaryDirectory() as folder,
            run_process(rig.name, "--channel", channel, cwd=folder) as run,
        ):
            controller = _connect(run, rig)
            rig.fill(controller, 1200)
            live = threading.Thread(target=rig.send, args=(20, 0.5))
            with Subscriber(run.said("Messages: "), "trial") as trials:
                live.start()
                trials.receive(5)
                began_s = time.monotonic()
                controller.set(invert=True, band=[1, 30])
                took_s = time.monotonic() - began_s
                meanwhile = sum(each.series == 0 for each in iter(lambda: trials.receive(0), None))
            live.join()
            time.sleep(0.5)
            rows.append([title, f"{took_s:.1f}", meanwhile, f"{sum(_counts(controller))} of {rig.sent}"])
            controller.close()
    header = ["channels analysed", "seconds", "live trials meanwhile", "trials in the new series"]
    table("`set` after ten minutes of 8 channels at 1 kHz", header, rows)


def day():
    rig, sizes_mb = Rig(), {}
    with tempfile.TemporaryDirectory() as folder, run_process(rig.name, "--standby", cwd=folder) as run:
        controller = _connect(run, rig)
        for number in range(1, 41):
            rig.send(4)
            controller.begin(f"P{number}")
            rig.fill(controller, 100)
            controller.end()
            sizes_mb[number] = psutil.Process(run.process.pid).memory_info().rss / 1e6
        for number in sizes_mb:
            run.expect(rf"Report: .*P{number}\b")
        reports = len(list(Path(folder).glob("sessions/*/report.html")))
        controller.close()
    shown = (1, 5, 10, 20, 30, 40)
    table(
        "Memory after each subject of 100 trials",
        ["subject", *shown],
        [["MB", *(f"{sizes_mb[n]:.0f}" for n in shown)]],
    )
    print(f"\nThere are {reports} folders with a report.")


if __name__ == "__main__":
    run_parts(__doc__, {"set": change, "day": day})
