import numpy as np
import pytest

from streamer.results.history import MOST_COLUMNS, MOST_POINTS, MOST_ROWS, RhoTrack, Thinned, TrialImage


@pytest.mark.parametrize("trials", [1, 199, 200, 201, 402, 1001])
@pytest.mark.parametrize("samples", [84, 300])
def test_each_cell_of_the_image_is_the_mean_of_its_trials_and_samples(trials, samples):
    data = np.random.default_rng(trials).normal(size=(trials, 2, samples))
    image = TrialImage(2, samples)
    for one in data:
        image.add(one)
    rows, wide = image.rows_uv(1), image.per_column
    assert rows.shape[0] <= MOST_ROWS and rows.shape[1] <= MOST_COLUMNS
    groups = [data[start : start + image.per_row, 1] for start in range(0, trials, image.per_row)]
    expected = [[group[:, at : at + wide].mean() for at in range(0, samples, wide)] for group in groups]
    np.testing.assert_allclose(rows, expected, atol=1e-5)


def test_an_image_of_many_channels_keeps_fewer_rows():
    image = TrialImage(512, 8)
    for _ in range(300):
        image.add(np.ones((512, 8)))
    assert len(image.rows_uv(511)) <= 24
    np.testing.assert_allclose(image.rows_uv(511), 1)


def test_thinning_keeps_the_first_the_latest_and_an_even_spread():
    thinned = Thinned()
    for item in range(5000):
        thinned.add(item)
        kept = thinned.items()
        assert len(kept) <= MOST_POINTS + 1
        assert kept[-1] == item
    assert kept[:-1] == list(range(0, 5000, thinned.stride))
    assert len(kept) > MOST_POINTS / 2


def test_rho_keeps_every_early_trial_and_the_latest():
    track = RhoTrack()
    for k in range(1, 20_001):
        track.add(k, np.zeros((1, 2)))
    kept = [k for k, _ in track.points]
    assert kept[:25] == list(range(1, 26))
    assert kept[-1] == 20_000
    assert len(kept) < 200
