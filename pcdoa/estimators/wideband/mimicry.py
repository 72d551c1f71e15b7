"""What else could have made a source: the width of a bin, an echo, or another source at the same place."""

import numpy as np

from pcdoa.estimators.wideband.projection import Projection
from pcdoa.estimators.wideband.pruning import covariance_of
from pcdoa.estimators.wideband.wavefield import DELAY
from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array

# Of a subarray's beam: two sources within it are one to the subarray.
_CLOSE = 0.25
# The squared coherence, beyond chance, from which two sources carry one signal.
_SAME_SIGNAL = 0.6
# Standard deviations that must lie between two close sources.
_APART = 4


def leak(fit: Projection) -> float:
    """The largest share of a source that strays from its wave, since that wave changes across each bin."""
    model = fit.model
    field = fit.field
    paths = model.geometry.offsets @ model.towards(field).mT
    variances = (paths**2).mean(axis=(0, 1))
    if DELAY in field.nuisances:
        variances = variances + field.nuisances[DELAY].var(axis=0)
    return float((2 * np.pi * model.bins.step) ** 2 / 3 * variances.max())


def close_pairs(fit: Projection) -> Array:
    """(L, L): whether two different sources are one to a subarray."""
    return (fit.model.beams_apart(fit.field, fit.field) < _CLOSE) & ~np.eye(fit.field.count, dtype=bool)


def same_signal(fit: Projection) -> Array:
    """(L, L): whether two different sources are coherent beyond chance, bin by bin."""
    model = fit.model
    products = np.abs(fit.signals @ fit.signals.conj().mT).sum(axis=1)
    energies = np.einsum("fll->fl", products) + 1e-300
    in_each_bin = products**2 / energies[:, :, None] / energies[:, None]
    weights = (model.bins.counts[:, None] * fit.unique_powers)[..., None] + 1e-300
    coherence = (weights * in_each_bin).sum(axis=0) / weights.sum(axis=0)
    by_chance = min(1 / model.mean(2 * model.bins.counts), 0.9)
    coherent = (coherence - by_chance) / (1 - by_chance) > _SAME_SIGNAL
    return (coherent | coherent.T) & ~np.eye(fit.field.count, dtype=bool)


def has_a_copy(fit: Projection, share: float = 1.0) -> bool:
    """Whether a source has another's signal, and either under this ``share`` of its power or all but its direction.

    It is then an echo, or an error of the array that changes over the band.
    """
    power = fit.model.bins.counts @ fit.powers
    weaker = power[:, None] < share * power
    return bool((same_signal(fit) & (weaker | close_pairs(fit))).any())


def sources_coincide(fit: Projection) -> bool:
    """Whether the error bars of two close sources run together, by Wald's test of their difference."""
    field = fit.field
    pairs = np.argwhere(np.triu(close_pairs(fit)))
    if not len(pairs):
        return False
    differences = np.diff(np.eye(field.count)[pairs], axis=1)
    compared = len(field.coordinates) if fit.model.has_places(field) else 1 + field.raised
    of_directions = np.eye(compared, len(field.coordinates))
    views = np.kron(of_directions[None], differences)
    gaps = wrapped(views @ np.concatenate([getattr(field, name) for name in field.coordinates]))
    covariances = views @ covariance_of(fit) @ views.mT
    wald = np.vecdot(gaps, np.linalg.solve(covariances, gaps[..., None])[..., 0])
    return bool(wald.min() < _APART**2)
