"""Detection and the stopping rule: false alarms, trials to a decision, and the interval at the stop.

python -m tests.benchmarks.stopping [PART ...]
"""

from tests.benchmarks.common import run_parts
from tests.benchmarks.stopping import decisions, false_alarms, patients, people, sizes, steps

if __name__ == "__main__":
    parts = {
        "patients": patients.standing,
        "elsewhere": patients.elsewhere,
        "choose": people.choose,
        "peaks": people.peaks,
        "other-stimuli": people.other_stimuli,
        "leaks": people.leaks,
        "steps": steps.steps,
        "absent": patients.absent,
        "wrong-peaks": patients.wrong_peaks,
        "other-shapes": patients.other_shapes,
        "shifts": patients.shifts,
        "sizes": sizes.sizes,
        "misrouting": sizes.misrouting,
        "transient-noise": false_alarms.transient,
        "people": decisions.people,
        "coverage": decisions.coverage,
    }
    run_parts(__doc__, parts, needs_recordings=[name for name in parts if "noise" not in name])
