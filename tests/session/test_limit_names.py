from pathlib import Path

import pytest

from tests.support.connectors import Sent, analysed, eeg, session, xdf_file
from tests.support.signals import warnings

NORMS = str(Path(__file__).parents[1] / "exam" / "format-1" / "norms.toml")


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"condition_limits": ["r=85:115"]}, ""),
        (
            {"condition_limits": ["r=85:115", "smal=90:125"]},
            "--condition-limits has limits for 'smal', and no",
        ),
        ({"norms": NORMS, "age": 30}, "and no condition has such a name"),
    ],
)
def test_limits_that_name_no_condition_are_warned_of(tmp_path, given, said):
    times_s, oz, rows = session(6)
    path = xdf_file(
        tmp_path / "a.xdf", eeg("amp", times_s, oz), Sent("rig", [""], [["r"]] * 6, times_s[rows])
    )
    heard = warnings(analysed(path, **given))
    assert said in heard if said else not heard
