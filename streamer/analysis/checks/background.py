"""Whether the EEG beneath a condition's trials could have shown a response at all."""

from collections import Counter

from streamer.analysis.checks.electrodes import Survey

_ALPHA, _BESIDE_ALPHA = slice(8, 14), (slice(3, 8), slice(14, 21))
# Open eyes leave alpha about as strong as the bands beside it. Closed ones make it this many times that.
_ALPHA_RATIO, _LEAST_ALPHA_UV = 2.0, 5.0
# The share of the trials at which each is a problem, if that is more than two.
_MOST_SHARES = {"silent": 0.25, "alpha": 0.4}


def background_of(survey: Survey) -> str | None:
    """The code of what is amiss in the deciding channel's latest second."""
    if survey.is_silent:
        return "silent"
    alpha, beside = survey.power[_ALPHA].sum(), sum(survey.power[band].sum() for band in _BESIDE_ALPHA)
    return "alpha" if alpha > max(_ALPHA_RATIO * beside, _LEAST_ALPHA_UV**2) else None


class Backgrounds:
    """Of one condition's accepted trials."""

    def __init__(self) -> None:
        self._counts: Counter[str | None] = Counter()

    def add(self, background: str | None) -> None:
        self._counts[background] += 1

    def problems(self) -> list[str]:
        trials = self._counts.total()
        return [code for code, most in _MOST_SHARES.items() if self._counts[code] > max(most * trials, 2)]
