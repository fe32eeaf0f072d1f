"""The real pacer and presenter before a display whose retraces, stalls and clock are made up."""

import math
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from streamer.exam.pacing import Pacer
from streamer.exam.presenter import Presenter
from streamer.session.visit import Display


class MadeUpDisplay:
    """Without `synced`, a flip takes 1 / `hz`. `shown` has each flip's time and picture."""

    def __init__(self, hz, *, synced=True, system_hz=None, jitter_s=0.0, seed=0):
        self.hz, self.synced, self.jitter_s, self.stall_s = hz, synced, jitter_s, 0.0
        self.now_s, self.shown, self.markers = 0.0, [], []
        self.is_hidden, self.has_focus, self.spaces, self.answers, self.answer = False, True, 0, 0, ""
        self.attends = 0
        self._content, self._rng = None, np.random.default_rng(seed)
        with self._own_clock():
            self.pacer = Pacer(self._flip, lambda: self.now_s, system_hz)
        self.presenter = Presenter(self, self.pacer, lambda *marker: self.markers.append(marker))
        self.measured = Display(
            size_px=(1920, 1080), full_screen=True, width_cm=50, distance_cm=200, gamma=2.2,
            refresh_hz=1 / self.pacer.frame_s, synchronised=self.pacer.synchronised,
        )  # fmt: skip

    def run(self, seconds):
        end_s = self.now_s + seconds
        with self._own_clock():
            while self.now_s < end_s:
                self.presenter.show_frame()

    def run_to_first_marker(self, most_s=10):
        end_s = self.now_s + most_s
        while not self.markers:
            assert self.now_s < end_s, "no marker was sent"
            self.run(0.001)

    def onsets_s(self, kind):
        """When a stimulus appeared: a reversal, or a picture after the background."""
        onsets_s = []
        for (_, before), (time_s, now) in zip(self.shown, self.shown[1:], strict=False):
            if isinstance(now, int) and now != before and (isinstance(before, int) or kind != "reversal"):
                onsets_s.append(time_s)
        return np.array(onsets_s)

    def load(self, frames):
        self.now_s += 0.03

    def poll(self):
        self.now_s += 1e-5

    def draw(self, content, *, lit):
        changed, self._content = content != self._content, content
        return changed

    def _own_clock(self):
        return patch("streamer.exam.pacing.time", SimpleNamespace(sleep=self._sleep))

    def _sleep(self, seconds):
        self.now_s += seconds

    def _flip(self):
        while self.stall_s > 0:
            self.now_s, self.stall_s = self.now_s + 0.025, self.stall_s - 0.025
            self.presenter.watch(self.now_s)
        self.now_s = (
            (math.floor(self.now_s * self.hz + 1e-6) + 1) / self.hz
            if self.synced
            else self.now_s + 1 / self.hz
        )
        self.shown.append((self.now_s, self._content))
        self.now_s += min(abs(self._rng.normal(2 * self.jitter_s, self.jitter_s)), 0.9 / self.hz)
        return self.now_s
