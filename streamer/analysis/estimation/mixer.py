"""`--combine` for a transient response: the channels that its model mixes, and the channel `combined`."""

import re

import numpy as np

from streamer.amplifiers.labels import label_key
from streamer.analysis.estimation.trial_model import Mixing
from streamer.analysis.rounding import figure
from streamer.analysis.signal.derivation import Derivation
from streamer.analysis.signal.epochs import Epoch
from streamer.inputs import Floats
from streamer.messages import AverageChannel

# These add little of a visual response, and much of the eyes' own potentials.
_FRONTAL = re.compile(r"(?:fp|af|f|ft|n)(?:z|\d+)|\w*eog\w*")
_RIDGE = 1e-3


class Mixer:
    """Until the model has a clear first mixture, the channel `combined` is the deciding one."""

    def __init__(self, derivation: Derivation) -> None:
        self._names, deciding = derivation.names, derivation.deciding
        is_frontal = np.array([bool(_FRONTAL.fullmatch(label_key(name))) for name in self._names])
        is_frontal[deciding] = False
        self.mixing = Mixing(np.flatnonzero(~is_frontal), np.flatnonzero(is_frontal), deciding)
        # It gives the channels as they are, and then their mixture.
        self._joining = np.eye(len(self._names) + 1, len(self._names))
        self._joining[-1] = self._used = self._joining[deciding].copy()
        self._products: Floats | None = None

    def join(self, epoch: Epoch) -> tuple[Epoch, Floats]:
        """The trial with the mixture as a further channel; and its waves with none missing, for the model."""
        joining, whole = self._joining, None
        if self._products is not None and 0.0 in epoch.filtered[:, 0].tolist():
            # Without one channel the others' noise would not cancel, so it is made up from them.
            is_sound = np.asarray(epoch.filtered.any(axis=1))
            good, bad, mending = np.flatnonzero(is_sound), np.flatnonzero(~is_sound), np.diag(1.0 * is_sound)
            products = self._products[good]
            mending[np.ix_(bad, good)] = np.linalg.solve(products[:, good], products[:, bad]).T
            whole = joining @ mending @ epoch.filtered
            joining = np.vstack([joining[:-1], joining[-1] @ mending])
        self._used, epoch = (
            joining[-1].copy(),
            Epoch(joining.dot(epoch.filtered), joining.dot(epoch.broadband)),
        )
        return epoch, epoch.filtered if whole is None else whole

    def learn(self, weights: Floats | None, trials: Floats) -> None:
        self._joining[-1] = self._joining[self.mixing.deciding] if weights is None else weights[:-1]
        rows = trials[:, :-1].transpose(1, 0, 2).reshape(len(self._names), -1)
        products = rows @ rows.T
        self._products = products + np.diag(_RIDGE * products.diagonal() + 1e-12 * products.trace() + 1e-100)

    def describe(self, channel: AverageChannel) -> None:
        """Say how the latest trial was mixed."""
        channel.weights = {
            name: figure(w) or 0.0 for name, w in zip(self._names, self._used.tolist(), strict=True)
        }
        channel.scale_channel = self._names[self.mixing.deciding]
