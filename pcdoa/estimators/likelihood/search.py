"""The search, whose difficulty is local minima. Sources are added one at a time, from several kinds of start."""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.estimators.likelihood.aided_search import following_the_positions
from pcdoa.estimators.likelihood.blind_starts import blind_starts, by_scattering, over_the_edge
from pcdoa.estimators.likelihood.candidates import COLUMNS, Candidates, best, joined
from pcdoa.estimators.likelihood.descent import improve
from pcdoa.estimators.likelihood.learning import EVERY, MISSTATED
from pcdoa.estimators.likelihood.mirrors import repick_phases
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.prediction import predictable
from pcdoa.estimators.likelihood.rounds import Round, after_rounds
from pcdoa.model.checks import Array
from pcdoa.model.errors import CLOCK

_LONE = (Round(steps=4, keep=2, margin=10),)
_PAIR = Round(steps=2, keep=3), Round(steps=3, keep=3, margin=10)
_CROWD = Round(4, keep=10), Round(5, keep=6), Round(8, keep=4, margin=100), Round(12, keep=3, margin=30)
_SETTLING = Round(steps=4, keep=4, margin=8, kinds=EVERY), Round(steps=15, keep=4, margin=5, kinds=EVERY)
_FINALISTS = 6, 30  # how many enter those rounds, and within what log-odds
_RESTARTS, _RESTART_POINTS = 3, 8
_STUCK = 1.4  # times the noise that the eigenvalues show
_LOST_CLOCK = 0.5  # radians squared: a learned spread from which phases wrap, and the clock is as good as free


class Order(NamedTuple):
    """The best fits of one model order, or number of sources: those with free phases, and those of all."""

    blind: Candidates
    found: Candidates

    def of_trials(self, kept: Array) -> "Order":
        """For the trials that a mask keeps, numbered anew."""
        parts = (part.take(kept[part.trial]) for part in self)
        return Order(*(part._replace(trial=kept.cumsum()[part.trial] - 1) for part in parts))


def blind_order(model: Model, fewer: Order | None) -> Order:
    """The fits with free phases and one source more, which is enough to serve as the next one's parent."""
    parent = model.empty() if fewer is None else best(fewer.blind)
    L = parent.u.shape[1] + 1
    rounds = {1: _LONE, 2: _PAIR}.get(L, _CROWD)
    found = after_rounds(model, blind_starts(model, parent), rounds)
    if (np.abs(found.u) > max(np.abs(model.field)) - 1e-9).any():
        found = joined(found, after_rounds(model, over_the_edge(model, found), rounds))
    if L > 2:
        found = _restarted(model, found)
    return Order(found, found)


def completed(model: Model, order: Order, fewer: Order | None, trials: Array | None = None) -> Order:
    """The fits with the positions, if there are any, and with every kind of error open to the data.

    A mask can confine that work to some ``trials``.
    """
    chosen = np.ones(len(order.blind.u), bool) if trials is None else trials[order.blind.trial]
    if not chosen.any():
        return order
    found = order.blind.take(chosen)
    if model.positioned:
        aided = following_the_positions(model, found, fewer)
        found = best(_against_the_survey(model, joined(aided, found)), *_FINALISTS)
    for one in _SETTLING:
        found = improve(model, repick_phases(model, found, as_drawn=False), one.steps, one.kinds)
        found = best(_against_the_survey(model, found), one.keep, one.margin)
        found = _without_lost_clocks(model, found) if one is _SETTLING[0] else found
    found = joined(found, order.blind.take(~chosen))
    return Order(order.blind if model.positioned else found, found)


def _restarted(model: Model, found: Candidates) -> Candidates:
    """Try again from scattered starts wherever the fit leaves clearly more than the noise."""
    L, eigen = found.u.shape[1], Eigenvalues.of(model.columns)
    for attempt in range(_RESTARTS if eigen.dof(L) else 0):
        top = best(found)
        if not (stuck := top.noise > _STUCK * eigen.noise(L)).any():
            break
        more = after_rounds(model, by_scattering(model, top.take(stuck), _RESTART_POINTS, attempt), _CROWD)
        found = best(joined(found, more), _CROWD[-1].keep, _CROWD[-1].margin)
    return found


def _against_the_survey(model: Model, at: Candidates) -> Candidates:
    """Adds the cost of leaving free what the stated positions and clock should predict."""
    if not model.positioned:
        return at
    clock, sources = predictable(model, at.u)
    denied = np.sum([clock & np.isinf(at.variance_of(CLOCK)), (sources & at.free).any(axis=1)], axis=0)
    return at._replace(cost=at.cost - np.log(MISSTATED) * denied)


def _without_lost_clocks(model: Model, at: Candidates) -> Candidates:
    return at.with_variance(COLUMNS[CLOCK], np.inf, at.variance_of(CLOCK) > model.place_variances[-1] + _LOST_CLOCK)
