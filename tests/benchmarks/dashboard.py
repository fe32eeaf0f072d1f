"""How long a result takes to reach the screen, early in a session and after many trials.

    python -m tests.benchmarks.dashboard [--trials 5000] [--timed 100] [--channels 1] [--size 1920 1080]

The real service reads a synthetic subject over LSL on loopback, the dashboard runs as its own process, and
headless Chromium shows it. A time runs from the publishing of an average to the animation frame after the
one that painted it in all the plots. Timed trials come twice a second; the others as fast as they can.
"""

import argparse
import os
import platform
import threading
import time
from contextlib import ExitStack

import numpy as np

from streamer.client import Controller
from streamer.messages import Average, Trial
from streamer.server.service import Service
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits
from streamer.views.dashboard.launch import start_dashboard
from tests.support import lab
from tests.support.browser import Watched, chromium
from tests.support.processes import wait_for

LIMIT_MS = 250
PERIOD_S = 0.5
RATE_HZ = 500
CONDITIONS = ("left", "right")
MOST_AHEAD = 10
WATCH_FRAMES = """() => {
  window.painted = [];
  new MutationObserver(() => {
    const seq = Number(document.body.dataset.seq);
    requestAnimationFrame(() => painted.push([seq, Date.now()]));
  }).observe(document.body, { attributeFilter: ["data-seq"] });
}"""


class Session:
    """The subject's outlets, and when each of the service's averages was published."""

    def __init__(self, channels):
        self.name = lab.unique("benchmark")
        self.subject = Subject(Traits(rate=RATE_HZ, channels=channels, blinks_per_minute=0))
        self.eeg = lab.eeg_outlet(self.name, RATE_HZ, self.subject.labels)
        self.markers = lab.marker_outlet(f"{self.name}-markers")
        self.origin_s = lab.lsl.local_clock()
        self.sent = self.trials = 0
        self.averages = []

    def on_payload(self, message, _payload):
        if isinstance(message, Average):
            self.averages.append((message.seq, 1000 * time.time()))
        self.trials += isinstance(message, Trial)

    def send_eeg(self, seconds):
        count = round(seconds * RATE_HZ)
        times_s = (self.subject.samples_read + np.arange(count)) / RATE_HZ
        lab.push(self.eeg, self.subject.read(count), self.origin_s + times_s, count)

    def send_trial(self):
        onset_s = self.subject.samples_read / RATE_HZ
        self.subject.stimulate(onset_s)
        lab.mark(self.markers, [self.origin_s + onset_s], CONDITIONS[self.sent % len(CONDITIONS)])
        self.send_eeg(PERIOD_S)
        self.sent += 1

    def hurry_to(self, trials):
        while self.sent < trials:
            wait_for(lambda: self.sent - self.trials < MOST_AHEAD, "the service to keep up")
            self.send_trial()


def delays_ms(session, page, trials):
    """For each average of `trials` more trials, the time until the page had painted it."""
    for _ in range(4):  # lets what was hurried drain
        session.send_trial()
        time.sleep(PERIOD_S)
    first = len(session.averages)
    for _ in range(trials):
        session.send_trial()
        time.sleep(PERIOD_S)
    published = session.averages[first:]
    wait_for(lambda: page.evaluate("painted.at(-1)[0]") >= published[-1][0], "the last frame")
    painted = page.evaluate("painted")
    return [next(at_ms for shown, at_ms in painted if shown >= seq) - sent_ms for seq, sent_ms in published]


def heap_mb(page):
    tools = page.context.new_cdp_session(page)
    tools.send("HeapProfiler.collectGarbage")
    return tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6


def measure(args):
    """Print a row for each phase, and say whether every result was in time."""
    session, in_time = Session(args.channels), True
    given = {"eeg": session.name, "markers": f"{session.name}-markers", "channel": ["all"], "local": True}
    given |= {"publish": lab.ANY_PORT, "control": lab.ANY_PORT, "no_record": True}
    with ExitStack() as stack:
        service = stack.enter_context(Service(given))
        service.on_payload = session.on_payload
        thread = threading.Thread(target=service.run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(service.stop)
        url = stack.enter_context(start_dashboard(service.publish_endpoint, service.control_endpoint, 0))
        browser = stack.enter_context(chromium())
        watched = Watched(browser, *args.size)
        watched.page.goto(url)
        watched.page.evaluate(WATCH_FRAMES)
        with Controller(service.control_endpoint) as controller:

            def running():
                session.send_eeg(0.1)
                time.sleep(0.1)
                return controller.snapshot().status.state == "running"

            wait_for(running, "the service to connect")
        print(f"{platform.machine()}, {os.cpu_count()} cores; Chromium {browser.version}, headless; ", end="")
        print("{}×{}; ".format(*args.size) + f"{len(CONDITIONS)} conditions; channels: {args.channels}\n")
        print(
            "| After trials | Results | Median ms | 95% ms | Longest ms | Page's heap MB |\n"
            + "|---" * 6
            + "|"
        )
        for start in (20, args.trials):
            session.hurry_to(start)
            delays = delays_ms(session, watched.page, args.timed)
            figures = " | ".join(f"{value:.0f}" for value in np.percentile(delays, [50, 95, 100]))
            print(f"| {start:,} | {len(delays)} | {figures} | {heap_mb(watched.page):.1f} |", flush=True)
            in_time &= max(delays) <= LIMIT_MS
        assert not watched.errors, watched.errors
    return in_time


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=5000, help="trials before the second phase")
    parser.add_argument("--timed", type=int, default=100, help="timed trials in each phase")
    parser.add_argument("--channels", type=int, default=1, help="analysed channels")
    parser.add_argument("--size", type=int, nargs=2, default=(1920, 1080), help="the page's width and height")
    in_time = measure(parser.parse_args())
    print(f"\nEvery result within {LIMIT_MS} ms: {'yes' if in_time else 'no'}")
    return 0 if in_time else 1


if __name__ == "__main__":
    raise SystemExit(main())
