"""``ml`` and ``aided`` over a wide band. The local fit starts the joint one, and answers where that does not hold."""

from dataclasses import replace
from itertools import islice

import numpy as np

from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.wideband.joint import is_needed, joint_fit, may_hide_another, smears
from pcdoa.estimators.wideband.local import Order, Standing, is_a_copy, orders_of
from pcdoa.estimators.wideband.model import Model, model_of
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.pruning import freed, pruned
from pcdoa.estimators.wideband.reporting import report
from pcdoa.estimators.wideband.tying import Tied, tied

_MOST_COUNTED, _PATIENCE = 6, 3
_FOCUSED = 3  # standard deviations of what noise gains
_SPARE = 3  # sensors
_MOST_JOINED = 64  # subarrays: their links are solved for together


def fit_wide(problem: Problem) -> Fit | None:
    """None where the band turns out to be narrow for the array."""
    model, (_, T, _, K), given = model_of(problem), problem.X.shape, problem.n_sources
    if not model.bins.wide and Eigenvalues.of(problem.X.reshape(1, T, -1)).rank(2 * _MOST_COUNTED)[0] < 2:
        return None
    orders = list(islice(orders_of(model), given)) if given else _counted(model)
    clear = max((L for L, order in enumerate(orders, 1) if order.standing >= Standing.FAINT), default=0)
    if not (given or any(order.standing for order in orders)):
        none = np.zeros((1, 0))
        return Fit(none, std_u=none, power=none, flags={"no_source": np.ones(1, bool)}) if model.bins.wide else None

    local, standing = orders[(given or clear or 1) - 1]
    if model.bins.wide and _is_focused(orders[0].fit):
        return None
    flags = {"left_out": not given and any(one.standing is Standing.TRACE for one in orders[max(clear, 1) :][:1])}
    joint, parent = None, orders[max(clear, 1) - 1].fit
    alone = len(model.bins.ratios) == 1  # conditioning has found that the subarrays share nothing
    if 1 < K <= _MOST_JOINED and not alone:
        joint = joint_fit(parent, given, orders[-1].fit.at.take(slice(len(parent.at.u), given)))
    if not model.bins.wide and (joint is None or not smears(joint)):
        return None
    if joint is not None and len(joint.at.u) > len(parent.at.u):
        needed = is_needed(joint, descended(joint.model, joint.at.take(slice(-1))), parent)
        standing, flags = Standing.CLEAR if needed else Standing.ABSENT, {}
    if joint is not None and not given and not local.model.room and may_hide_another(joint, parent):
        flags["left_out"] = True
    flags |= {"unsupported": standing < Standing.FAINT, "faint": standing is Standing.FAINT}
    flags["aperture_unused"] = joint is None and K > 1 and not alone
    flags["one_emitter"] = len(local.at.u) > 1 and is_a_copy(local, 1)
    best = tied(joint) if joint is not None and problem.geometry.centres is not None else Tied(joint or local, None)
    fit = report(best._replace(fit=pruned(freed(best.fit, best.survey), best.survey)))
    return replace(fit, flags={**fit.flags, **{key: np.full(1, raised) for key, raised in flags.items()}})


def _is_focused(first: Projection) -> bool:
    """Whether one frequency fits all the bins better than their own, as in a simulation of a narrow band."""
    model, ratios = first.model, first.model.bins.ratios
    flat = replace(model, bins=model.bins._replace(ratios=0 * ratios + model.mean(ratios)))
    return descended(flat, first.at, steps=3).cost < first.cost - _FOCUSED * np.sqrt(model.bins.counts.sum())


def _counted(model: Model) -> list[Order]:
    """Among several equal sources the first few stand out little, and the rest seem to be a room. So that goes on.

    A room has no end of echoes. What leaves white noise alone, with sensors to spare, was the last of such sources.
    """
    orders: list[Order] = []
    for order in islice(orders_of(model), _MOST_COUNTED):
        if order.standing is Standing.ABSENT and orders and _may_be_last(orders[-1]):
            orders[-1] = orders[-1]._replace(standing=Standing.FAINT)
        orders.append(order)
        patience = _PATIENCE if order.fit.model.room else 1
        if [one.standing < Standing.FAINT for one in orders[-patience:]] == [True] * patience and not _may_be_last(
            order
        ):
            break
    return orders


def _may_be_last(order: Order) -> bool:
    spare = order.fit.rest.shape[2] - len(order.fit.at.u)
    return order.standing is Standing.ECHO and not order.fit.model.room and spare >= _SPARE
