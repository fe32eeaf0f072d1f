"""How accurate the estimators and the averages are. Gives the tables and plot of docs/figures.md.

python -m tests.benchmarks.accuracy [PART ...]
"""

from tests.benchmarks.accuracy import averages, latency, papers, people, plots, steady
from tests.benchmarks.common import run_parts

if __name__ == "__main__":
    parts = {
        "marker-shift": latency.marker_shift,
        "wander": latency.wander,
        "shapes": people.other_people,
        "simulation": latency.simulation,
        "step": latency.step,
        "patients": latency.patient_test,
        "papers": papers.simulation,
        "averages": averages.recordings,
        "late-response": averages.late_response,
        "davila": steady.davila,
        "blocks": steady.recordings,
        "plot": plots.draw,
    }
    run_parts(
        __doc__,
        parts,
        needs_recordings=(
            "marker-shift",
            "wander",
            "shapes",
            "patients",
            "averages",
            "blocks",
            "plot",
        ),
    )
