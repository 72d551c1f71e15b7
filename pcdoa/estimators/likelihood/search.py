"""The search, whose difficulty is local minima. Sources are added one at a time, from several kinds of start."""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.likelihood.aided_starts import as_drawn, by_beats, by_scanning, on_other_lobes
from pcdoa.estimators.likelihood.ambiguities import resolve_ambiguities
from pcdoa.estimators.likelihood.blind_starts import (
    blind_starts,
    by_scattering,
    mirror_images,
    other_tilts,
    over_the_edge,
)
from pcdoa.estimators.likelihood.candidates import COLUMNS, PLACE, Candidates, assigned, best, joined
from pcdoa.estimators.likelihood.descent import Round, after_rounds, improve, in_doubt
from pcdoa.estimators.likelihood.jacobian import CURVATURE
from pcdoa.estimators.likelihood.learning import EVERY, MISSTATED, USUAL
from pcdoa.estimators.likelihood.mirrors import repick_phases
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.prediction import predictable
from pcdoa.model.checks import Array
from pcdoa.model.errors import CLOCK, FADING, GAIN

_LONE = (Round(steps=4, keep=2, margin=10),)
_PAIR = Round(steps=2, keep=3), Round(steps=3, keep=3, margin=10)
_CROWD = Round(4, keep=10), Round(5, keep=6), Round(8, keep=4, margin=100), Round(12, keep=3, margin=30)
# A scan's own rounds learn nothing, as errors would take up the sources that are still missing.
_SCANNED_FEW = (Round(steps=2, keep=2, margin=30, kinds=()),)
_SCANNED_CROWD = Round(steps=2, keep=6, kinds=()), Round(steps=4, keep=3, kinds=())
_FIXED = (
    Round(2, keep=6, margin=100, kinds=tuple(k for k in USUAL if k is not CURVATURE)),
    Round(3, keep=5, margin=20, everyone=False),
)
# Large gain errors bend the way down, and the right start can still look worst after two steps.
_FIXED_PATIENTLY = _FIXED[0]._replace(steps=8), _FIXED[1]
_PARENTS, _LOBE_PARENTS = (2, 10), (2, 6)  # how many candidates lead to further starts, and within what log-odds
_SHARP = 6  # standard deviations between sources, from which the blind fit has surely found the right ones
_LONE_GAP = 0.1  # in u: what stands for the gap of a lone source
_SETTLING = Round(steps=4, keep=4, margin=8, kinds=EVERY), Round(steps=15, keep=4, margin=5, kinds=EVERY)
_AT_REST = 0.05  # in log-posterior: a descent that gains less had its spreads learned at the mode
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
    parent = model.empty if fewer is None else best(fewer.blind)
    L = parent.u.shape[1] + 1
    rounds = {1: _LONE, 2: _PAIR}.get(L, _CROWD)
    found = after_rounds(model, blind_starts(model, parent), rounds)
    if len(model.searches) > 1:
        found = joined(found, after_rounds(model, model.with_amplitudes(other_tilts(model, best(found))), rounds))
    if model.geometry.straight and (np.abs(found.u) > max(np.abs(model.field)) - 1e-9).any():
        found = joined(found, after_rounds(model, over_the_edge(model, found), rounds))
    for attempt in range(_RESTARTS if L > 2 and model.eigenvalues.dof(L) else 0):
        top = best(found)  # a crowd that leaves clearly more than the noise starts again, from scattered points
        if not (stuck := top.noise > _STUCK * model.eigenvalues.noise(L)).any():
            break
        more = after_rounds(model, by_scattering(model, top.take(stuck), _RESTART_POINTS, attempt), _CROWD)
        found = best(joined(found, more), _CROWD[-1].keep, _CROWD[-1].margin)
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
        found = best(_against_the_survey(model, joined(_aided(model, found, fewer), found)), *_FINALISTS)
    found = _settled(model, found, np.ones(len(found.u), bool), _SETTLING[0])
    clock = found.variance_of(CLOCK)
    lost = np.isfinite(clock) & (clock > model.place_variances[-1] + _LOST_CLOCK)
    found = found.with_variance(COLUMNS[CLOCK], np.inf, lost)
    found = _settled(model, found, in_doubt(found) | lost | (found.gained > _AT_REST), _SETTLING[1])
    found = joined(found, order.blind.take(~chosen))
    return Order(order.blind if model.positioned else found, found)


def _settled(model: Model, at: Candidates, rows: Array, one: Round) -> Candidates:
    """After a round for those in a mask, in which their phases are judged with the array's errors as learned."""
    if rows.any():
        moved = improve(model, repick_phases(model, at.take(rows), as_drawn=False), one.steps, one.kinds)
        at = at.with_rows(rows, _against_the_survey(model, moved))
    return best(at, one.keep, one.margin)


