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


def test_the_helper_gets_through_its_stages():
    subprocess.run(
        [sys.executable, "-m", "streamer.analysis.engine.warmup"], cwd=ROOT, timeout=200, check=True
    )


SESSION = """
import gc, json, sys
import numpy as np
from numba.core.dispatcher import Dispatcher
from tests.support.signals import Live, recording

def compiled():
    kernels = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    return {f"{each.__name__}{signature}" for each in kernels for signature in each.signatures}

live, before = Live(500.0, ("Oz", "O1", "O2"), **json.loads(sys.argv[1])), compiled()
times_s, wave, onsets_s = recording(trials=30)
random = np.random.default_rng(0)
values = np.round(wave[:, None] + random.normal(0, 2, (len(wave), 3))).astype(np.float32)
live.play(times_s, values, onsets_s, times_s + random.normal(0, 1e-4, len(wave)))
live.core.report()
assert live.finish()[-1].accepted > 20
print(sorted(compiled() - before))
"""


@pytest.mark.parametrize(
    "given",
    [
        '{"peak_window": [80, 170], "peak": "N:-:50:90", "analysis_rate": 500}',
        '{"channel": "all", "combine": true, "pre_ms": 0}',
        '{"channel": "all", "combine": true, "frequency": 8, "duration": 0.5}',
    ],
)
def test_no_trial_waits_for_a_kernel(given):
    printed = subprocess.check_output(
        [sys.executable, "-c", SESSION, given], cwd=ROOT, text=True, timeout=200
    )
    assert printed.strip() == "[]"
