import subprocess
import sys

import pytest

from tests.support.processes import ROOT

READY = """
import sys
from streamer import Engine, Settings
from streamer.analysis.estimation.subspace import filter_trials
Engine(250, list("abcde"), Settings(channel=sys.argv[1]))
print(bool(filter_trials.signatures))
"""


@pytest.mark.parametrize(("channel", "needed"), [("a", False), ("all", True)])
def test_the_slowest_kernel_to_compile_is_made_ready_only_for_many_channels(channel, needed):
    printed = subprocess.check_output(
        [sys.executable, "-c", READY, channel], cwd=ROOT, text=True, timeout=200
    )
    assert printed.strip() == str(needed)
