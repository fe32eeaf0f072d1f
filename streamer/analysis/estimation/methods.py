"""Choose a single-trial estimator by its name."""

from streamer.analysis.estimation.adaptive import Adaptive
from streamer.analysis.estimation.base import Estimator
from streamer.analysis.estimation.eigenfilter import Eigenfilter
from streamer.analysis.estimation.own import Own
from streamer.analysis.estimation.subspace import VARIANTS, Subspace
from streamer.analysis.signal.epochs import Grid
from streamer.errors import UserError
from streamer.settings import METHODS, Settings


def make_estimator(settings: Settings, grid: Grid, n_channels: int) -> Estimator:
    """A fresh estimator for one condition."""
    if settings.method not in METHODS:
        return Own(settings, grid)
    if settings.method == "none":
        return Estimator(settings, grid)
    if not grid.has_baseline and settings.method in VARIANTS:
        return Estimator(settings, grid)
    order = settings.order or max(2, grid.n_post // 4)
    if order > grid.n_post:
        raise UserError(
            f"--order {order} does not fit: the window after the onset holds {grid.n_post} samples at "
            f"{grid.rate_hz:g} Hz. Lower it, or raise --analysis-rate or --post-ms."
        )
    if settings.method == "eigenfilter":
        return Eigenfilter(settings, grid, order)
    if settings.method == "adaptive":
        return Adaptive(settings, grid, n_channels, order)
    return Subspace(settings, grid, settings.method, order)
