"""The problems of a set-up that put a result in doubt, by their codes in `doubts`.

A warning with one of these codes is such a problem, of every condition that has trials while it is shown.
"""

from typing import NamedTuple


class Problem(NamedTuple):
    """`cause` and `cure` are clauses. Unless it `voids_peak`, it explains only why none is seen."""

    cause: str
    cure: str
    voids_peak: bool = True

    @property
    def advice(self) -> str:
        """The end of a sentence, and one more."""
        return f"{self.cause}. {self.cure[0].upper()}{self.cure[1:]}."

    @property
    def remark(self) -> str:
        return f"In doubt: {self.advice}"


PROBLEMS = {
    "reversed": Problem(
        "the blinks are upside down, so the polarity is reversed",
        "swap the channel's and the reference's leads, or give --invert",
    ),
    "clocks_differ": Problem(
        "the markers and the EEG are on different clocks",
        "stamp both with pylsl.local_clock(), or take onsets from --trigger",
    ),
    "wrong_rate": Problem("the mains is not at 50 or 60 Hz, so the sample rate is wrong", "give --rate"),
    "locked": Problem(
        "a rhythm keeps time with the stimulus, and runs before it too",
        "switch its source off, or jitter the intervals",
    ),
    "alternating": Problem(
        "the wave is in every second trial alone",
        "look for something that ticks, or for a marker that has no stimulus",
    ),
    "leak": Problem(
        "the wave has a sharp edge, as when a trigger or a sensor leaks into the leads",
        "move their cables away from the leads, or shorten the pulse",
    ),
    "silent": Problem(
        "the channel is too quiet for EEG, as when a lead is off or bridged to the reference",
        "reattach its electrodes, and wipe off any gel between them",
        voids_peak=False,
    ),
    "alpha": Problem(
        "the alpha rhythm is strong, as when the eyes are closed",
        "see that the subject is awake and looks at the stimulus",
        voids_peak=False,
    ),
    "noise": Problem(
        "the EEG is too noisy to rule a response out",
        "have the subject relax and look at the stimulus, check the electrodes, or record more trials",
        voids_peak=False,
    ),
}
