from types import SimpleNamespace

import numpy as np
import pytest

from streamer.analysis.timing.chunk_grid import ChunkGrid
from streamer.settings import Settings
from streamer.simulation.demo_rig import DemoRig, three_eyes
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits


@pytest.mark.parametrize("first_chunk", range(30, 130, 7))
def test_its_markers_are_not_taken_for_ones_timed_to_a_chunk(first_chunk):
    marks_s = []
    outlet = SimpleNamespace(mark=lambda _, time_s: marks_s.append(time_s))
    client = SimpleNamespace(begin=lambda _: None, decision=None, ready=True)
    rig = DemoRig(three_eyes(), Subject(Traits()), outlet, SimpleNamespace(origin_s=0.0), client, Settings())
    for chunk in range(first_chunk, first_chunk + 3000):
        rig((10 * chunk + 9) / 1000 + 1 / 1000)
    grid = ChunkGrid("demo", 1000.0, lambda *_: None, certain=False, own=True)
    assert [grid.slack_ms(1000 * time_s) for time_s in marks_s] == [0.0] * len(marks_s)
    assert np.diff(marks_s) == pytest.approx(0.5, abs=0.001)
