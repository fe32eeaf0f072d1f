"""What the subject and the operator are told, which depends on the stimulus."""

from dataclasses import dataclass, replace

from streamer.client.checkerboard import WARNING
from streamer.session.visit import Exam


@dataclass(frozen=True)
class Prompts:
    """`reminder` and `advice`, for the subject and the operator, follow a run that detects nothing."""

    warning: str
    look: str
    reminder: str
    advice: str
    key: str


_PATTERN = Prompts(
    warning=WARNING,
    look="Keep looking at the red dot once it appears.",
    reminder="Please look straight at the red dot, and keep looking at it.",
    advice="Remind the subject to look at the red dot.",
    key="the space bar",
)
_FLASH_WARNING = (
    "PHOTOSENSITIVITY WARNING\n\n"
    "This test uses flashes of light. They can cause seizures in people with photosensitive epilepsy. "
    "Do not go on if the subject has had a seizure, unless a clinician agrees.\n\n"
)
_SCREEN_FLASH = Prompts(
    warning=_FLASH_WARNING + "Escape stops the flashes at any time.",
    look="Face the screen. It will go dark, and then flash.",
    reminder="Please keep facing the light.",
    advice="See that the subject faces the light.",
    key="the space bar",
)
_OUTSIDE_FLASH = replace(
    _SCREEN_FLASH,
    warning=_FLASH_WARNING + "This program cannot stop the stimulator. Know where its switch is.",
    look="Face the stimulator.",
    key="Enter",
)
SCREENING = (
    "This test flickers more than three times a second, which can cause a seizure.\n\n"
    "Operator: has the subject been screened for photosensitivity, and may the test go ahead?"
)
_EYES = {"left": "Cover the right eye. ", "right": "Cover the left eye. ", "both": "Leave both eyes open. "}


def prompts_for(exam: Exam) -> Prompts:
    if exam.display is None:
        return _OUTSIDE_FLASH
    return _SCREEN_FLASH if exam.is_flash else _PATTERN


def what_to_cover(eye: str) -> str:
    """A sentence to go before another, or nothing for a name that is not known."""
    return _EYES.get(eye.lower(), "")
