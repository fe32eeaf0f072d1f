"""A contrast threshold with your own stimulus program.

python contrast.py [NAME [PUBLISH CONTROL]]
"""

import json
import sys
import time

import pylsl

from streamer import RigClient

name, *endpoints = sys.argv[1:] or ["Contrast"]
markers = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))

with RigClient(*endpoints) as rig:
    rig.begin(reset=True)
    rig.wait_ready(60)
    for _ in range(400):
        if rig.decision:
            break
        contrast = rig.next_level.get("grating", 1.0)
        # Show your pattern here. At the flip, send the contrast that it really has.
        markers.push_sample([json.dumps({"condition": "grating", "level": contrast})])
        time.sleep(0.5)
    print(rig.decision.half_level if rig.decision else "No decision: check the electrodes.")
