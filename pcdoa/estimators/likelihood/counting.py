"""How many sources there are. A further one must beat the model with its errors, and with all the snapshots.

Each count is weighed by its evidence, as in Kass and Raftery ("Bayes factors", 1995).
"""

from dataclasses import replace

import numpy as np
from scipy import special

from pcdoa.estimators.common.fits import merged
from pcdoa.estimators.contract import Fit
from pcdoa.estimators.likelihood.candidates import best
from pcdoa.estimators.likelihood.checking import mimicked, tapered, unexplained
from pcdoa.estimators.likelihood.components import MAX_COUNT
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.reporting import report
from pcdoa.estimators.likelihood.search import blind_order, completed
from pcdoa.model.checks import Array

_FALSE_ALARM = 1e-3  # of a beam
_FEW_SAMPLES, _FEW_COLUMNS, _LEAST_DOF = 20, 4, 2.5  # too few to know the noise, to tell it from sources, to go on
# Log-odds.
_MARGIN = 4.0  # against each further source
_SIGNAL = 0.6 * _MARGIN  # for some source over none, from which there is a signal
_TAPER_MARGIN = 16.0  # more, against a pair that one source with a pattern would explain
_DECISIVE = 30.0  # for a source with free phases, from which it is surely needed
_PATIENCE = 2  # orders past the best. Among several equal sources, the first few explain little


def fit_given(model: Model, L: int) -> Fit:
    orders = [blind_order(model, None)]
    while len(orders) < L:
        orders.append(blind_order(model, orders[-1]))
    fewer, fewer_cost = None, model.empty.cost
    if L > 1:
        # Unless the last source has earned its place without the positions, the fit without it deserves every chance.
        close = best(orders[-2].blind).cost - best(orders[-1].blind).cost < _DECISIVE
        fewer = completed(model, orders[-2], orders[-3] if L > 2 else None, close)
        fewer_cost = np.min([fewer_cost, *(best(one.found).cost for one in (*orders[:-2], fewer))], axis=0)
    order = completed(model, orders[-1], fewer)
    fit = report(model, order)
    needless = best(order.found).cost > fewer_cost - _MARGIN / 2
    return replace(fit, flags={**fit.flags, "unsupported": fit.flags["unsupported"] | needless})


def _in_a_beam(model: Model) -> Array:
    """Whether some direction holds more of the subarrays' power than noise would, in any of its looks."""
    (_, K, R, M), search, length = model.Y.shape, replace(model.searches[-1], per_beam=16), max(model.length, 1)
    share = np.minimum(
        search.values(model.beams(model.Y)).max(axis=1) / M / (np.abs(model.Y) ** 2).sum(axis=(1, 2, 3)), 1
    )
    looks = 4 * length * (1 if model.geometry.straight else np.pi) * (2 * length) ** search.raised
    return special.betainc(model.samples - K * R, K * R, 1 - share) * looks < _FALSE_ALARM


def fit_counted(model: Model, detected: Array) -> Fit:
    """``detected`` (B,) says where the snapshots show that there is some signal, whatever it is."""
    (B, K, R, M), eigen = model.Y.shape, model.eigenvalues
    detected = detected | (eigen.rank(M - 1) > 0) | _in_a_beam(model)
    evidence, left_out = np.full((B, MAX_COUNT + 1), np.nan), np.zeros(B, bool)
    evidence[:, 0], orders = -model.empty.cost, []
    rows, part, fewer, few = np.arange(B), model, None, K * R < _FEW_COLUMNS
    for L in range(1, min(M - 1, MAX_COUNT) + 1):
        order = completed(part, blind_order(part, fewer), fewer)
        orders.append((rows, part, order))
        top, before = best(order.found), np.nanmax(evidence[rows], axis=1)
        evidence[rows, L] = -top.cost - _MARGIN * L
        spurious = mimicked(part, top) | (tapered(part, top) & (evidence[rows, L] < before + _TAPER_MARGIN))
        left_out[rows] = spurious & (evidence[rows, L] > before)
        evidence[rows[left_out[rows]], L] = np.nan
        behind = L - np.nanargmax(evidence[rows], axis=1)
        # With few columns nothing tells noise from sources that are still missing.
        unsure = few | (unexplained(part, top) > 0) | (eigen.rank(M - 1)[rows] > 2 * L) | (R > L)
        going = (~spurious | (R > L)) & (top.dof > _LEAST_DOF) & ((behind == 0) | (unsure & (behind < _PATIENCE + few)))
        if not going.any():
            break
        rows, part, fewer = rows[going], part.take(going), order.of_trials(going)

    # A misfit must never turn into "no source".
    detected |= np.nanmax((evidence + _MARGIN * np.arange(MAX_COUNT + 1))[:, 1:], axis=1) > evidence[:, 0] + _SIGNAL
    unsupported = detected & (np.nanargmax(evidence, axis=1) == 0)
    evidence[unsupported, 0] = np.nan
    counts = np.nanargmax(evidence, axis=1)
    none = np.zeros((B, 0))
    parts = [(np.arange(B), Fit(none, std_u=none, power=none, curvature=none, curvature_std=none))]
    for L, (rows, part, order) in enumerate(orders, start=1):
        if (chosen := counts[rows] == L).any():
            parts.append((rows[chosen], report(part.take(chosen), order.of_trials(chosen))))
    fit = merged(parts)
    flags = {"no_source": counts == 0, "left_out": left_out}
    flags["unsupported"] = unsupported | fit.flags.get("unsupported", False)
    flags["unchecked"] = fit.flags.get("unchecked", False) | (
        (counts == 0) & (model.empty.dof < _FEW_SAMPLES) & model.scarce
    )
    return replace(fit, flags={**fit.flags, **flags}, count_evidence=evidence - np.nanmax(evidence, axis=1)[:, None])
