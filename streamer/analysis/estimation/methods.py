"""Choose, by its name, an estimator for which each trial stands alone."""

from streamer.analysis.estimation.base import Estimator
from streamer.analysis.estimation.eigenfilter import Eigenfilter
from streamer.analysis.estimation.own import Own
from streamer.analysis.estimation.subspace import Subspace
from streamer.analysis.signal.epochs import Grid
from streamer.errors import UserError
from streamer.settings import METHODS, Settings

# For so few, the fallback's kernels would save under a millisecond a trial, and double the first start.
FEW_CHANNELS = 4


def make_estimator(settings: Settings, grid: Grid, n_channels: int) -> Estimator:
    """A fresh one for a condition. For `adaptive` it is KLTM, which that falls back to."""
    method = settings.method
    if not (isinstance(method, str) and method in METHODS):
        return Own(settings, grid)
    if method == "none" or (not grid.has_baseline and method != "eigenfilter"):
        return Estimator(settings, grid)
    order = settings.order or max(2, grid.n_post // 4)
    if order > grid.n_post:
        raise UserError(
            f"--order {order} does not fit: the window after the onset holds {grid.n_post} samples at "
            f"{grid.rate_hz:g} Hz. Lower it, or raise --analysis-rate or --post-ms."
        )
    if method == "eigenfilter":
        return Eigenfilter(settings, grid, order)
    if method == "adaptive":
        return Subspace(settings, grid, "kltm", order, compiled=n_channels > FEW_CHANNELS)
    return Subspace(settings, grid, method, order)
