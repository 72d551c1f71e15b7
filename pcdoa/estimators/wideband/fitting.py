"""``ml`` and ``aided`` over a wide band. The local fit starts the joint one, and answers where that does not hold."""

from dataclasses import replace
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.wideband.crossing import on_its_side, rivals_of
from pcdoa.estimators.wideband.joint import (
    MOST_JOINED,
    all_at_once,
    allowing_for_the_unshared,
    is_needed,
    joint_fits,
    log_odds_of_another,
    may_hide_another,
    shares_signals,
)
from pcdoa.estimators.wideband.learning import with_learned_errors
from pcdoa.estimators.wideband.local import (
    MOST_COUNTED,
    LocalFit,
    Support,
    count_of,
    counted_fits,
    is_a_room,
    local_fits,
)
from pcdoa.estimators.wideband.mimicry import close_pairs
from pcdoa.estimators.wideband.model import WideModel
from pcdoa.estimators.wideband.projection import Projection, descended
from pcdoa.estimators.wideband.pruning import polished
from pcdoa.estimators.wideband.reporting import report
from pcdoa.estimators.wideband.rooms import RoomFit, has_correlations, has_echoes, may_be_in_step, room_fits
from pcdoa.estimators.wideband.tying import tied
from pcdoa.model.checks import Array


class Found(NamedTuple):
    """What a search ends with.

    Attributes:
        fit: Of the sources, or None if there is none.
        log_odds: For the first, the second and each further source that was tried, against one fewer.
        flags: What there is to say of the count, by the keys of ``FINDINGS``.
    """

    fit: Projection | None
    log_odds: list[float]
    flags: dict[str, bool]


def fit_wide(problem: Problem) -> Fit:
    """Fit the bins of one trial. An ``n_sources`` of 0 counts the sources too."""
    best, log_odds, flags = search(WideModel.of(problem), problem.n_sources)
    if best is None:
        none = np.zeros((1, 0))
        fit = Fit(none, std_u=none, power=none, curvature=none, curvature_std=none)
    else:
        fit = report(*_refined(best))
    raised = {key: np.full(1, value) | fit.flags.get(key, False) for key, value in flags.items()}
    evidence = None if problem.n_sources else _count_evidence(log_odds, fit.u.shape[1])[None]
    return replace(fit, flags={**fit.flags, **raised}, count_evidence=evidence)


def search(model: WideModel, given: int) -> Found:
    """For a ``given`` number of sources, or if that is 0 for as many as there are. The positions are not used yet."""
    across_a_room = model.seeks_places and has_correlations(model) and has_echoes(model)
    if across_a_room and (found := _in_a_room(model, given)):
        return found
    own = model.for_the_local_fit
    fits = list(islice(local_fits(own), given)) if given else counted_fits(own)
    if not given and all(one.support is Support.ABSENT for one in fits):
        return Found(None, [one.log_odds for one in fits], {"no_source": True})

    # The sources that the subarrays tell apart. Any others are close to those, and only a joint fit can find them.
    apart = max(count_of(fits), 1)
    chosen = fits[(given or apart) - 1]
    trace_follows = not given and len(fits) > apart and fits[apart].support is Support.TRACE
    flags = _count_flags(chosen.support) | {"left_out": trace_follows}
    found = Found(chosen.fit, [one.log_odds for one in fits], flags)
    if model.subarrays == 1:
        return found
    rivals = rivals_of(fits[apart - 1].fit)
    unjoined = found._replace(flags=flags | {"pairing_unsure": bool(rivals)})
    # Conditioning leaves a single bin where the subarrays share nothing, and where a narrow band has places.
    if len(model.bins.ratios) == 1 and model.problem.separate:
        return unjoined
    if model.subarrays <= MOST_JOINED and not across_a_room:
        if rivals:  # the right pairing is the one whose beams carry the same signals
            best = min([fits[apart - 1].fit, *rivals], key=lambda one: all_at_once(_in_all_the_bins(model, one)).cost)
            fits[apart - 1] = fits[apart - 1]._replace(fit=best)
        if joint := _joined(model, found, fits, apart, given):
            return joint
    return unjoined._replace(flags=unjoined.flags | {"aperture_unused": True})


