"""Tells of the electrodes' problems that last, and keeps them in mind for the report."""

from streamer.analysis.checks.electrodes import Survey
from streamer.analysis.refusal import Warn
from streamer.errors import listing

_LASTING_S = 5.0
_REFERENCE = "the amplifier's reference or ground"
_WORDS = {
    "no_data": ("Values that are no numbers", "Check the amplifier."),
    "railed": ("At the amplifier's rail", "Reattach the electrode."),
    "flat": ("Flat", "Plug the lead in."),
    "quiet": ("Too quiet for EEG", "The lead may be off, or bridged to the reference."),
    "bridged": ("Bridged, so that they have one signal", "Wipe off the gel between them."),
    "noisy": ("Noisy", "Reattach the electrode, and have the subject relax."),
    "mains": ("Strong mains", "Reattach the electrode, and move power cables away."),
}


class ElectrodeWarnings:
    """One warning for each kind of problem, and one for those of the past."""

    def __init__(self, warn: Warn) -> None:
        self._warn = warn
        # How long each code has lately been with each electrode, or with None for the amplifier's reference.
        self._spans_s: dict[tuple[str, str | None], float] = {}
        self._is_present: dict[tuple[str, str | None], bool] = {}

    def update(self, survey: Survey, elapsed_s: float) -> None:
        """A problem is told once it has lasted, and is past once it has stayed away as long."""
        now: set[tuple[str, str | None]] = {(code, None) for code in survey.shared}
        now |= {(code, each.name) for each in survey.quality for code in each.problems if code in _WORDS}
        before = dict(self._is_present)
        for key in sorted(now | set(self._spans_s), key=str):
            span_s = min(self._spans_s.get(key, 0.0) + (elapsed_s if key in now else -elapsed_s), _LASTING_S)
            self._spans_s[key] = span_s
            if span_s == _LASTING_S:
                self._is_present[key] = True
            elif span_s <= 0:
                del self._spans_s[key]
                if key in self._is_present:
                    self._is_present[key] = False
        if self._is_present != before:
            self._tell()

    def _tell(self) -> None:
        past = []
        for code, (what, cure) in _WORDS.items():
            names = self._names(code, is_present=True)
            self._warn(f"electrodes:{code}", f"{what}: {names}. {cure}" if names else None)
            if names := self._names(code, is_present=False):
                past.append(f"{what}: {names}.")
        self._warn(
            "electrodes:past", f"Earlier in the session, and no longer. {' '.join(past)}" if past else None
        )

    def _names(self, code: str, *, is_present: bool) -> str:
        names = [
            name for (each, name), state in self._is_present.items() if (each, state) == (code, is_present)
        ]
        labels = [name for name in names if name is not None]
        return " and ".join([_REFERENCE] * (None in names) + ([listing(labels)] if labels else []))
