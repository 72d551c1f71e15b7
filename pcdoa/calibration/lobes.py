"""Whether the clocks held, and if so on which lobe each subarray stands.

A subarray's phase in a take is known but for whole cycles, so many places fit a few takes. Each subarray's cycles are
searched against one subarray, the nearest first, and each that is settled tells more of the takes' true directions.
All odds are against phases that are uniform on the circle, which is what clocks that jump would give.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from pcdoa.calibration import design
from pcdoa.calibration.design import Kind
from pcdoa.calibration.fitting import FREE, Solution
from pcdoa.calibration.waves import BEARING
from pcdoa.estimators.common.cycles import Cycles, likely_cycles
from pcdoa.model.calibration import subarray_means
from pcdoa.model.charts import COMPASS, stacked, wrapped
from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor

_SETTLED = np.log(300)  # log-odds for a lobe, against all the others together
_HELD = np.log(100)  # the same for clocks that held, where they were not said to; and for clocks that did not
_AS_LIKELY = np.log(10)  # between two beliefs about the errors
_ASTRAY = np.log(0.003)  # that one subarray alone has moved, or slipped
_ODD_TAKE = np.log(1e4)  # by which the rest must agree better without a take
_MOST_TAKES = 16  # in the search. Any further ones get their cycles from the places that it finds
_FEWEST_LEFT = (5, 7)  # takes, that must remain when one is spared, and when two are
_FIRST_WITNESSES = 2  # subarrays, on which that is tried
_WITNESSES = 6  # subarrays, on which the beliefs compete
_SHOWN = 4.0  # log-odds by which the subarrays' own beams must show that the takes' directions are off
# The beliefs. Radians at the array's rim, by which the takes' directions and ranges may be off.
_LOOSENESS = (0.01, 0.1, 0.5, np.inf)
_WIDER_PLACES = (0.3, 1.2)  # wavelengths
_JITTERS = (0.0, 0.2)  # radians
_RIVALS = 20
_TOLD_APART = 0.3  # radians, by which two lobes should differ in a further take
_MOST_TRIED = 2001  # bearings of a take that was not in the search


class Joining(NamedTuple):
    """What the subarrays' phases against each other came to.

    Attributes
    ----------
    solution
        With the whole cycles put in, where they are known.
    held
        Whether the clocks held, or None if the takes cannot tell.
    rivalled
        (K,): the subarrays for which another lobe fits nearly as well.
    further_bearing
        In radians: the take that would tell most of those lobes apart.
    odd_takes
        Those without which the others agree.
    loose
        Whether the takes' directions are too rough for the whole aperture.
    """

    solution: Solution
    held: bool | None
    rivalled: Array
    further_bearing: float | None = None
    odd_takes: tuple[int, ...] = ()
    loose: bool = False


class _Search(NamedTuple):
    """Under one ``belief``: the ``log_odds`` of all the phases, and the ``cycles`` (T, K) of those that are ``known``.

    ``rivals`` has the takes and the choices of each subarray that has several lobes.
    """

    belief: Solution
    log_odds: float
    cycles: Array
    known: Array
    rivals: dict[int, tuple[Array, Cycles]]


def joining_of(inside: Solution) -> Joining:
    """From the solution for the subarrays' insides."""
    seen = inside.seen
    K = len(seen.drawing.built)
    usable = seen.heard.any(axis=2) & seen.in_step[:, None]
    nobody = np.zeros(K, bool)
    if K > 1 and 2 * seen.in_step.sum() < len(seen.in_step):
        return Joining(replace(inside, free=True), False, nobody)
    if not seen.drawing.placed or usable.any(axis=0).sum() < 2:
        return Joining(inside, None, nobody)
    order = _nearest_first(inside, usable)
    takes = _spread_out(seen.aims, np.flatnonzero(usable[:, order[0]]))
    witnesses = order[: _WITNESSES + 1]

    beliefs = list(_beliefs(inside))
    searches = [_search(belief, usable, takes, witnesses) for belief in beliefs]
    best = _most_modest(searches, inside)
    odd_takes: tuple[int, ...] = ()
    if best.known.any(axis=0).sum() < len(witnesses):
        widest = [one for one in beliefs if _is_strict(one, beliefs[0])][-1]
        odd_takes = _odd_takes(widest, usable, takes, witnesses, max(_worth(best, inside), 0), inside)
    if odd_takes:
        takes = np.setdiff1d(takes, odd_takes)
        best = _most_modest([_search(belief, usable, takes, witnesses) for belief in beliefs], inside)
    best = _search(best.belief, usable, takes, np.r_[order, order[1:]])

    needed = _HELD + np.log(len(searches)) if best.belief.free else 0.0
    has_held = _worth(best, inside) > needed
    if has_held and 2 * best.known.any(axis=0).sum() > len(order):
        rivalled = np.isin(np.arange(K), list(best.rivals))
        return Joining(_with_cycles(best, usable), True, rivalled, _further_bearing(best), odd_takes)

    strict_odds = max(one.log_odds for one in searches if _is_strict(one.belief, searches[0].belief))
    loose = _are_loose(inside)
    if not (has_held or loose) and strict_odds < -_HELD:
        return Joining(replace(inside, free=True), False, nobody)
    unjoined = replace(inside, free=inside.free or (best.belief.free and searches[0].log_odds < -_HELD and not loose))
    if loose:
        return Joining(unjoined, has_held or None, nobody, loose=True)
    return Joining(unjoined, has_held or None, np.isin(np.arange(K), list(best.rivals)), _further_bearing(best))


