"""Steady state, `--combine` and the spatial-frequency limit. Gives tables of docs/figures.md.

python -m tests.benchmarks.steady [PART ...]
"""

from tests.benchmarks.common import run_parts
from tests.benchmarks.steady import combining, detection, limits, sweeps

if __name__ == "__main__":
    parts = {
        "flicker": detection.flicker,
        "muse": detection.muse,
        "rest": detection.rest,
        "noise": detection.noise,
        "amplitudes": limits.amplitudes,
        "limits": limits.known_limits,
        "curves": limits.real_curves,
        "sweeps": sweeps.limits,
        "reversals": combining.reversals,
        "cost": combining.cost,
    }
    run_parts(__doc__, parts, needs_recordings=set(parts) - {"noise", "cost"})