def _aided(model: Model, blind: Candidates, fewer: Order | None) -> Candidates:
    """The fits that follow the positions. A further kind of start is tried only where it may help."""
    top, L, leaders = best(blind), blind.u.shape[1], best(blind, *_PARENTS)
    blind_cost, blind_std, sharp = np.zeros((3, len(model.Y)))
    blind_cost[top.trial], blind_std[top.trial] = top.cost, top.std.max(axis=1)
    sharp[top.trial] = _SHARP * top.std.max(axis=1) < np.diff(np.sort(top.u, axis=1)).min(axis=1, initial=_LONE_GAP)
    if not model.geometry.collinear:  # the positions may show a tilt or a side that the subarrays cannot
        leaders = joined(leaders, other_tilts(model, top))
        leaders = leaders.take(np.isin(leaders.raised, model.problem.elevations))
        leaders = joined(leaders, mirror_images(model, leaders))
    found = resolve_ambiguities(model, leaders, keep=3)
    quick, rounds = sharp[found.trial] > 0, _FIXED if model.stated[GAIN] == 0 else _FIXED_PATIENTLY
    rough, found = found.take(~quick), after_rounds(model, found.take(quick), rounds)
    if (trials := assigned(_unconvinced(model, best(found), blind_cost), rough.trial, True)).any():
        beats = blind.take(slice(0)) if fewer is None else by_beats(model, best(fewer.blind).take(trials), count=3)
        starts = joined(rough, resolve_ambiguities(model, beats, keep=1), _scanned(model, trials, L, fewer))
        found, free = joined(found, after_rounds(model, starts, rounds)), joined(leaders, beats)
        # Where the shared clock still gains little or needs loosening, it may be no good at all.
        free = free.take(_unconvinced(model, best(found), blind_cost)[free.trial] & predictable(model, free)[0])
        found = joined(found, after_rounds(model, resolve_ambiguities(model, free, keep=1, clock=False), _FIXED))
    top = best(found, *_LOBE_PARENTS)
    return joined(found, after_rounds(model, on_other_lobes(model, top, blind_std[top.trial]), _FIXED))


def _unconvinced(model: Model, top: Candidates, blind_cost: Array) -> Array:
    """(B,): where the positions gain less than they should, or the clock had to be loosened."""
    clock, sources = predictable(model, top)
    loosened = clock & (top.variance_of(CLOCK) > model.place_variances[-1])
    poor = top.cost > blind_cost[top.trial] + np.log(MISSTATED) * sources.any(axis=1) + 1
    return assigned(np.zeros(len(model.Y), bool), top.trial, loosened | poor)


def _scanned(model: Model, trials: Array, L: int, fewer: Order | None) -> Candidates:
    """L sources of a plain array, each from a scan of what those before it leave."""
    found = model.empty.take(trials).with_variance(PLACE, model.place_variances)
    for count in range(1, L + 1):
        parents = found if count == 1 else as_drawn(model, best(found, *_PARENTS))
        if count == L and fewer is not None:
            learned = fewer.found.take(trials[fewer.found.trial] & ~fewer.found.free.all(axis=1))
            parents = joined(parents, _plain(model, best(learned)))
        lobes, rounds = (count + 1, _SCANNED_FEW) if count < 3 else (5, _SCANNED_CROWD)
        found = after_rounds(model, by_scanning(model, parents, lobes), rounds)
    for _ in range(2 if L > 2 else 0):  # with the others in place a scan is cleaner, and may prefer another lobe
        top = best(found, 2)
        others = joined(*(top.with_sources(np.tile(np.delete(np.arange(L), l), (len(top.u), 1))) for l in range(L)))
        more = after_rounds(model, by_scanning(model, as_drawn(model, others), count=3), _SCANNED_CROWD)
        found = best(joined(found, more), 3)
    return found


def _plain(model: Model, at: Candidates) -> Candidates:
    """Without the learned errors that may have taken up a source that is still missing."""
    shared = np.isfinite(at.variance_of(CLOCK)) & (model.stated[CLOCK] == 0)
    at = joined(at.take(shared).without(CLOCK), at.take(~shared)).without(GAIN, FADING)
    return after_rounds(model, at, (Round(steps=2, keep=1, kinds=()),))


def _against_the_survey(model: Model, at: Candidates) -> Candidates:
    """Adds the cost of leaving free what the stated positions and clock should predict."""
    if not model.positioned:
        return at
    clock, sources = predictable(model, at)
    denied = np.sum([clock & np.isinf(at.variance_of(CLOCK)), (sources & at.free).any(axis=1)], axis=0)
    return at._replace(cost=at.cost - np.log(MISSTATED) * denied)
