"""FieldTrip's structures, as its functions leave them."""

import numpy as np
import pytest
from scipy.io import savemat

from tests.support.sample_files import RATE_HZ, analysed, assert_p100, events, evoked, read

VALUES, ROWS, CODES = evoked()
COUNT, AROUND = len(ROWS), np.arange(-50, 100)
TIMES_S = np.arange(len(VALUES)) / RATE_HZ


def cells(arrays):
    return np.fromiter(arrays, object)


def structs(**columns):
    return np.array(list(zip(*columns.values(), strict=True)), [(name, object) for name in columns])


def saved(folder, pieces, beside=None, **more):
    """A piece is its rows of the recording, and its times."""
    trials, times = cells(VALUES[rows].T for rows, _ in pieces), cells(t for _, t in pieces)
    data = {"label": cells(["Oz", "Cz"]), "trial": trials, "time": times} | more
    savemat(folder / "a.mat", {"data": data} | (beside or {}))
    return folder / "a.mat"


def trials():
    return [(row + AROUND, AROUND / RATE_HZ) for row in ROWS]


def test_what_a_partial_rejection_leaves_of_trials_does_not_shorten_the_others(tmp_path):
    pieces = [
        (rows[part], times[part])
        for at, (rows, times) in enumerate(trials())
        for part in {2: [np.s_[:70], np.s_[110:]], 5: [np.s_[:1], np.s_[45:]]}.get(at, [np.s_[:]])
    ]
    snapshot = assert_p100(saved(tmp_path, pieces), COUNT - 2)
    assert "Left out 4 trials that the file holds only in part." in snapshot.status.warnings
    assert read(tmp_path / "a.mat").sweep_ms == pytest.approx((200, 396))


@pytest.mark.parametrize("base", [1e6, 2.0**40])
def test_long_codes_stay_apart(tmp_path, base):
    conditions = analysed(saved(tmp_path, trials(), trialinfo=base + CODES[:, None])).status.conditions
    assert set(conditions) == {str(int(base) + 1), str(int(base) + 2)}


@pytest.mark.parametrize("is_cut", [False, True])
def test_the_units_are_the_headers_and_the_filters_those_of_each_step(tmp_path, is_cut):
    header = {"label": cells(["Cz", "Resp", "Oz"]), "chanunit": cells(["V", "unknown", "mV"])}
    first = {"bpfilter": "yes", "bpfreq": [0.5, 70], "hpfilter": "no", "hpfreq": 9}
    config = {"lpfilter": "yes", "lpfreq": 40, "previous": first}
    path = saved(tmp_path, trials() if is_cut else [(np.s_[:], TIMES_S)], hdr=header, cfg=config)
    stream = read(path).eeg.stream
    assert [channel.unit for channel in stream.channels] == ["mV", "V"]
    assert (stream.high_pass_hz, stream.low_pass_hz) == (0.5, 40)


def event(samples):
    return structs(type=["Epoch", *["STATUS"] * COUNT], value=[[], *[7.0] * COUNT], sample=[1.0, *samples])


@pytest.mark.parametrize(
    "more",
    [
        {"cfg": {"event": event(ROWS + 1.0)}},
        {"beside": {"event": event(ROWS + 1001.0)}, "sampleinfo": [1001.0, 1000.0 + len(VALUES)]},
        {"cfg": {"origfs": 4.0 * RATE_HZ, "previous": {"event": event(4 * ROWS + 1.0)}}},
    ],
    ids=["own", "cropped", "resampled"],
)
def test_a_continuous_recording_has_its_events(tmp_path, more):
    path = saved(tmp_path, [(np.s_[:], TIMES_S)], **more)
    assert events(read(path)) == [(row, "7") for row in ROWS]
    assert_p100(path, COUNT)


def test_a_continuous_recording_in_pieces_with_an_artefact_and_a_response(tmp_path):
    marks = structs(
        type=["Response", *["Stimulus"] * COUNT], value=[1.0] * (COUNT + 1), sample=[9.0, *(ROWS + 1.0)]
    )
    config = {"event": marks, "artfctdef": {"eog": {"artifact": [[ROWS[9] + 20.0, ROWS[9] + 30]]}}}
    pieces = [(part, TIMES_S[part]) for part in (np.s_[: ROWS[4] + 10], np.s_[ROWS[4] + 30 :])]
    assert_p100(saved(tmp_path, pieces, cfg=config), COUNT - 2, event=("Stimulus/1",))