def _odd_takes(
    belief: Solution, usable: Array, takes: Array, witnesses: Array, to_beat: float, inside: Solution
) -> tuple[int, ...]:
    """One or two takes without which the others' phases agree, and far better than the log-odds ``to_beat``."""
    for count, fewest in enumerate(_FEWEST_LEFT, start=1):
        if len(takes) - count < fewest:
            break
        odd = max(
            combinations(takes.tolist(), count),
            key=lambda odd: (
                _search(belief, usable, np.setdiff1d(takes, odd), witnesses[: _FIRST_WITNESSES + 1]).log_odds
            ),
        )
        rest = _search(belief, usable, np.setdiff1d(takes, odd), witnesses)
        if 2 * rest.known.any(axis=0).sum() > len(witnesses) and _worth(rest, inside) > to_beat + count * _ODD_TAKE:
            return odd
    return ()


def _nearest_first(inside: Solution, usable: Array) -> Array:
    """The subarrays that were heard, from one that is amid them and in most of the takes."""
    drawing = inside.seen.drawing
    centres = subarray_means(drawing.points, drawing.built)
    first = np.lexsort((np.linalg.norm(centres, axis=1).round(6), -usable.sum(axis=0)))[0]
    apart = np.linalg.norm(centres - centres[first], axis=1)
    apart[first] = -1
    order = np.argsort(apart, kind="stable")
    return order[usable.sum(axis=0)[order] > 0]


def _spread_out(aims: Array, takes: Array) -> Array:
    """As many of the ``takes`` as the search can use, from all round. Even steps would leave lobes alike."""
    if len(takes) <= _MOST_TAKES:
        return takes
    by_bearing = takes[np.argsort(wrapped(aims[takes, BEARING]), kind="stable")]
    parts = np.array_split(by_bearing, _MOST_TAKES)
    return np.sort([part[int(len(part) * (n * np.sqrt(2) % 1))] for n, part in enumerate(parts)])


