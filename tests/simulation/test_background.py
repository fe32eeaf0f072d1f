import numpy as np
import pytest
from scipy import signal

from streamer.simulation.background import alpha_rhythm, coloured_noise


@pytest.mark.parametrize("rate_hz", [128, 1000, 16_384])
@pytest.mark.parametrize("kind", ["noise", "alpha"])
def test_a_process_read_in_pieces_is_scipys_filter_on_its_noise(kind, rate_hz):
    if kind == "noise":
        process, columns = coloured_noise(rate_hz, 3, np.random.default_rng(1)), 3
        zeros, poles = (np.exp(-2 * np.pi * np.array(hz) / rate_hz) for hz in ([1, 10], [0.3, 3, 30]))
        sos = signal.zpk2sos(zeros, poles, 1.0)
    else:
        process, columns = alpha_rhythm(rate_hz, np.random.default_rng(1)), 1
        sos = signal.tf2sos(*signal.iirpeak(10, 5, fs=rate_hz))
    ours = np.vstack([process.read(count) for count in (1, 2, 1, 7, 500)])
    white = np.random.default_rng(1).standard_normal((2 * rate_hz + len(ours), columns))
    theirs = signal.sosfilt(sos, white, axis=0)[2 * rate_hz :]
    assert np.allclose(ours / ours.std(), theirs / theirs.std(), atol=1e-5)
