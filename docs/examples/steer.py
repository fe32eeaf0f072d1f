"""A staircase that seeks the contrast at which the response has half its size.

python steer.py [ENDPOINT [NAME [FIRST [TRIALS]]]]
"""

import json
import sys
import time

import pylsl

from streamer import Subscriber

DEFAULTS = ["tcp://127.0.0.1:5556", "Staircase", "24", "200"]
endpoint, name, first, count = sys.argv[1:] + DEFAULTS[len(sys.argv) - 1 :]
markers = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))
contrast, accepted = 1.0, 0

with Subscriber(endpoint, "trial") as trials:
    if not markers.wait_for_consumers(60):
        sys.exit("No service has connected.")
    for number in range(int(count)):
        # Reverse your pattern at this contrast here, and send the marker at the flip.
        markers.push_sample([json.dumps({"condition": "grating", "level": contrast, "trial": number})])
        next_s = time.monotonic() + 0.5
        while trial := trials.receive(max(next_s - time.monotonic(), 0)):
            accepted += trial.accepted
            # The first trials, at full contrast, teach the service the response's shape.
            if accepted > int(first) and trial.relative_amplitude is not None:
                shown, size = trial.level, trial.relative_amplitude
                contrast = min(contrast * (0.9 if size > 0.5 else 1 / 0.9), 1.0)
                print(f"contrast {shown:.3f}: size {size:.2f}", flush=True)
