"""The check of each electrode, on the engine's own buffer."""

import numpy as np
import pytest

from streamer import Engine, Settings
from streamer.server.trace import latest_samples, trace


@pytest.mark.parametrize("rate_hz", [100, 256, 2048])
def test_each_electrode_gets_its_own_verdict(rate_hz):
    times_s = np.arange(4 * rate_hz) / rate_hz
    rng, mains_hz = np.random.default_rng(0), 50 if rate_hz > 100 else 0
    values = rng.normal(0, 0.2 * np.sqrt(rate_hz), (len(times_s), 6)) + 20_000
    values[:, [0, 2]] += np.sin(2 * np.pi * np.outer(times_s, [10, 17])) * [14.14, 100]
    values[:, 1] = 0
    values[-3, 3] = np.nan
    values[:, 4] += 300 * np.sin(2 * np.pi * mains_hz * times_s)
    engine = Engine(rate_hz, ["Oz", "O1", "O2", "Pz", "Cz", "Fz"], Settings(channel="all", reference="Fz"))
    engine.push_samples(values)
    eeg = engine._core.streams.eeg
    found = trace(eeg, engine._core.status.watch, latest_samples(eeg))
    faults = [("O1", "flat"), ("O2", "noisy"), ("Pz", "no data"), ("Cz", "mains")][: 4 if mains_hz else 3]
    assert [(each.name, each.fault) for each in found.electrodes if each.fault] == faults
    assert [each.name for each in found.electrodes[: len(faults) + 1]] == [*dict(faults), "Oz"]
    oz, cz = (next(each for each in found.electrodes if each.name == name) for name in ("Oz", "Cz"))
    assert (found.seconds, oz.noise_uv) == (4, pytest.approx(10, abs=1.5))
    assert np.abs(np.fft.rfft(oz.samples_uv)).argmax() == 40
    assert cz.mains_uv == pytest.approx(300 * bool(mains_hz), rel=0.08)
