import numpy as np

from streamer.analysis.growth import is_due


def test_work_is_due_at_every_early_count_and_then_at_steps_of_a_few_percent():
    assert all(is_due(k) for k in range(35))
    due = np.array([k for k in range(200, 60_000) if is_due(k)])
    assert due[0] < 207 and due[-1] > 58_000
    np.testing.assert_allclose(due[1:] / due[:-1], 1.03, atol=0.005)
