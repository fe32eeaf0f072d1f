import msgspec
import numpy as np
import pytest

from streamer.analysis.rounding import listed
from streamer.analysis.waves import as_json
from streamer.messages import TrialChannel, encode

EDGES = [0.0, 4e-5, 5e-5, 1e-4, 0.00015, 0.001, 0.1, 0.99995, 9.99996, 10.0, 99.99996, 100.01, 99_998.99999]


def test_lists_hold_what_numpy_rounds():
    values = np.random.default_rng(0).normal(0, 30, (3, 4, 50))[:, ::2].T
    assert listed(values) == values.round(4).tolist()


@pytest.mark.parametrize("odd", [1.0, 99_999.0, -1e30, np.inf, np.nan])
def test_the_text_of_waves_is_the_json_of_their_lists(odd):
    random = np.random.default_rng(0)
    values = random.normal(size=(40, 26)) * 10 ** random.uniform(-5, 4, (40, 26))
    values[:8] = [values[row].round(row % 4) for row in range(8)]
    values[-2], values[-1] = [*EDGES, *np.negative(EDGES)], -99_998.1234
    values[9, 9] = odd
    for waves in (values, values[:, :1], values[-1:]):
        assert list(map(bytes, as_json(waves))) == list(map(msgspec.json.encode, listed(waves)))


def test_a_name_that_is_no_unicode_keeps_its_waves():
    channel = TrialChannel("O\udcff", *as_json(np.array([[1.5], [-2.0]])))
    assert msgspec.json.decode(encode(channel), type=TrialChannel) == TrialChannel("O?", [1.5], [-2.0])