def _in_all_the_bins(model: WideModel, local: Projection) -> Projection:
    """A local fit in the bins that a joint fit needs."""
    return local if local.model.bins is model.bins else Projection(replace(model, room=local.model.room), local.field)


def _in_a_room(model: WideModel, given: int) -> Found | None:
    """The sources whose direct sound the subarrays share; or None in the open, or if they share none."""
    for in_step in (True, False) if may_be_in_step(model) else (False,):
        fits: list[RoomFit] = []
        for latest in islice(room_fits(model, in_step), given or MOST_COUNTED):
            fits.append(latest)
            if not latest.is_heard and (not given or len(fits) == 1):
                break
        if heard := list(takewhile(lambda one: one.is_heard, fits)):
            chosen = fits[-1] if given else heard[-1]
            found = Found(chosen.fit, [one.log_odds for one in fits], {"unsupported": len(heard) < given})
            return found if is_a_room(model.for_the_local_fit, chosen.fit.field.local()) else None
    return None


def _joined(model: WideModel, found: Found, fits: list[LocalFit], apart: int, given: int) -> Found | None:
    """What the local fits have ``found``, after a joint search; or None if the subarrays do not share their signals."""
    local = _in_all_the_bins(model, fits[apart - 1].fit)
    *fewer, best = joint_fits(local, given, spare=fits[-1].fit.field.take(slice(apart, given)))
    if not shares_signals(best, local):
        return None
    merged = not fewer and close_pairs(best).sum() > close_pairs(local).sum()
    if merged and not given and fits[apart - 1].support is Support.FAINT:
        # The faint source has left its own direction for another's, so it was no more than a trace.
        without_it = found._replace(flags=found.flags | _count_flags(fits[apart - 2].support) | {"left_out": True})
        return _joined(model, without_it, fits, apart - 1, given)
    flags = dict(found.flags)
    if fewer:
        needed = is_needed(best, descended(best.model, best.field.without_last()), local)
        flags |= _count_flags(Support.CLEAR if needed else Support.ABSENT) | {"left_out": False}
    if fewer and not given and model.seeks_places:
        best = _without_a_ghost(best, local)
    if not given and not local.model.room and may_hide_another(best, local):
        flags["left_out"] = True
    log_odds = [*found.log_odds[:apart], *(log_odds_of_another(one, local) for one in (*fewer, best))]
    return Found(allowing_for_the_unshared(best, local), log_odds, flags)


def _without_a_ghost(fit: Projection, local: Projection) -> Projection:
    """Bearings that were paired wrongly make a source, which is idle once the joint fit has found the right one."""
    weakest = int((fit.model.bins.counts @ fit.unique_powers).argmin())
    fewer = descended(fit.model, fit.field.take(np.delete(np.arange(fit.field.count), weakest)))
    return fit if may_hide_another(fewer, local) else fewer


def _count_flags(support: Support) -> dict[str, bool]:
    return {"unsupported": support < Support.FAINT, "faint": support is Support.FAINT}


def _refined(fit: Projection) -> tuple[Projection, bool]:
    """With the positions, and with just the coordinates that the data shows; and whether its side is settled."""
    settled = False
    if fit.field.joint and fit.prior is None:
        fit = fit if fit.model.room and fit.model.seeks_places else with_learned_errors(fit)
        if fit.model.geometry.centres is not None:
            fit, settled = tied(fit)
    if fit.model.seeks_places and fit.field.curved and not settled:
        fit, settled = on_its_side(fit)
    return polished(fit), settled


def _count_evidence(log_odds: list[float], count: int) -> Array:
    """For 0, 1, 2... sources, less that of the ``count``.

    As in the narrow fit, it is NaN for a number that was not tried, or that fits better and was ruled out otherwise.
    """
    evidence = np.full(max(MOST_COUNTED, len(log_odds)) + 1, np.nan)
    evidence[: len(log_odds) + 1] = np.cumsum([0, *log_odds])
    evidence -= evidence[count]
    return np.where(evidence > 0, np.nan, evidence)
