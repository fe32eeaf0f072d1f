"""Follows a stream's blinks: which leads show them, what they say of polarity, and how large they are."""

import re
from collections import deque

import numpy as np

from streamer.analysis.checks import polarity
from streamer.analysis.checks.blinks import MARGIN_S, STEP_S, BlinkLead, BlinkScreen, height_at
from streamer.analysis.checks.montage import BACK, EYE, FOREHEAD, FRONT, LOW, Montage
from streamer.inputs import Floats
from streamer.settings import Settings

# A stretch reaches this far back before the samples that are new, so that a cue's whole answer lies in one.
OVERLAP_S = 3.0
_FZ = re.compile("fz")
_LEAST_UV, _LEAST_ON_FOREHEAD_UV = 38.0, 45.0
# Away from the forehead, a bump this soon after a stimulus may be an infant's response.
_RESPONSE_S = 0.05, 0.3
# The channel is upside down if its blink is positive, and this share of the forehead's: against a frontal
# reference, and against any other, which may itself lie below the eyes.
_SWAPPED_SHARE, _SWAPPED_SHARE_ELSEWHERE = 0.1, 0.3
_MEMORY = 0.7


class Eyes:
    """Times are on the receiver's clock."""

    def __init__(self, settings: Settings, montage: Montage, rate_hz: float) -> None:
        self.votes = polarity.Votes()
        self._montage, self._rate_hz = montage, rate_hz
        # A larger --reject-uv lets larger blinks pass, and 0 all of them.
        self._scale = max(settings.reject_uv / Settings().reject_uv, 1.0) if settings.reject_uv else np.inf
        channel, against = montage.channel, montage.against
        self._own = BlinkLead(montage.name, montage.lead(against, channel), _LEAST_UV)
        self._forehead = {each: self._lead(each, _LEAST_ON_FOREHEAD_UV) for each in montage.at(FOREHEAD)}
        self._front = self._forehead | {each: self._lead(each, _LEAST_UV) for each in montage.at(_FZ)}
        self._eog = [
            BlinkLead(montage.labels[each], montage.lead([each]), _LEAST_ON_FOREHEAD_UV)
            for each in montage.at(EYE)
        ]
        # Whether a blink should be negative in the deciding channel, and whether that is sure to show it.
        self._is_at_back = not montage.all_at(channel, FRONT) or montage.all_at(against, BACK)
        self._own_tells = self._is_at_back and not any(montage.all_at(against, site) for site in (BACK, LOW))
        self._swapped_share = _SWAPPED_SHARE if montage.all_at(against, FRONT) else _SWAPPED_SHARE_ELSEWHERE
        self._cues_s: deque[float] = deque(maxlen=64)
        self._stimuli_s: deque[float] = deque(maxlen=64)
        self._done_s = -np.inf
        # The heights of the latest blinks, signed as in the lead that found them: there, and in the deciding
        # channel turned over. Then those of the latest reversed ones, at the channel's two sides as recorded.
        self._heights_uv, self._sides_uv = np.zeros((2, 2))

    def note(self, time_s: float, *, is_cue: bool) -> None:
        """A cue to blink, or a stimulus."""
        (self._cues_s if is_cue else self._stimuli_s).append(time_s)

    def look(self, samples: Floats, times_s: Floats, faulty: set[int]) -> BlinkScreen:
        """Take in a stretch. `times_s` has the time of every step from its first sample on."""
        column = next((each for each in self._front if each not in faulty), None)
        eyes = self._own if column is None else self._front[column]
        screening = self._eog[0] if self._eog and column not in self._forehead else eyes
        for lead in {eyes, screening}:
            lead.look(samples, self._rate_hz)
        times_s = times_s[round(MARGIN_S / STEP_S) :][: len(eyes.heights_uv)]
        if len(times_s) and np.isfinite(eyes.heights_uv).all() and (column is not None or self._own_tells):
            self._count(eyes, samples, times_s, is_forehead=column in self._forehead)
        return BlinkScreen(screening, self._scale * screening.threshold_uv, self._rate_hz)

    def reversal(self) -> str | None:
        """Words for reversed polarity. With swapped leads, a blink is largest at the channel's own."""
        if self.votes.polarity != "reversed":
            return None
        montage = self._montage
        channel, other = montage.names(montage.channel), montage.names(montage.against or montage.at(_FZ))
        at_channel_uv, at_other_uv = np.abs(self._sides_uv)
        if not other:
            cure = f"Swap {channel!r} and its reference or, if the amplifier inverts, give --invert."
        elif at_channel_uv > at_other_uv:
            cure = f"The leads of {channel!r} and {other!r} seem to be swapped. Swap them back."
        else:
            cure = "The amplifier seems to invert its signals. Give --invert, or leave it out if it is given."
        return f"The blinks are upside down, so the polarity is reversed. {cure}"

    def _lead(self, column: int, least_uv: float) -> BlinkLead:
        montage = self._montage
        return BlinkLead(montage.labels[column], montage.lead([column], montage.channel), least_uv)

    def _count(self, eyes: BlinkLead, samples: Floats, times_s: Floats, *, is_forehead: bool) -> None:
        # The last bump of a stretch may yet be outdone, so it is left to the next.
        done_s, self._done_s = self._done_s, times_s[-1] - MARGIN_S
        cued_s = np.add.outer(list(self._cues_s), polarity.CUED_S)
        for begin_s, end_s in cued_s[(done_s <= cued_s[:, 1]) & (cued_s[:, 1] < self._done_s)]:
            first, end = times_s.searchsorted((begin_s, end_s)).tolist()
            if first < end:
                self._vote(eyes, samples, *polarity.cued(eyes, first, end), is_cued=True)
        spared_s = np.vstack(
            [cued_s, np.add.outer([] if is_forehead else list(self._stimuli_s), _RESPONSE_S)]
        )
        weight = polarity.FOREHEAD_VOTE if is_forehead else polarity.OTHER_VOTE
        for step in polarity.unprompted(eyes, *times_s.searchsorted((done_s, self._done_s)).tolist()):
            if not ((spared_s[:, 0] < times_s[step]) & (times_s[step] < spared_s[:, 1])).any():
                self._vote(eyes, samples, step, weight * np.sign(eyes.heights_uv[step]), is_cued=False)

    def _vote(self, eyes: BlinkLead, samples: Floats, step: int, vote: float, *, is_cued: bool) -> None:
        """The forehead gives the amplifier's sign. The channel's own leads may still be swapped."""
        montage = self._montage
        other = montage.against or montage.at(_FZ) or montage.channel
        leads = eyes.lead, self._own.lead, montage.lead(montage.channel), montage.lead(other)
        heights_uv = np.nan_to_num([height_at(lead.of(samples), self._rate_hz, step) for lead in leads])
        self._heights_uv = _MEMORY * self._heights_uv + vote * heights_uv[:2]
        found_uv, own_uv = self._heights_uv
        is_swapped = self._is_at_back and own_uv < -self._swapped_share * abs(found_uv)
        upright_vote = -vote if is_swapped else vote
        if upright_vote < 0:
            self._sides_uv = _MEMORY * self._sides_uv + vote * heights_uv[2:]
        self.votes.add(upright_vote, is_cued=is_cued)
