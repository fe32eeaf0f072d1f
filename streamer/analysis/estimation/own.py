"""An estimator of the user's own: a function, or an entry point that the user has named."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import entry_points

import numpy as np
from msgspec.structs import replace

from streamer.analysis.estimation.base import Estimates, Estimator, Flags
from streamer.analysis.refusal import Warn
from streamer.analysis.signal.epochs import Epoch, Grid
from streamer.errors import UserError
from streamer.inputs import Floats
from streamer.settings import ENTRY_POINTS, Function, OwnMethod, Settings

# A larger number would overflow when it is rounded for a message.
_MOST_UV = 1e100
_MOST_LETTERS = 300


class Guarded:
    """The user's function, whose failures cost only the estimate. Making one imports its entry point."""

    def __init__(self, method: OwnMethod, warn: Warn) -> None:
        self._name, self._warn = method.name, warn
        self._function = _load(method.name) if method.function is None else method.function
        self._is_rehearsal = self._has_failed = False

    @contextmanager
    def rehearsing(self, settings: Settings) -> Iterator[Settings]:
        """Gives the settings to make a mode with. The function is spared that mode's made-up trials."""
        self._is_rehearsal = True
        try:
            yield replace(settings, method=OwnMethod(self._name, self))
        finally:
            self._is_rehearsal = False

    def __call__(self, before: Floats, after: Floats, rate_hz: float) -> Floats | None:
        if self._is_rehearsal:
            return after.copy()
        try:
            # Copies, since the function may work in place, and the averages are yet to take the trial.
            return _checked(self._function(before.copy(), after.copy(), rate_hz), after.shape)
        except (Exception, SystemExit) as error:
            if not self._has_failed:
                self._has_failed = True
                text = f"The estimator {self._name!r} failed ({_in_words(error)})."
                self._warn("estimator", f"{text} Such trials have the method 'none', and no P100.")
            return None


class Own(Estimator):
    """Each trial stands alone, as with the subspace filters."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        method = settings.method
        if not (isinstance(method, OwnMethod) and method.function):
            raise UserError(f"The method {str(method)!r} comes from a stored file, so it is not loaded.")
        self._name, self._function = method.name, method.function

    def estimate(self, epoch: Epoch, detected: Flags) -> Estimates:
        before, after = epoch.filtered[:, : self._grid.n_pre], epoch.filtered[:, self._grid.n_pre :]
        waveforms = self._function(before, after, self._grid.rate_hz)
        # The raw trial's peaks must not pass for the estimator's.
        self.absent = list(range(len(after))) if waveforms is None else []
        return (
            super().estimate(epoch, detected) if waveforms is None else self.measured(waveforms, self._name)
        )


def _load(name: str) -> Function:
    try:
        function = entry_points(group=ENTRY_POINTS)[name].load()
    except Exception as error:
        raise UserError(f"The estimator {name!r} cannot be loaded ({_in_words(error)}).") from error
    if not callable(function):
        raise UserError(f"The estimator {name!r} must be a function, not a {type(function).__name__}.")
    return function


def _checked(given: object, shape: tuple[int, ...]) -> Floats:
    waveforms = np.asarray(given)
    if waveforms.dtype.kind not in "fiu":
        raise TypeError(f"it gave {'None' if given is None else waveforms.dtype}, not real numbers")
    if waveforms.shape != shape:
        raise ValueError(f"it gave the shape {waveforms.shape}, not {shape} as `after` has")
    waveforms = np.array(waveforms, dtype=np.float64, order="C")
    if not (np.abs(waveforms) < _MOST_UV).all():
        raise ValueError("it gave NaN or an infinite value")
    return waveforms


def _in_words(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:_MOST_LETTERS]