def _beliefs(inside: Solution) -> Iterator[Solution]:
    """From the strictest up. The insides allow errors of the takes that would hide everything between subarrays."""
    radius = inside.seen.drawing.radius
    levers = {Kind.BEARING: radius, Kind.ELEVATION: radius, Kind.CURVATURE: radius**2 / 2}
    open_kinds = [kind for kind in levers if inside.without(kind, _SHOWN).spreads[kind] == 0]
    stated_place = np.sqrt(inside.priors.subarrays[:, 0].max())
    arrays: list[dict[Kind, float]] = [{}] if inside.free else [{}, {Kind.CLOCK: FREE}]
    arrays += [
        {Kind.CLOCK: FREE * (not inside.free), Kind.PLACE: wider, Kind.ACROSS: min(_WIDER_PLACES)}
        for wider in _WIDER_PLACES
        if wider > 1.5 * stated_place
    ]
    before = None
    for looseness in _LOOSENESS:
        takes = {kind: looseness / (2 * np.pi * levers[kind]) for kind in open_kinds}
        for kind in takes.keys() - {Kind.CURVATURE}:
            takes[kind] = min(takes[kind], inside.spreads[kind])
        if Kind.CURVATURE in takes and (np.isinf(looseness) or inside.seen.drawing.stated.near is False):
            takes[Kind.CURVATURE] = 0.0
        if takes == before:
            continue
        before = takes
        for array, jitter in product(arrays, _JITTERS):
            # What scatters the sensors' phases scatters their mean too.
            least = inside.spreads[Kind.SCATTER] / np.sqrt(inside.phase_row)
            belief = inside.with_spreads({**takes, **array, Kind.JITTER: np.hypot(jitter, least)})
            yield replace(belief, free=True) if array.get(Kind.CLOCK) else belief


def _is_strict(belief: Solution, strictest: Solution) -> bool:
    """Whether it takes the directions as good and the clocks as steady, whatever it allows of the array."""
    kinds = [Kind.BEARING, Kind.ELEVATION, Kind.CURVATURE, Kind.JITTER]
    return bool((belief.spreads[kinds] == strictest.spreads[kinds]).all())


def _are_loose(inside: Solution) -> bool:
    """Whether the bearings are known to be off, by so much that the rim of the array sees it."""
    shown = inside.without(Kind.BEARING, _SHOWN)
    spread = np.sqrt(np.median(shown.priors.takes[:, BEARING]))
    return bool(2 * np.pi * inside.seen.drawing.radius * spread > _LOOSENESS[2])


def _worth(search: _Search, inside: Solution) -> float:
    """Its log-odds, with what its belief costs or gains within the subarrays."""
    return search.log_odds + search.belief.posterior.log_evidence - inside.posterior.log_evidence


def _most_modest(searches: list[_Search], inside: Solution) -> _Search:
    """Of those that are about as likely as the best, the one that settles least."""
    most = max(_worth(one, inside) for one in searches)
    likely = [one for one in searches if _worth(one, inside) > most - _AS_LIKELY]
    return min(likely, key=lambda one: (one.known.any(axis=0).sum(), -_worth(one, inside)))


def _search(belief: Solution, usable: Array, takes: Array, order: Array) -> _Search:
    """The subarrays in this ``order``, each against the first. One that is listed again gets another try."""
    posterior = belief.posterior
    of_subarrays, of_takes, of_common = (one[takes, :, belief.phase_row] for one in posterior.design)
    covariance = posterior.covariance
    left = posterior.residuals[takes, :, belief.phase_row]
    noise = belief.variances[takes, :, belief.phase_row]
    first = order[0]

    def own_covariance(k: int) -> Array:
        finite = np.where(usable[takes, k], noise[:, k], 0)
        return of_subarrays[:, k] @ covariance.subarrays[k] @ of_subarrays[:, k].T + np.diag(finite)

    # The errors that all the differences share: the first subarray's phases, the takes' aims and the common unknowns.
    aims = covariance.takes[takes, design.AIM, design.AIM]
    shared_covariance = linalg.block_diag(own_covariance(first), *aims, covariance.common)
    shared = np.zeros(len(shared_covariance))
    cycles = np.zeros(usable.shape)
    known = np.zeros(usable.shape, bool)
    log_odds: dict[int, float] = {}
    rivals: dict[int, tuple[Array, Cycles]] = {}
    for k in order[1:].tolist():
        heard = usable[takes, k]
        if known[:, k].any() or not heard.any():
            continue
        by_aims = np.eye(len(takes))[..., None] * (of_takes[:, k] - of_takes[:, first])[:, None, design.AIM]
        by_common = of_common[:, k] - of_common[:, first]
        by_shared = np.c_[-np.eye(len(takes)), by_aims.reshape(len(takes), -1), by_common][heard]
        surprises = (left[:, k] - left[:, first])[heard] - by_shared @ shared
        whole = 2 * np.pi * np.round(surprises / (2 * np.pi))
        with_shared = by_shared @ shared_covariance
        spread = own_covariance(k)[np.ix_(heard, heard)] + with_shared @ by_shared.T
        found = likely_cycles(surprises - whole, spread, (np.arange(heard.sum()) == 0) & belief.free)
        if found is None:
            continue
        others = special.logsumexp([*found.log_odds[1:], found.log_unseen, _ASTRAY])
        log_odds[k] = np.logaddexp(found.log_odds[0], others)
        rivals.pop(k, None)
        if found.log_odds[0] - others > _SETTLED:
            cycles[takes[heard], k] = whole + found.choices[0]
            known[takes[heard], k] = True
            known[takes, first] = True
            gain = np.linalg.solve(spread, with_shared).T
            shared = shared + gain @ (surprises - whole - found.choices[0])
            shared_covariance = shared_covariance - gain @ with_shared
        elif log_odds[k] > _ASTRAY + 1:
            rivals[k] = takes[heard], found
    return _Search(belief, float(sum(log_odds.values())), cycles, known, rivals)


