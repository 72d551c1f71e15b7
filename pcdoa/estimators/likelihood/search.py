"""The search, whose difficulty is local minima. Sources are added one at a time, from several kinds of start."""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.estimators.likelihood.aided_starts import as_drawn, by_beats, by_scanning, on_other_lobes
from pcdoa.estimators.likelihood.ambiguities import resolve_ambiguities
from pcdoa.estimators.likelihood.blind_starts import blind_starts, by_scattering, over_the_edge
from pcdoa.estimators.likelihood.candidates import COLUMNS, PLACE, Candidates, best, joined
from pcdoa.estimators.likelihood.descent import improve
from pcdoa.estimators.likelihood.jacobian import CURVATURE
from pcdoa.estimators.likelihood.learning import EVERY, MISSTATED, USUAL
from pcdoa.estimators.likelihood.mirrors import repick_phases
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.prediction import predictable
from pcdoa.model.checks import Array
from pcdoa.model.errors import CLOCK, FADING, GAIN, ErrorKind


class Round(NamedTuple):
    """Learn the spreads of ``kinds``, take ``steps`` steps, and ``keep`` the best within ``margin`` of log-evidence."""

    steps: int
    keep: int
    margin: float = np.inf
    kinds: tuple[ErrorKind, ...] = USUAL


_BLIND_LONE = (Round(steps=4, keep=2, margin=10),)
_BLIND_PAIR = Round(steps=2, keep=3), Round(steps=3, keep=3, margin=10)
_BLIND_CROWD = (
    Round(steps=4, keep=10),
    Round(steps=5, keep=6),
    Round(steps=8, keep=4, margin=100),
    Round(steps=12, keep=3, margin=30),
)
# A scan's own rounds learn nothing, as errors would take up the sources that are still missing.
_SCANNED_FEW = (Round(steps=2, keep=2, margin=30, kinds=()),)
_SCANNED_CROWD = Round(steps=2, keep=6, kinds=()), Round(steps=4, keep=3, kinds=())
_TIED = (
    Round(steps=2, keep=6, margin=100, kinds=tuple(kind for kind in USUAL if kind is not CURVATURE)),
    Round(steps=3, keep=5, margin=20),
)
# Large gain errors bend the way down, and the right start can still look worst after two steps.
_TIED_PATIENTLY = _TIED[0]._replace(steps=8), _TIED[1]
_SETTLING = Round(steps=4, keep=4, margin=8, kinds=EVERY), Round(steps=15, keep=4, margin=5, kinds=EVERY)
_SHARP = 6  # standard deviations between sources, from which the blind fit has surely found the right ones
_RESTARTS, _RESTART_POINTS = 3, 8
_LOST_CLOCK = 0.5  # radians squared: a learned spread from which phases wrap, and the clock is as good as free


class Order(NamedTuple):
    """The best fits of some number of sources: those with free phases, and those of all."""

    blind: Candidates
    found: Candidates

    def of_trials(self, kept: Array) -> "Order":
        """For the trials that a mask keeps, numbered anew."""
        number = kept.cumsum() - 1
        parts = (part.take(kept[part.trial]) for part in self)
        return Order(*(part._replace(trial=number[part.trial]) for part in parts))


def blind_order(model: Model, fewer: Order | None) -> Order:
    """The fits with free phases and one source more, which is enough to serve as the next one's parent."""
    parent = model.empty() if fewer is None else best(fewer.blind)
    L = parent.u.shape[1] + 1
    rounds = {1: _BLIND_LONE, 2: _BLIND_PAIR}.get(L, _BLIND_CROWD)
    found = _rounds(model, blind_starts(model, parent), rounds)
    if (np.abs(found.u) > max(np.abs(model.field)) - 1e-9).any():
        found = joined(found, _rounds(model, over_the_edge(model, found), rounds))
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
        found = best(_doubted(model, joined(_tied(model, found, fewer), found)), 6, 30)
    found = joined(_settled(model, found), order.blind.take(~chosen))
    return Order(order.blind if model.positioned else found, found)


def _rounds(model: Model, at: Candidates, rounds: tuple[Round, ...]) -> Candidates:
    for one in rounds if len(at.u) else ():
        at = best(improve(model, repick_phases(model, at), one.steps, one.kinds), one.keep, one.margin)
    return at


def _restarted(model: Model, found: Candidates) -> Candidates:
    """Try again from scattered starts wherever the fit leaves clearly more than the noise."""
    L, eigen = found.u.shape[1], Eigenvalues.of(model.columns)
    for attempt in range(_RESTARTS if eigen.dof(L) else 0):
        top = best(found)
        if not (stuck := top.noise > 1.4 * eigen.noise(L)).any():
            break
        more = _rounds(model, by_scattering(model, top.take(stuck), _RESTART_POINTS, attempt), _BLIND_CROWD)
        found = best(joined(found, more), 3, 30)
    return found


