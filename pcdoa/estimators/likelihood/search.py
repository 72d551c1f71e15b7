"""The search, whose difficulty is local minima. Sources are added one at a time, from several kinds of start."""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.likelihood.aided_starts import as_drawn, by_beats, by_scanning, on_other_lobes
from pcdoa.estimators.likelihood.ambiguities import resolve_ambiguities
from pcdoa.estimators.likelihood.blind_starts import (
    AT_THE_EDGE,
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

# The rounds for starts with free phases, by the number of sources.
_LONE = (Round(steps=4, keep=2, margin=10),)
_PAIR = (Round(steps=2, keep=3), Round(steps=3, keep=3, margin=10))
_CROWD = (
    Round(steps=4, keep=10),
    Round(steps=5, keep=6),
    Round(steps=8, keep=4, margin=100),
    Round(steps=12, keep=3, margin=30),
)
# A scan's own rounds learn nothing, as errors would take up the sources that are still missing.
_SCANNED_FEW = (Round(steps=2, keep=2, margin=30, kinds=()),)
_SCANNED_CROWD = (Round(steps=2, keep=6, kinds=()), Round(steps=4, keep=3, kinds=()))
# The rounds for starts whose phases follow the positions.
_FIXED = (
    Round(steps=2, keep=6, margin=100, kinds=tuple(kind for kind in USUAL if kind is not CURVATURE)),
    Round(steps=3, keep=5, margin=20, everyone=False),
)
# Large gain errors bend the way down, and the right start can still look worst after two steps.
_FIXED_PATIENTLY = (_FIXED[0]._replace(steps=8), _FIXED[1])
# The last rounds, in which every kind of error is open to the data.
_OPENING = Round(steps=4, keep=4, margin=8, kinds=EVERY)
_SETTLING = Round(steps=15, keep=4, margin=5, kinds=EVERY)

# How many candidates go on, and within what log-odds of the best.
_PARENTS = (2, 10)  # to further starts
_LOBE_PARENTS = (2, 6)  # to starts on other lobes
_FINALISTS = (6, 30)  # to the last rounds

_SHARP = 6  # standard deviations between sources, from which the blind fit has surely found the right ones
_LONE_GAP = 0.1  # in u: what stands for the gap of a lone source
_AT_REST = 0.05  # in log-posterior: a descent that gains less had its spreads learned at the mode
_STUCK = 1.4  # times the noise that the eigenvalues show, from which a crowd starts again
_RESTARTS = 3  # how often it may
_RESTART_POINTS = 8  # from how many scattered points each time
_CROWD_LOBES = 5  # that a scan tries for a third source or a later one
_RESCANS = 2  # how often each source of a crowd is sought again beside the others
_LOST_CLOCK = 0.5  # radians squared: a learned spread from which phases wrap, and the clock is as good as free


class Order(NamedTuple):
    """The best fits of one model order, or number of sources: those with free phases, and those of all."""

    blind: Candidates
    found: Candidates

    def of_trials(self, kept: Array) -> "Order":
        """For the trials that a mask (B,) keeps, numbered anew."""
        numbers = kept.cumsum() - 1
        parts = (part.take(kept[part.trial]) for part in self)
        return Order(*(part._replace(trial=numbers[part.trial]) for part in parts))


def blind_order(model: Model, fewer: Order | None) -> Order:
    """The fits with free phases and one source more than ``fewer``. They can serve as the next order's parent."""
    parent = model.empty if fewer is None else best(fewer.blind)
    L = parent.u.shape[1] + 1
    rounds = {1: _LONE, 2: _PAIR}.get(L, _CROWD)
    found = after_rounds(model, blind_starts(model, parent), rounds)
    if len(model.searches) > 1:
        starts = model.with_amplitudes(other_tilts(model, best(found)))
        found = joined(found, after_rounds(model, starts, rounds))
    at_the_edge = np.abs(found.u) > max(np.abs(model.field)) - AT_THE_EDGE
    if model.geometry.straight and at_the_edge.any():
        found = joined(found, after_rounds(model, over_the_edge(model, found), rounds))
    if L > 2 and model.eigenvalues.dof(L):
        found = _restarted(model, found)
    return Order(found, found)


def _restarted(model: Model, found: Candidates) -> Candidates:
    """A crowd that leaves clearly more than the noise starts again, from scattered points."""
    noise = model.eigenvalues.noise(found.u.shape[1])
    for attempt in range(_RESTARTS):
        top = best(found)
        stuck = top.noise > _STUCK * noise
        if not stuck.any():
            break
        starts = by_scattering(model, top.take(stuck), _RESTART_POINTS, attempt)
        more = after_rounds(model, starts, _CROWD)
        found = best(joined(found, more), _CROWD[-1].keep, _CROWD[-1].margin)
    return found


def completed(model: Model, order: Order, fewer: Order | None, trials: Array | None = None) -> Order:
    """The fits with the positions, if there are any, and with every kind of error open to the data.

    ``fewer`` is the order before this one. A mask (B,) can confine that work to some ``trials``.
    """
    chosen = np.ones(len(order.blind.u), bool) if trials is None else trials[order.blind.trial]
    if not chosen.any():
        return order
    found = order.blind.take(chosen)
    if model.positioned:
        found = joined(_aided(model, found, fewer), found)
        found = best(_against_the_survey(model, found), *_FINALISTS)
    found = _settled(model, found, np.ones(len(found.u), bool), _OPENING)
    clock = found.variance_of(CLOCK)
    lost = np.isfinite(clock) & (clock > model.place_variances[-1] + _LOST_CLOCK)
    found = found.with_variance(COLUMNS[CLOCK], np.inf, lost)
    unsettled = in_doubt(found) | lost | (found.gained > _AT_REST)
    found = _settled(model, found, unsettled, _SETTLING)
    found = joined(found, order.blind.take(~chosen))
    return Order(order.blind if model.positioned else found, found)


def _settled(model: Model, at: Candidates, rows: Array, one: Round) -> Candidates:
    """After a round for those in a mask, in which their phases are judged with the array's errors as learned."""
    if rows.any():
        starts = repick_phases(model, at.take(rows), as_drawn=False)
        moved = improve(model, starts, one.steps, one.kinds)
        at = at.with_rows(rows, _against_the_survey(model, moved))
    return best(at, one.keep, one.margin)


def _aided(model: Model, blind: Candidates, fewer: Order | None) -> Candidates:
    """The fits that follow the positions, from the ``blind`` ones. Further starts are tried where they may help."""
    B = len(model.Y)
    L = blind.u.shape[1]
    top = best(blind)
    widest_std = top.std.max(axis=1)
    least_gap = np.diff(np.sort(top.u, axis=1)).min(axis=1, initial=_LONE_GAP)
    blind_cost = assigned(np.zeros(B), top.trial, top.cost)
    blind_std = assigned(np.zeros(B), top.trial, widest_std)
    sharp = assigned(np.zeros(B, bool), top.trial, _SHARP * widest_std < least_gap)

    leaders = best(blind, *_PARENTS)
    if not model.geometry.collinear:  # the positions may show a tilt or a side that the subarrays cannot
        leaders = joined(leaders, other_tilts(model, top))
        leaders = leaders.take(np.isin(leaders.raised, model.problem.elevations))
        leaders = joined(leaders, mirror_images(model, leaders))
    resolved = resolve_ambiguities(model, leaders, keep=3)
    rounds = _FIXED if model.stated[GAIN] == 0 else _FIXED_PATIENTLY
    found = after_rounds(model, resolved.take(sharp[resolved.trial]), rounds)

    # The starts from a blind fit that is not sharp compete with those from a pair's beat and from scans.
    rough = resolved.take(~sharp[resolved.trial])
    doubtful = assigned(_unconvinced(model, best(found), blind_cost), rough.trial, True)
    if doubtful.any():
        beats = blind.take(slice(0)) if fewer is None else by_beats(model, best(fewer.blind).take(doubtful), count=3)
        starts = joined(rough, resolve_ambiguities(model, beats, keep=1), _scanned(model, doubtful, L, fewer))
        found = joined(found, after_rounds(model, starts, rounds))
        # Where the shared clock still gains little or needs loosening, it may be no good at all.
        free = joined(leaders, beats)
        clock_serves, _ = predictable(model, free)
        suspect = _unconvinced(model, best(found), blind_cost)[free.trial] & clock_serves
        starts = resolve_ambiguities(model, free.take(suspect), keep=1, clock=False)
        found = joined(found, after_rounds(model, starts, _FIXED))

    parents = best(found, *_LOBE_PARENTS)
    starts = on_other_lobes(model, parents, blind_std[parents.trial])
    return joined(found, after_rounds(model, starts, _FIXED))


def _unconvinced(model: Model, top: Candidates, blind_cost: Array) -> Array:
    """(B,): where the positions gain less than they should, or the clock had to be loosened."""
    clock, sources = predictable(model, top)
    loosened = clock & (top.variance_of(CLOCK) > model.place_variances[-1])
    poor = top.cost > blind_cost[top.trial] + np.log(MISSTATED) * sources.any(axis=1) + 1
    return assigned(np.zeros(len(model.Y), bool), top.trial, loosened | poor)


def _scanned(model: Model, trials: Array, L: int, fewer: Order | None) -> Candidates:
    """L sources of a plain array, each from a scan of what those before it leave, in the ``trials`` of a mask (B,)."""
    found = model.empty.take(trials).with_variance(PLACE, model.place_variances)
    for count in range(1, L + 1):
        parents = found if count == 1 else as_drawn(model, best(found, *_PARENTS))
        if count == L and fewer is not None:
            follows_positions = ~fewer.found.free.all(axis=1)
            learned = fewer.found.take(trials[fewer.found.trial] & follows_positions)
            parents = joined(parents, _plain(model, best(learned)))
        if count < 3:
            found = after_rounds(model, by_scanning(model, parents, count + 1), _SCANNED_FEW)
        else:
            found = after_rounds(model, by_scanning(model, parents, _CROWD_LOBES), _SCANNED_CROWD)
    for _ in range(_RESCANS if L > 2 else 0):
        found = _rescanned(model, found)
    return found


def _rescanned(model: Model, found: Candidates) -> Candidates:
    """With each source sought again. With the others in place a scan is cleaner, and may prefer another lobe."""
    top = best(found, 2)
    N, L = top.u.shape
    all_but_one = (np.tile(np.delete(np.arange(L), l), (N, 1)) for l in range(L))
    parents = as_drawn(model, joined(*map(top.with_sources, all_but_one)))
    more = after_rounds(model, by_scanning(model, parents, count=3), _SCANNED_CROWD)
    return best(joined(found, more), 3)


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
    denies_clock = clock & np.isinf(at.variance_of(CLOCK))
    denies_positions = (sources & at.free).any(axis=1)
    denied = np.sum([denies_clock, denies_positions], axis=0)
    return at._replace(cost=at.cost - np.log(MISSTATED) * denied)
