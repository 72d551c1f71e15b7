"""One answer from a single-snapshot method's answers for many snapshots."""

import numpy as np

from pcdoa.estimators.contract import Fit
from pcdoa.model.checks import Array


def over_snapshots(fit: Fit, X: Array, independent: bool) -> tuple[Fit, Array]:
    """The median of sorted fits (B·T, L) of snapshots X (B, T, M̄·K), and each trial's row nearest to it.

    Errors are not ``independent`` where they come from positions, which are the same in every snapshot.
    """
    B, T, _ = X.shape
    series = fit.u.reshape(B, T, -1)
    u = _median(series)
    distance = np.abs(series - u[:, None])
    nearest = np.arange(B) * T + np.nan_to_num(distance, nan=2).sum(axis=-1).argmin(axis=1)
    flags = {key: raised.reshape(B, T).mean(axis=1) >= 0.5 for key, raised in fit.flags.items()}
    if fit.std_u is None:
        return Fit(u, flags=flags), nearest

    single = np.nan_to_num(_median(fit.std_u.reshape(series.shape)), nan=np.inf)
    scatter = 1.4826 * _median(distance)
    flags["varying"] = (scatter > 4 * single).any(axis=1)
    # A median of n has π/2n of one estimate's variance, but a repeated snapshot brings nothing new.
    distinct = 1 + (np.abs(np.diff(np.abs(X), axis=1)).max(axis=-1) > 1e-9).sum(axis=1, keepdims=True)
    share = np.minimum(np.sqrt(np.pi / 2 / distinct), 1) if independent else 1.0
    std = np.where(flags["varying"][:, None], np.maximum(scatter, single), single * share)
    return Fit(u, std_u=np.where(flags["withheld"][:, None], np.nan, std), flags=flags), nearest


def _median(series: Array) -> Array:
    return np.ma.median(np.ma.masked_invalid(series), axis=1).filled(np.nan)