def _tied(model: Model, blind: Candidates, fewer: Order | None) -> Candidates:
    """The fits that follow the positions. Each further kind of start is tried only where there is still doubt."""
    top, L, leaders = best(blind), blind.u.shape[1], best(blind, 2, 10)
    blind_cost, blind_std, sharp = np.zeros((3, len(model.Y)))
    blind_cost[top.trial], blind_std[top.trial] = top.cost, top.std.max(axis=1)
    sharp[top.trial] = _SHARP * top.std.max(axis=1) < np.diff(np.sort(top.u, axis=1)).min(axis=1, initial=0.1)

    def unconvinced(found: Candidates) -> Array:
        top, doubt = best(found), np.zeros(len(model.Y), bool)
        clock, sources = predictable(model, top.u)
        loosened = clock & (top.variance_of(CLOCK) > model.place_variances[-1])
        gain = np.log(MISSTATED) * sources.any(axis=1)
        doubt[top.trial] = loosened | (top.cost > blind_cost[top.trial] + gain + 1)
        return doubt

    found, beats = resolve_ambiguities(model, leaders, 3), leaders.take(slice(0))
    quick, rounds = sharp[found.trial] > 0, _TIED if model.stated[GAIN] == 0 else _TIED_PATIENTLY
    rough, found = found.take(~quick), _rounds(model, found.take(quick), rounds)
    open_trials = unconvinced(found)
    open_trials[rough.trial] = True
    if open_trials.any():
        if fewer is not None:
            beats = by_beats(model, best(fewer.blind).take(open_trials), 3)
        starts = joined(rough, resolve_ambiguities(model, beats, 1), _scanned(model, open_trials, L, fewer))
        found = joined(found, _rounds(model, starts, rounds))
        # Where the shared clock gains little or needs loosening, it may be no good at all.
        free = joined(leaders, beats)
        free = free.take(unconvinced(found)[free.trial] & predictable(model, free.u)[0])
        found = joined(found, _rounds(model, resolve_ambiguities(model, free, 1, clock=False), _TIED))
    top = best(found, 2, 6)
    return joined(found, _rounds(model, on_other_lobes(model, top, blind_std[top.trial]), _TIED))


def _scanned(model: Model, trials: Array, L: int, fewer: Order | None) -> Candidates:
    """L sources of a plain array, each from a scan of what those before it leave."""
    found = model.empty().take(trials).with_variance(PLACE, model.place_variances)
    for count in range(1, L + 1):
        parents = found if count == 1 else as_drawn(model, best(found, 2, 10))
        if count == L and fewer is not None:
            learned = fewer.found.take(trials[fewer.found.trial] & ~fewer.found.free.all(axis=1))
            parents = joined(parents, _plain(model, best(learned)))
        lobes, rounds = (count + 1, _SCANNED_FEW) if count < 3 else (5, _SCANNED_CROWD)
        found = _rounds(model, by_scanning(model, parents, lobes), rounds)
    for _ in range(2 if L > 2 else 0):  # with the others in place a scan is cleaner, and may prefer another lobe
        top = best(found, 2)
        others = joined(*(top.with_sources(np.tile(np.delete(np.arange(L), l), (len(top.u), 1))) for l in range(L)))
        found = best(joined(found, _rounds(model, by_scanning(model, as_drawn(model, others), 3), _SCANNED_CROWD)), 3)
    return found


def _plain(model: Model, at: Candidates) -> Candidates:
    """Without the learned errors that may have taken up a source that is still missing."""
    shared = np.isfinite(at.variance_of(CLOCK)) & (model.stated[CLOCK] == 0)
    at = joined(at.take(shared).without(CLOCK), at.take(~shared)).without(GAIN, FADING)
    return _rounds(model, at, (Round(steps=2, keep=1, kinds=()),))


def _doubted(model: Model, at: Candidates) -> Candidates:
    """Adds the cost of leaving free what the positions should foretell."""
    if not model.positioned:
        return at
    clock, sources = predictable(model, at.u)
    doubts = np.sum([clock & np.isinf(at.variance_of(CLOCK)), (sources & at.free).any(axis=1)], axis=0)
    return at._replace(cost=at.cost - np.log(MISSTATED) * doubts)


def _settled(model: Model, at: Candidates) -> Candidates:
    first, last = _SETTLING
    at = best(
        _doubted(model, improve(model, repick_phases(model, at), first.steps, first.kinds)), first.keep, first.margin
    )
    lost = at.variance_of(CLOCK) > model.place_variances[-1] + _LOST_CLOCK
    at = at.with_variance(COLUMNS[CLOCK], np.inf, lost)
    return best(
        _doubted(model, improve(model, repick_phases(model, at), last.steps, last.kinds)), last.keep, last.margin
    )
