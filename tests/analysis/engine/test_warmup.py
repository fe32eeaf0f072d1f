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


UNDISTURBED = """
import gc, sys
import mne, numba
import numpy as np
import streamer
from streamer.analysis.engine.core import Core

seen = set()
STARTS = ("subprocess.Popen", "os.fork", "os.posix_spawn", "os.spawn", "os.system")
sys.addaudithook(lambda name, _: name in STARTS and seen.add(name))
gc.disable = gc.freeze = gc.set_threshold = lambda *_: seen.add("collector")

# As at a first start, each rehearsal has something to compile.
finish = Core.finish
Core.finish = lambda self: (numba.njit(lambda: 0)(), finish(self))

streamer.Engine(250, ["Oz"])
info = mne.create_info(["Oz"], 250, "eeg")
raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 1e-5, (1, 2500)), info)
streamer.analyze(raw.set_annotations(mne.Annotations([2, 3, 4], 0, "r")), streamer.Settings(method="none"))
print(sorted(seen), gc.isenabled())
"""


def test_the_library_leaves_the_collector_alone_and_starts_no_process():
    printed = subprocess.check_output([sys.executable, "-c", UNDISTURBED], cwd=ROOT, text=True, timeout=200)
    assert printed.splitlines()[-1] == "[] True"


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