def _with_cycles(search: _Search, usable: Array) -> Solution:
    """The takes that were not in the search then get the cycles that the settled subarrays expect."""
    belief = search.belief
    seen = belief.seen.with_phases(belief.seen.values[:, 0] - search.cycles[..., None])
    solution = replace(belief, seen=seen, joined=search.known)
    joined = usable & search.known.any(axis=0)
    waiting = np.flatnonzero((joined & ~search.known).any(axis=1))
    if not len(waiting):
        return solution
    left = solution.posterior.residuals[..., solution.phase_row]
    levers = solution.rows.design.takes[..., solution.phase_row, BEARING]
    stds = np.sqrt(solution.posterior.covariance.takes[:, BEARING, BEARING])
    noise = solution.variances[..., solution.phase_row] + _JITTERS[1] ** 2
    phases = seen.values[:, 0].copy()
    for t in waiting:
        on = joined[t]
        count = int(min(32 * stds[t] * np.abs(levers[t]).max(), _MOST_TRIED)) // 2 * 2 + 1
        sigmas = np.linspace(-4, 4, count) * (count > 1)
        turns = np.outer(sigmas * stds[t], levers[t])
        sums = phasor(left[t, on] - turns[:, on]) @ (1 / noise[t, on])
        likeliest = (np.abs(sums) - sigmas**2 / 2).argmax()
        strays = left[t] - turns[likeliest] - np.angle(sums[likeliest])
        phases[t] -= (strays - wrapped(strays))[:, None]
    return replace(solution, seen=seen.with_phases(phases), joined=joined)


def _further_bearing(search: _Search) -> float | None:
    """The bearing at which the rival lobes differ most from each subarray's best, or None if there are no rivals."""
    belief = search.belief
    seen = belief.seen
    widest = 80 if seen.drawing.stated.geometry.straight else 180
    bearings = np.radians(np.arange(1 - widest, widest + 1))
    towards = stacked(COMPASS.unit(bearings, np.full(len(bearings), np.median(seen.aims[:, 1]))))
    alike = np.zeros(len(bearings))
    for k, (takes, found) in search.rivals.items():
        rows = belief.rows.design.subarrays[takes, k, belief.phase_row]
        with_own = rows @ belief.posterior.covariance.subarrays[k]
        spread = with_own @ rows.T + np.diag(belief.variances[takes, k, belief.phase_row])
        steps = found.choices[:_RIVALS] @ np.linalg.solve(spread, with_own)
        phases = 2 * np.pi * seen.ratios.mean() * steps[:, design.SHIFT] @ towards.T + steps[:, [design.CLOCK]]
        chances = special.softmax(found.log_odds[:_RIVALS])
        confused = np.exp(-(wrapped(phases[:, None] - phases) ** 2) / (2 * _TOLD_APART**2))
        alike += np.einsum("i,j,ijb->b", chances, chances, confused)
    return float(bearings[alike.argmin()]) if search.rivals else None
