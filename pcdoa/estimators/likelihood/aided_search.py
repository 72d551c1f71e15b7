"""From the blind fits to those that follow the positions. A further kind of start is tried only where it may help."""

import numpy as np

from pcdoa.estimators.likelihood.aided_starts import as_drawn, by_beats, by_scanning, on_other_lobes
from pcdoa.estimators.likelihood.ambiguities import resolve_ambiguities
from pcdoa.estimators.likelihood.candidates import PLACE, Candidates, best, joined
from pcdoa.estimators.likelihood.jacobian import CURVATURE
from pcdoa.estimators.likelihood.learning import MISSTATED, USUAL
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.prediction import predictable
from pcdoa.estimators.likelihood.rounds import Round, after_rounds
from pcdoa.model.checks import Array
from pcdoa.model.errors import CLOCK, FADING, GAIN

# A scan's own rounds learn nothing, as errors would take up the sources that are still missing.
_SCANNED_FEW = (Round(steps=2, keep=2, margin=30, kinds=()),)
_SCANNED_CROWD = Round(steps=2, keep=6, kinds=()), Round(steps=4, keep=3, kinds=())
_FIXED = Round(2, keep=6, margin=100, kinds=tuple(k for k in USUAL if k is not CURVATURE)), Round(3, keep=5, margin=20)
# Large gain errors bend the way down, and the right start can still look worst after two steps.
_FIXED_PATIENTLY = _FIXED[0]._replace(steps=8), _FIXED[1]
_PARENTS, _LOBE_PARENTS = (2, 10), (2, 6)  # how many candidates lead to further starts, and within what log-odds
_SHARP = 6  # standard deviations between sources, from which the blind fit has surely found the right ones
_LONE_GAP = 0.1  # in u: what stands for the gap of a lone source


def following_the_positions(model: Model, blind: Candidates, fewer: tuple[Candidates, Candidates] | None) -> Candidates:
    """``fewer`` has the blind fits with one source fewer, and all such fits."""
    top, L, leaders = best(blind), blind.u.shape[1], best(blind, *_PARENTS)
    blind_cost, blind_std, sharp = np.zeros((3, len(model.Y)))
    blind_cost[top.trial], blind_std[top.trial] = top.cost, top.std.max(axis=1)
    sharp[top.trial] = _SHARP * top.std.max(axis=1) < np.diff(np.sort(top.u, axis=1)).min(axis=1, initial=_LONE_GAP)

    def unconvinced(found: Candidates) -> Array:
        top, trials = best(found), np.zeros(len(model.Y), bool)
        clock, sources = predictable(model, top.u)
        loosened = clock & (top.variance_of(CLOCK) > model.place_variances[-1])
        gain = np.log(MISSTATED) * sources.any(axis=1)
        trials[top.trial] = loosened | (top.cost > blind_cost[top.trial] + gain + 1)
        return trials

    found, beats = resolve_ambiguities(model, leaders, keep=3), leaders.take(slice(0))
    quick, rounds = sharp[found.trial] > 0, _FIXED if model.stated[GAIN] == 0 else _FIXED_PATIENTLY
    rough, found = found.take(~quick), after_rounds(model, found.take(quick), rounds)
    open_trials = unconvinced(found)
    open_trials[rough.trial] = True
    if open_trials.any():
        if fewer is not None:
            beats = by_beats(model, best(fewer[0]).take(open_trials), count=3)
        scanned = _scanned(model, open_trials, L, fewer and fewer[1])
        starts = joined(rough, resolve_ambiguities(model, beats, keep=1), scanned)
        found = joined(found, after_rounds(model, starts, rounds))
        # Where the shared clock gains little or needs loosening, it may be no good at all.
        free = joined(leaders, beats)
        free = free.take(unconvinced(found)[free.trial] & predictable(model, free.u)[0])
        found = joined(found, after_rounds(model, resolve_ambiguities(model, free, keep=1, clock=False), _FIXED))
    top = best(found, *_LOBE_PARENTS)
    return joined(found, after_rounds(model, on_other_lobes(model, top, blind_std[top.trial]), _FIXED))


def _scanned(model: Model, trials: Array, L: int, fewer: Candidates | None) -> Candidates:
    """L sources of a plain array, each from a scan of what those before it leave."""
    found = model.empty().take(trials).with_variance(PLACE, model.place_variances)
    for count in range(1, L + 1):
        parents = found if count == 1 else as_drawn(model, best(found, *_PARENTS))
        if count == L and fewer is not None:
            parents = joined(parents, _plain(model, best(fewer.take(trials[fewer.trial] & ~fewer.free.all(axis=1)))))
        lobes, rounds = (count + 1, _SCANNED_FEW) if count < 3 else (5, _SCANNED_CROWD)
        found = after_rounds(model, by_scanning(model, parents, lobes), rounds)
    for _ in range(2 if L > 2 else 0):  # with the others in place a scan is cleaner, and may prefer another lobe
        top = best(found, 2)
        others = joined(*(top.with_sources(np.tile(np.delete(np.arange(L), l), (len(top.u), 1))) for l in range(L)))
        found = best(
            joined(found, after_rounds(model, by_scanning(model, as_drawn(model, others), 3), _SCANNED_CROWD)), 3
        )
    return found


def _plain(model: Model, at: Candidates) -> Candidates:
    """Without the learned errors that may have taken up a source that is still missing."""
    shared = np.isfinite(at.variance_of(CLOCK)) & (model.stated[CLOCK] == 0)
    at = joined(at.take(shared).without(CLOCK), at.take(~shared)).without(GAIN, FADING)
    return after_rounds(model, at, (Round(steps=2, keep=1, kinds=()),))
