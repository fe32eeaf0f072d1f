from types import SimpleNamespace

import numpy as np
import pytest

from streamer.analysis.timing.chunk_grid import ChunkGrid
from streamer.messages import Status
from streamer.settings import Settings
from streamer.simulation.demo_rig import DemoRig, three_eyes
from streamer.simulation.subject import Subject
from streamer.simulation.traits import Traits


@pytest.mark.parametrize("first_chunk", range(30, 130, 7))
def test_its_markers_are_not_taken_for_ones_timed_to_a_chunk(first_chunk):
    marks_s = []
    outlet = SimpleNamespace(mark=lambda _, time_s: marks_s.append(time_s))
    client = SimpleNamespace(begin=lambda _: None, decision=None, ready=True, status=None)
    rig = DemoRig(three_eyes(), Subject(Traits()), outlet, SimpleNamespace(origin_s=0.0), client, Settings())
    for chunk in range(first_chunk, first_chunk + 3000):
        rig((10 * chunk + 9) / 1000 + 1 / 1000)
    grid = ChunkGrid("demo", 1000.0, lambda *_: None, certain=False, own=True)
    assert [grid.slack_ms(1000 * time_s) for time_s in marks_s] == [0.0] * len(marks_s)
    assert np.diff(marks_s) == pytest.approx(0.5, abs=0.001)


def first_trials(ready_after_s, decided_after_s):
    """Each eye's samples around its first four stimuli, with a service that takes so long to answer."""
    subject, marks, begun, chunks = Subject(Traits(mains_uv=5, jitter_ms=4, blinks_per_minute=30)), {}, [], []
    client = SimpleNamespace(begin=lambda label: begun.append((label, now_s)), status=None, decision=None)
    client.ready = False
    outlet = SimpleNamespace(mark=lambda _, time_s: marks.setdefault(begun[-1][0], []).append(time_s))
    rig = DemoRig(three_eyes(), subject, outlet, SimpleNamespace(origin_s=0.0), client, Settings())
    for chunk in range(1, 3000):
        now_s = chunk / 100
        rig(now_s)
        chunks.append(subject.read(10))
        client.ready = ready_after_s < now_s - begun[-1][1] < decided_after_s
        client.decision = SimpleNamespace(detected=True) if now_s - begun[-1][1] > decided_after_s else None
    samples = np.vstack(chunks)
    return [samples[round(1000 * times_s[0]) - 333 :][:2200] for times_s in marks.values()]


def test_each_eye_meets_the_same_noise_however_slow_the_service_is():
    quick, slow = first_trials(0.02, 3.0), first_trials(0.737, 4.9)
    assert len(quick) == 3 and not np.allclose(quick[0], quick[2], atol=20)
    np.testing.assert_allclose(slow, quick, atol=1e-3)


@pytest.mark.parametrize("change", [{"label": "mine"}, {"series": 1}, {"state": "paused"}], ids=str)
def test_a_steady_state_block_that_the_operator_ends_is_followed_by_another(change):
    status, marks_s = Status(state="running"), []
    client = SimpleNamespace(
        begin=lambda label: setattr(status, "label", label), status=status, decision=None
    )
    outlet, pace = (
        SimpleNamespace(mark=lambda _, time_s: marks_s.append(time_s)),
        SimpleNamespace(origin_s=0.0),
    )
    rig = DemoRig(three_eyes(), Subject(Traits()), outlet, pace, client, Settings(frequency=("15",)))
    for chunk in range(300):
        status.state = "running"
        if chunk == 100:
            for name, value in change.items():
                setattr(status, name, value)
        client.ready = (status.state, status.label) == ("running", "normal")
        rig(chunk / 100)
    assert (len(marks_s), status.label) == (2, "normal")
