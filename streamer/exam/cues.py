"""The cues to blink, by which the service tells the polarity. One small word changes, so none is a flash."""

from streamer.exam.window import Show
from streamer.inputs import BLINK

_ASK = "Blink once, firmly, each time that BLINK appears."
ANNOUNCEMENT = f"Next, a few blinks check the leads, so attach the electrodes first. {_ASK}"
_CUES, _LEAD_S, _PERIOD_S, _SHOWN_S = 9, 1.5, 1.3, 0.6
# The service needs this long to judge a cue.
_JUDGING_S = 2.8


def cue_at(since_s: float) -> Show | None:
    """What to show so long into a round of cues, or None once the last has been judged."""
    if since_s > _LEAD_S + (_CUES - 1) * _PERIOD_S + _JUDGING_S:
        return None
    number, into_s = divmod(since_s - _LEAD_S, _PERIOD_S)
    is_cue = 0 <= number < _CUES and into_s < _SHOWN_S
    return Show(f"{_ASK}\n\nBLINK", BLINK) if is_cue else Show(f"{_ASK}\n\n+")
